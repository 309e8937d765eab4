"""Reads the events on a trigger line, where each pulse holds a code.

A real line is not clean. Its bits switch a sample apart, a button or an unconnected wire sets bits of its own, and
resampling makes its edges ring.
"""

import re
from collections.abc import Sequence
from functools import reduce
from operator import or_

import numpy as np
from jaxtyping import Float, Int, Real

from eegjax.data.events.classes import event_key, is_wanted, wanted_events
from eegjax.data.recording import Events
from eegjax.data.settings import DataSettings
from eegjax.errors import UserError

LINE_NAME = re.compile(r"(sti(m\w*)?|status|trig\w*|trg|markers?|events?)[ _\d]*", re.IGNORECASE)
#: The bits of one code arrive within so many seconds, or within two samples.
_SETTLING = 0.002
#: A resampled pulse rings for about so many seconds.
_RINGING = 0.1
_FIRST_BYTE = 0xFF


class UnclearCodes(UserError):
    """A trigger line holds levels that cannot be told from the codes of the cues."""


def line_events(
    name: str, row: Real[np.ndarray, " time"], sfreq: float | None, data: DataSettings, scale: float = 1.0
) -> Events:
    """Returns the events on a channel whose stored numbers were multiplied by `scale`."""
    wanted = [int(key) for key in map(event_key, wanted_events(data)) if re.fullmatch(r"-?\d{1,18}", key)]
    return trigger_events(name, row.astype(float) / scale, sfreq or data.sfreq or 0.0, wanted)


def without_false_cues(name: str, labels: np.ndarray, sfreq: float | None, data: DataSettings) -> np.ndarray:
    """Returns a label for each sample. If these labels are an exported trigger line, they are its true codes."""
    if (
        not LINE_NAME.fullmatch(name)
        or labels.dtype.kind not in "fiu"
        or not (abs(labels - labels.round()) < 0.01).all()
    ):
        return labels
    events, codes = line_events(name, labels, sfreq, data), np.zeros(len(labels), int)
    assert events.durations is not None
    # A cue is written last, so that no button cuts it in two.
    pulses = zip(events.labels, events.onsets, events.durations, strict=True)
    for label, onset, length in sorted(pulses, key=lambda pulse: (is_wanted(pulse[0], data), -int(pulse[0]))):
        codes[onset : onset + length] = int(label)
    return codes


def trigger_events(name: str, line: Float[np.ndarray, " time"], sfreq: float, wanted: Sequence[int]) -> Events:
    """Returns an event wherever the line takes on a code other than zero. `wanted` are the codes of the cues."""
    codes = _whole_numbers(name, np.nan_to_num(line, posinf=0, neginf=0), sfreq, wanted)
    if name.lower() == "status":  # BioSemi keeps the amplifier's state in the bits above the trigger.
        codes &= 0xFFFF
    starts = np.flatnonzero(np.diff(codes, prepend=codes[0] - 1))
    starts, values = _settled(starts, codes[starts], len(codes), max(2, round(_SETTLING * sfreq)))
    foreign = _foreign_bits(values, wanted)
    # A button may pull its wire down, so it counts as pressed when it differs from its usual state.
    resting = values[np.diff(starts, append=len(codes)).argmax()]
    cues, buttons = values & ~foreign, (values ^ resting) & foreign
    pressed = buttons & ~np.append(buttons[0], buttons[:-1])
    new = np.diff(cues, prepend=0) != 0
    # Bits that rise together are one code, even if one of them is a button at other times.
    labels = np.where(new, cues | pressed, pressed)
    edges = np.append(starts[new], len(codes))
    ends = np.where(new, edges[np.cumsum(new)], np.append(starts[1:], len(codes)))
    on = labels != 0
    return Events(tuple(map(str, labels[on].tolist())), starts[on], (ends - starts)[on])


def _settled(
    starts: Int[np.ndarray, " step"], values: Int[np.ndarray, " step"], length: int, brief: int
) -> tuple[Int[np.ndarray, " kept"], Int[np.ndarray, " kept"]]:
    """Takes out the values that a line shows for at most `brief` samples on its way from one code to the next.

    The next code then starts where the line first moved.
    """
    before, after, lengths = np.append(0, values[:-1]), np.append(values[1:], 0), np.diff(starts, append=length)
    between = ((values - before) * (after - values) > 0) | ((values ^ before) & ~(before ^ after) == 0)
    if (lasting := lengths[(values != 0) & ~between]).size:
        brief = min(brief, np.median(lasting) // 2)
    passing = between & (values != 0) & (lengths <= brief)
    return starts[~np.append(False, passing[:-1])][: np.sum(~passing)], values[~passing]


def _foreign_bits(values: Int[np.ndarray, " step"], wanted: Sequence[int]) -> int:
    """Returns the bits that are no part of the codes, since they stay high or switch on their own, as buttons do.

    A bit of a wanted code is never among them, unless it is a whole code and lies above the first byte.
    """
    own = reduce(or_, (code for code in wanted if code <= _FIRST_BYTE or code & (code - 1)), 0) or _FIRST_BYTE
    if values.min() < 0 or own < 0:
        return 0
    switched, foreign = values[1:] ^ values[:-1], 0
    for bit in (1 << place for place in range(int(values.max()).bit_length())):
        with_cues = switched[switched & bit != 0] & own != 0
        if not bit & own and with_cues.sum() <= len(with_cues) / 4:
            foreign |= bit
    if np.count_nonzero(np.diff(values & ~foreign == 0)) > 2:
        return foreign
    # A line that does not return to rest holds a label for each sample, and 5 is then no 1 with a button.
    return foreign & ~_FIRST_BYTE if wanted else 0


def _whole_numbers(
    name: str, line: Float[np.ndarray, " time"], sfreq: float, wanted: Sequence[int]
) -> Int[np.ndarray, " time"]:
    """Returns the code at each sample. On a line that was resampled, it is the height of each pulse."""
    from scipy.ndimage import maximum_filter1d

    codes = np.round(line).astype(np.int64)
    off = np.abs(line - codes)
    # A code that was stored inexactly is off by the same amount each time, and noise seldom carries it far.
    if len(np.unique(line[off > 0.1])) <= len(np.unique(codes)) or off.max() < 0.3:
        return codes
    high = (line > 0.5) & (line >= maximum_filter1d(line, 2 * round(_RINGING * sfreq) + 1) / 2)
    for factor in range(2, 33):  # Upsampling by a whole factor keeps the original samples.
        if off[::factor].max() < 0.01:
            held = np.repeat(codes[::factor], factor)[: len(codes)]
            if (maximum_filter1d(held, 2 * factor + 1) > line / 2)[high].all():
                return held
    codes[:], rests = 0, np.median(np.abs(line)) < 0.5
    for start, stop in np.flatnonzero(np.diff(high, prepend=False, append=False)).reshape(-1, 2):
        level = np.median(line[start + (stop - start) // 4 : stop - (stop - start) // 4])
        nearest = min(wanted, key=lambda code: abs(level - code), default=np.inf)
        # A pulse of a sample or two may have lost any share of its height.
        reach = max(wanted, default=0) if stop - start <= 2 and level < max(wanted, default=0) else max(0.7, level / 4)
        if (0.3 if rests else -1) < abs(level - nearest) < reach:
            raise UnclearCodes(
                f"its channel {name} was resampled or filtered, so that a level of {level:.1f} may or may not be the "
                f"code {nearest}. Use the original file, or put a table of the events beside it."
            )
        codes[start:stop] = round(level)
    return codes
