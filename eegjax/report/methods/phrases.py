"""Writes values and lists for the methods text, where no list is cut short."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from pathlib import PurePosixPath, PureWindowsPath

from eegjax.wording import series

#: The ends of the config keys that hold a place on the user's machine.
_PATH_KEYS = (".path", ".start_from")


def every(items: Iterable[object]) -> str:
    """Lists the items as `a, b and c`, without those that are empty or None."""
    present = [item for item in items if item]
    return series(present, len(present))


def clauses(*parts: object, between: str = ", ") -> str:
    return between.join(str(part) for part in parts if part)


def share(fraction: float) -> str:
    return f"{100 * fraction:.4g}%"


def span(counts: Iterable[int]) -> str:
    least, most = min(counts := list(counts)), max(counts)
    return f"{least:,}" if least == most else f"{least:,} to {most:,}"


def numbered(noun: str, names: Iterable[object]) -> str:
    """Lists numbered things, as in `subject 3` or `subjects 1–87, 89 and 90`."""
    given, parts = [str(name) for name in names], []
    for _, group in groupby(enumerate(given), lambda each: int(each[1]) - each[0] if each[1].isdecimal() else each):
        stretch = [name for _, name in group]
        parts += stretch if len(stretch) < 3 else [f"{stretch[0]}–{stretch[-1]}"]
    return f"{noun}{'' if len(given) == 1 else 's'} {every(parts)}"


def named_sessions(names: Sequence[str]) -> str:
    """Lists sessions by their numbers, or else by their names, each of which may stand for several."""
    if all(map(str.isdecimal, names)):
        return numbered("session", names)
    return f"the sessions named {every(f'“{name}”' for name in names)}"


def setting(key: str, value: object) -> str:
    """Writes a value as a config would give it. A path is cut to its last part."""
    if isinstance(value, list | tuple):
        return f"({', '.join(setting(key, each) for each in value)})"
    if isinstance(value, str) and (key.endswith(_PATH_KEYS) or _is_absolute(value)):
        return PureWindowsPath(value).name
    return f"{value:g}" if isinstance(value, float) else str(value)


def _is_absolute(text: str) -> bool:
    return text.startswith("~/") or PurePosixPath(text).is_absolute() or PureWindowsPath(text).is_absolute()
