"""Keeps sessions and runs apart where a pattern's wildcards would merge them, and finds sessions by their names."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path

from eegjax.data.names import find_name, select

Tagged = dict[Path, dict[str, str]]

SESSION_WORDS = "session|sess|ses|day|visit|week"
RUN_WORDS = "run|block|part"
TRIAL_WORDS = "trial|epoch|rep|take"
PHASE_WORDS = "pre|post|before|after|followup|morning|evening|offline|online|calib(?:ration)?|feedback"
_SESSION_MARK = re.compile(rf"(?<![a-z])(?:(?:{PHASE_WORDS})(?![a-z])\d*|(?:{SESSION_WORDS})[-_ ]?\d+)", re.IGNORECASE)
_TRIAL = re.compile(rf"(?:{TRIAL_WORDS})[-_ ]?\d.*", re.IGNORECASE)
_RUN_OR_TRIAL = re.compile(rf"(?:{RUN_WORDS}|r|{TRIAL_WORDS})[-_ ]?\d.*", re.IGNORECASE)


def kept_apart(tagged: Tagged, unread: Mapping[Path, list[str]]) -> Tagged:
    """Lengthens the names of sessions and runs that would otherwise be merged, so that `1` becomes `online/1`.

    `unread` holds what each file's tags leave out of its folders and of its own name. Different folders are different
    sessions, unless they are named as runs or trials. In a file's own name, only words such as `online` or `day2` tell
    sessions apart. Any other word before the run, such as a BIDS task, tells runs apart.
    """
    sessions, marks, runs = {}, {}, {}
    for name, (*folders, own) in unread.items():
        sessions[name] = [folder for folder in folders if folder and not _RUN_OR_TRIAL.fullmatch(folder)]
        before_run = [] if "label" in tagged[name] else own.rpartition("{run}")[0].split("_")
        runs[name] = [word for word in [*folders, *before_run] if word and not _TRIAL.fullmatch(word)]
        if found := _SESSION_MARK.findall(own):
            marks[name] = found
    for words in (sessions, marks):
        tagged = _lengthened(tagged, ("subject", "session"), words)
    return _lengthened(tagged, ("subject", "session", "run"), runs)


def _lengthened(tagged: Tagged, keys: tuple[str, ...], words: Mapping[Path, list[str]]) -> Tagged:
    """Adds to the last of the tags `keys` those `words` that differ between files which agree in all these tags.

    A word that tells one subject's files apart is used for every subject, so that all have the same names.
    """
    alike, key = defaultdict(list), keys[-1]
    for name, own in words.items():
        alike[tuple(tagged[name].get(tag) for tag in keys)].append(set(own))
    telling = {word for group in alike.values() for word in set.union(*group) - set.intersection(*group)}

    def lengthened(name: Path) -> dict[str, str]:
        if not (added := [word for word in words.get(name, ()) if word in telling]):
            return {}
        levels = {folder: level for level, folder in enumerate(name.parts)}
        pieces = filter(None, [*added, *tagged[name].get(key, "").split("/")])
        return {key: "/".join(sorted(pieces, key=lambda piece: levels.get(piece, len(levels))))}

    return {name: tags | lengthened(name) for name, tags in tagged.items()}


def sessions_meant(wanted: str, held: Iterable[str]) -> list[str]:
    """Returns the sessions that a name stands for.

    `online` stands for `online/1` and `online/2`, and for `day1/online` or `online_2` if no session is named just so.
    `*` stands for any text.
    """
    held, text = sorted(set(map(str, held))), ".*".join(map(re.escape, wanted.split("*")))

    def fitting(shape: str) -> list[str]:
        return [session for session in held if re.fullmatch(shape, session, re.IGNORECASE)]

    if own := find_name(wanted, held):
        return [own, *fitting(f"{text}/.*")]
    if wanted.isdecimal():  # Nothing says whether `1` is `offline/1` or `online/1`.
        return fitting(f"{text}/.*")
    number = "" if wanted[-1:].isdecimal() else r"([-_ ]?\d+)?"
    return fitting(f"(.*/)?{text}{number}(/.*)?")


def select_sessions(
    key: str, wanted: Iterable[str] | None, held: Iterable[str], owner: str = "the data"
) -> tuple[str, ...]:
    """Returns the sessions that a config key asks for, or all if it is None. Raises an error if `owner` lacks any."""
    held = set(held)
    return select(key, wanted and [own for name in wanted for own in sessions_meant(name, held) or [name]], held, owner)
