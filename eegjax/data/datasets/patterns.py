"""Reading subject, session, run and split from a file's name."""

import re
import unicodedata
from functools import lru_cache
from pathlib import Path

from eegjax.data.formats.readers import ending, stem
from eegjax.errors import UserError

FIELDS = ("subject", "session", "run", "split")
_SPLIT = "train(?:ing)?|test(?:ing)?|eval(?:uation)?|t|e"


def match_name(pattern: str, relative: Path) -> dict[str, str] | None:
    """The subject, session, run and part that a path below the data folder gives, if it fits the pattern."""
    # MNE asks for names such as s1_train-epo.fif, so that tail is optional.
    shortened = re.sub(r"[-_](epo|raw|eeg)$", "", stem(relative), flags=re.IGNORECASE) + ending(relative)
    for name in (shortened, relative.name):
        text = unicodedata.normalize("NFC", relative.with_name(name).as_posix())
        if match := _compile(pattern).fullmatch(text):
            tags = match.groupdict()
            split = tags.pop("split", "").lower()
            part = "" if not split else "train" if split in ("t", "train", "training") else "test"
            return {"subject": "1", **tags, "part": part}
    return None


@lru_cache(maxsize=32)
def _compile(pattern: str) -> re.Pattern[str]:
    tokens = re.split(r"(\{[^{}]*\}|\*\*/|\.\*$|[*?])", unicodedata.normalize("NFC", pattern).replace("\\", "/"))
    wildcards = {"**/": "(?:.*/)?", ".*": r"\.(?:fif\.gz|[^./]+)", "*": "[^/]*", "?": "[^/]"}
    pieces, seen = [], set()
    for i, token in enumerate(tokens):
        if i % 2 == 0 or token in wildcards:
            pieces.append(wildcards[token] if i % 2 else re.escape(token))
            continue
        field = re.fullmatch(rf"\{{({'|'.join(FIELDS)})(?::(\d+)d?)?\}}", token)
        if field is None:
            raise UserError(
                f"data.pattern holds {token}. Use {{subject}}, {{session}}, {{run}}, {{split}} and *; "
                "{subject:2} takes exactly two characters."
            )
        name, width = field.groups()
        # A digit as separator, as in B{subject}0{session}, may also occur within the field before it.
        free = "[^/]+" if tokens[i + 1][:1].isdigit() else "[^/]+?"
        body = _SPLIT if name == "split" else f"[^/]{{{int(width)}}}" if width else free
        pieces.append(f"(?P={name})" if name in seen else f"(?P<{name}>{body})")
        seen.add(name)
    return re.compile("".join(pieces), re.IGNORECASE)
