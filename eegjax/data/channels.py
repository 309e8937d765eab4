"""Tells EEG from other channels, and finds channels by name."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

from eegjax.data.encoding import restore_utf8
from eegjax.errors import UserError
from eegjax.wording import listing

#: An axis that is longer than this is taken for time.
MOST_CHANNELS = 256
_NOT_EEG = re.compile(
    r"emg|ecg|ekg|^(sti(m\w*)?|status|trig\w*|trg|markers?|events?|resp\w*|gsr|eda|ppg|temp(?!oral)\w*|s[ap]o2|pulse"
    r"|aux\w*|misc|acc(el\w*)?[xyz]?|gyro\w*|mag[xyz]?|battery\w*|counter|packet\w*|exg[1-8])(?![a-z])",
    re.IGNORECASE,
)
# Clinics name eye leads after the outer canthi, or E1 and E2 against a mastoid. A plain E1 is a scalp electrode of EGI.
_EYE = re.compile(
    r"eog|eye(?![ _-]?(track|pos|gaze))|(?<![a-z0-9])([hv]eo[lru]?|[lr][ou]c([am][12])?|[lr]lc|[lis]o[12]|io"
    r"|e[12][-:/][am][12])(?![a-z])",
    re.IGNORECASE,
)
#: These are today's names of the four sites that the 10-10 system has renamed.
_RENAMED = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_SITE = r"(?:(?:fp|af[fp]?|ff?[ct]?|f[ct][ct]|[ct]{1,2}p{0,2}|p{1,2}o{0,2}|oi?|[in]|cb)(?:z|\d\d?h?)|[am][12])"
_SCALP = re.compile(rf"{_SITE}(-{_SITE})?")
_BOARD = re.compile(r"(?:e[ex]g|e)?[ _.-]*(?:ch|chan|channel|kanal|canal|electrode)?[ _.#-]*(\d+)")


@lru_cache(maxsize=4096)
def tidy(name: str) -> str:
    """Returns a channel's name without decoration: `EEG C3-REF`, `EEG:C3` and `C3..` all become `C3`."""
    name = restore_utf8(name)
    bare = re.sub(r"^EEG[ :._-]+(?=[A-Za-z])|-(REF|LE)$", "", name.replace("\0", " ").strip(), flags=re.IGNORECASE)
    return bare.rstrip(". ") or name


def is_scalp_site(name: str) -> bool:
    """Tells whether this names a place of the 10-05 system, or a pair of them."""
    return bool(_SCALP.fullmatch(site(name)))


def is_board_number(name: str) -> bool:
    """Tells whether the name only numbers an amplifier's input, as `ch3`, `EEG 7` and `EXG Channel 0` do."""
    return bool(_BOARD.fullmatch(site(name)))


@lru_cache(maxsize=4096)
def site(name: str) -> str:
    """Returns the name in lower case, without a reference or a prefix such as `RAW_`. An old `T3` becomes `t7`."""
    text = unicodedata.normalize("NFKC", tidy(name)).casefold()
    text = re.sub(r"^raw[ _.:-]+|^eeg(?=[a-z])|[ _:/-](ref|avg?|car|raw|eeg)$|(?<=\w\w)[:/-][am](1|2|12)$", "", text)
    return "-".join(_RENAMED.get(part, part) for part in text.split("-"))


def name_words(name: str) -> list[str]:
    """Splits a name such as `HeadBandOn`, `RAW_CQ` or `gyro2x` into its words, in lower case."""
    return [word.casefold() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+", name)]


def numbered(count: int) -> tuple[str, ...]:
    """Returns the names ch1, ch2, ... for channels that have none."""
    return tuple(f"ch{i + 1}" for i in range(count))


def name_channels(count: int, given: Sequence[str] | None, not_eeg: Sequence[str] = ()) -> tuple[str, ...]:
    """Names the channels of a file that stores no names: by data.channels, unless that picks among ch1, ch2, ..."""
    numbers = numbered(count)
    if given is None or given == ("all",) or {name.lower() for name in given} <= set(numbers):
        return numbers
    eeg = [name for name in numbers if name not in not_eeg]
    if len(given) not in (count, len(eeg)):
        some = f", of which {len(eeg)} look like EEG" if len(eeg) < count else ""
        raise UserError(
            f"its {count} channels have no names{some}, and data.channels gives {len(given)}. "
            "Name them all in order, or pick by number, as in (ch1,ch3)."
        )
    names = dict(zip(numbers if len(given) == count else eeg, given, strict=True))
    return tuple(names.get(number, number) for number in numbers)


def eeg_channels(names: Sequence[str], not_eeg: Sequence[str] = ()) -> tuple[str, ...]:
    """Returns the names that are neither in `not_eeg` nor usual for another kind of signal."""
    return tuple(name for name in names if not (name in not_eeg or _NOT_EEG.search(name) or _EYE.search(name)))


def eye_channels(names: Sequence[str], eog: Sequence[str] = ()) -> tuple[str, ...]:
    """Returns the eye leads: those in `eog`, which the file calls EOG, and those named as `HEOG` or `LOC` are."""
    return tuple(name for name in names if name in eog or _EYE.search(name))


@lru_cache(maxsize=64)
def find_channels(wanted: tuple[str, ...], names: tuple[str, ...], remedy: str) -> tuple[int, ...]:
    """Returns the row of each wanted channel, whatever its case and decoration.

    `remedy` ends the error for a missing one.
    """
    asked, keys = ([tidy(name).casefold() for name in some] for some in (wanted, names))
    missing = [name for name, key in zip(wanted, asked, strict=True) if key not in keys]
    if missing:  # All are then matched loosely, or a board that counts from 0 would be half shifted.
        asked, keys = [site(name) for name in wanted], _counted_from_one(names)
        if not set(asked) <= set(keys) or len(set(asked)) < len(asked):
            raise UserError(f"it lacks the channels {listing(missing)}. It has {listing(names, 70)}. {remedy}")
    rows = []
    for name, key in zip(wanted, asked, strict=True):
        exact = not missing and names.count(name) == 1
        if keys.count(key) > 1 and not exact:
            raise UserError(f"several channels are called {name}. Rename them, or pick others with data.channels.")
        rows.append(names.index(name) if exact else keys.index(key))
    return tuple(rows)


def has_channel(name: str, names: tuple[str, ...]) -> bool:
    """Tells whether `find_channels` finds this channel among the names."""
    with suppress(UserError):
        return bool(find_channels((name,), names, ""))
    return False


def _counted_from_one(names: tuple[str, ...]) -> list[str]:
    """Returns the site of each channel, and `ch3` for a board's third input even if it is called `EXG Channel 2`."""
    numbers = {name: int(match[1]) for name in names if (match := _BOARD.fullmatch(site(name)))}
    shift = 0 in numbers.values()
    return [f"ch{numbers[name] + shift}" if name in numbers else site(name) for name in names]
