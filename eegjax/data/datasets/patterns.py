"""Reads the subject, session, run, split and class from a file's name."""

import re
import unicodedata
from functools import lru_cache
from pathlib import Path

from eegjax.data.formats.companions import TAIL
from eegjax.data.formats.readers import ending, stem
from eegjax.errors import UserError

FIELDS = ("subject", "phase", "session", "run", "split", "label", "group")
SPLIT_WORDS = "train(?:ing)?|test(?:ing)?|eval(?:uation)?|t|e"
# Before a wildcard, a class takes all its words, or `left_hand_01` and `left_foot_01` would be one.
_FURTHER_WORDS = r"(?:[-_ ](?!(?:trial|run|block|rep|epoch|session|take|rec)s?(?![a-z]))[^\W\d_]+)*"


def match_name(pattern: str, relative: Path) -> dict[str, str] | None:
    """Returns the subject, session, run, part and label that a path gives, or None if it does not fit the pattern.

    A phase becomes a part of the session's name, as in `online/2`. A group is the label, and becomes a part of the
    subject's name, as in `patients/2`.
    """
    if not (match := _match(pattern, relative)):
        return None
    tags = match.groupdict()
    if "phase" in tags:
        tags["session"] = "/".join(tags[field] for field in tags if field in ("phase", "session"))
        del tags["phase"]
    if group := tags.pop("group", None):
        tags |= {"label": group, "subject": f"{group}/{tags.get('subject', 1)}"}
    split = tags.pop("split", "").lower()
    part = "" if not split else "train" if split in ("t", "train", "training") else "test"
    return {"subject": "1", **tags, "part": part}


def unread_parts(pattern: str, relative: Path) -> list[str]:
    """Returns the folders and the name of a path that fits the pattern, without the text that its fields have read.

    A folder that gives a run, split or class is read as a whole, and comes back empty. In the name, `{run}` stays
    in the place of the run.
    """
    match = _match(pattern, relative)
    assert match
    text, whole = list(match.string), set()
    for field in match.groupdict():
        start, stop = match.span(field)
        text[start:stop] = ["{run}" if field == "run" else "_", *[""] * (stop - start - 1)]
        if field in ("run", "split", "label", "group"):
            whole.add(match.string.count("/", 0, start))
    *folders, name = (re.sub(r"([-_ ])[-_ ]+", r"\1", part).strip("-_ ") for part in "".join(text).split("/"))
    return [*("" if level in whole else folder for level, folder in enumerate(folders)), name]


def _match(pattern: str, relative: Path) -> re.Match[str] | None:
    # MNE asks for names such as s1_train-epo.fif, so that tail is optional.
    for name in (TAIL.sub("", stem(relative)) + ending(relative), relative.name):
        if match := _compile(pattern).fullmatch(unicodedata.normalize("NFC", relative.with_name(name).as_posix())):
            return match
    return None


def has_label(pattern: str) -> bool:
    """Tells whether the pattern takes the class from a file's name."""
    return bool({"label", "group"} & _compile(pattern).groupindex.keys())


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
                f"data.pattern holds {token}. Use {{subject}}, {{phase}}, {{session}}, {{run}}, {{split}}, {{label}}, "
                "{group} and *; {subject:2} takes exactly two characters."
            )
        name, width = field.groups()
        # A digit as separator, as in B{subject}0{session}, may also occur within the field before it.
        free = "[^/]+" if tokens[i + 1][:1].isdigit() else "[^/]+?"
        free += _FURTHER_WORDS if name == "label" and tokens[i + 1] and tokens[i + 2 : i + 3] == ["*"] else ""
        body = SPLIT_WORDS if name == "split" else f"[^/]{{{int(width)}}}" if width else free
        pieces.append(f"(?P={name})" if name in seen else f"(?P<{name}>{body})")
        seen.add(name)
    return re.compile("".join(pieces), re.IGNORECASE)
