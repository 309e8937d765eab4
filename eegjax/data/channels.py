"""Telling EEG from other channels, and finding channels by name."""

import re
from collections.abc import Sequence
from functools import lru_cache

from eegjax.errors import UserError
from eegjax.wording import listing

_NOT_EEG = re.compile(
    r"eog|emg|ecg|ekg|^(sti(m\w*)?|status|trig\w*|trg|markers?|events?|resp\w*|gsr|eda|ppg|temp\w*|s[ap]o2|pulse|aux\w*|misc"
    r"|acc(el\w*)?[xyz]?|gyro\w*|mag[xyz]?|battery\w*|counter|packet\w*|exg[1-8]|[hv]eo[lru]?)(?![a-z])",
    re.IGNORECASE,
)


def tidy(name: str) -> str:
    """`EEG C3-REF`, `EEG:C3` and `C3..` all name C3."""
    bare = re.sub(r"^EEG[ :._-]+(?=[A-Za-z])|-(REF|LE)$", "", name.strip(), flags=re.IGNORECASE)
    return bare.rstrip(". ") or name


def numbered(count: int) -> tuple[str, ...]:
    return tuple(f"ch{i + 1}" for i in range(count))


def name_channels(count: int, given: Sequence[str] | None) -> tuple[str, ...]:
    """Names for a file that stores none: those of data.channels, unless that picks among ch1, ch2, ..."""
    if given is None or given == ("all",) or {name.lower() for name in given} <= set(numbered(count)):
        return numbered(count)
    if len(given) != count:
        raise UserError(
            f"its {count} channels have no names, and data.channels gives {len(given)}. "
            "Name them all in order, or pick by number, as in (ch1,ch3)."
        )
    return tuple(given)


def eeg_channels(names: Sequence[str], not_eeg: Sequence[str] = ()) -> tuple[str, ...]:
    return tuple(name for name in names if name not in not_eeg and not _NOT_EEG.search(name))


@lru_cache(maxsize=64)
def find_channels(wanted: tuple[str, ...], names: tuple[str, ...], remedy: str) -> tuple[int, ...]:
    """The row of each wanted channel, whatever its case and decoration."""
    keys = [tidy(name).casefold() for name in names]
    if missing := [name for name in wanted if tidy(name).casefold() not in keys]:
        raise UserError(f"it lacks the channels {listing(missing)}. It has {listing(names, 70)}. {remedy}")
    rows = []
    for name in wanted:
        key = tidy(name).casefold()
        if keys.count(key) > 1 and names.count(name) != 1:
            raise UserError(f"several channels are called {name}. Rename them, or pick others with data.channels.")
        rows.append(names.index(name) if name in names else keys.index(key))
    return tuple(rows)
