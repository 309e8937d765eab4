"""Reads the subject, session, run, split and class from a file's name."""

import re
import unicodedata
from functools import lru_cache
from pathlib import Path

from eegjax.data.formats.companions import TAIL
from eegjax.data.formats.readers import ending, stem
from eegjax.errors import UserError

FIELDS = ("subject", "session", "run", "split", "label")
SPLIT_WORDS = "train(?:ing)?|test(?:ing)?|eval(?:uation)?|t|e"
# Before a wildcard, a class takes all its words, or `left_hand_01` and `left_foot_01` would be one.
_FURTHER_WORDS = r"(?:[-_ ](?!(?:trial|run|block|rep|epoch|session|take|rec)s?(?![a-z]))[^\W\d_]+)*"


def match_name(pattern: str, relative: Path) -> dict[str, str] | None:
    """Returns the subject, session, run, part and label that a path gives, or None if it does not fit the pattern."""
    # MNE asks for names such as s1_train-epo.fif, so that tail is optional.
    shortened = TAIL.sub("", stem(relative)) + ending(relative)
    for name in (shortened, relative.name):
        text = unicodedata.normalize("NFC", relative.with_name(name).as_posix())
        if match := _compile(pattern).fullmatch(text):
            tags = match.groupdict()
            split = tags.pop("split", "").lower()
            part = "" if not split else "train" if split in ("t", "train", "training") else "test"
            return {"subject": "1", **tags, "part": part}
    return None


def has_label(pattern: str) -> bool:
    """Tells whether the pattern takes the class from a file's name."""
    return "label" in _compile(pattern).groupindex


def label_in(pattern: str, path: Path) -> str | None:
    """Returns the class in the path of a file that may lie anywhere.

    It is "" if the path does not fit the pattern, and None if the pattern has no {label}.
    """
    if not has_label(pattern):
        return None
    fitting = (tags for depth in range(1, len(path.parts)) if (tags := match_name(pattern, Path(*path.parts[-depth:]))))
    return next(fitting, {"label": ""})["label"]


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
                f"data.pattern holds {token}. Use {{subject}}, {{session}}, {{run}}, {{split}}, {{label}} and *; "
                "{subject:2} takes exactly two characters."
            )
        name, width = field.groups()
        # A digit as separator, as in B{subject}0{session}, may also occur within the field before it.
        free = "[^/]+" if tokens[i + 1][:1].isdigit() else "[^/]+?"
        free += _FURTHER_WORDS if name == "label" and tokens[i + 1] and tokens[i + 2 : i + 3] == ["*"] else ""
        body = SPLIT_WORDS if name == "split" else f"[^/]{{{int(width)}}}" if width else free
        pieces.append(f"(?P={name})" if name in seen else f"(?P<{name}>{body})")
        seen.add(name)
    return re.compile("".join(pieces), re.IGNORECASE)
