"""Decides where the windows of a recording lie, and which of them must be dropped."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Int

from eegjax.data.events.ends import UNENDED, end_labels, trial_ends
from eegjax.data.recording import Recording
from eegjax.data.settings import DataSettings
from eegjax.errors import UserError
from eegjax.limits import MOST_WINDOWS
from eegjax.notes import Kind, Note


@dataclass(frozen=True)
class Windows:
    """Says where in a recording each window lies. It holds no samples."""

    #: The event or epoch that each window belongs to.
    event: Int[np.ndarray, " window"]
    #: The first sample in the recording or epoch, at the recording's rate.
    first: Int[np.ndarray, " window"]
    #: The cue's place in the same samples, and the seconds from the cue to the window.
    cue: np.ndarray
    offset: np.ndarray
    #: The stretch between two gaps that holds the window, as (start, stop).
    segment: Int[np.ndarray, "window 2"]
    start: float
    seconds: float
    dropped: Counter[str]


def place_windows(recording: Recording, sfreq: float, events: list[int], data: DataSettings) -> Windows:
    """Places the windows of these events, and drops the unusable ones."""
    total = recording.signal.shape[-1]
    start, stop = _window(recording, sfreq, data)
    length = round((stop - start) * sfreq)
    if length < 2:
        raise UserError(
            f"data.window {start:g} to {stop:g} s holds under two samples at {sfreq:g} Hz. It counts in seconds; widen "
            "it, or check data.sfreq."
        )
    onsets = np.zeros(len(recording.labels)) if recording.epoched else recording.onsets
    cues = onsets - recording.start * sfreq
    event, offset = np.array(events, int), np.full(len(events), start)
    ended = bool(events and end_labels(recording, data))
    last = trial_ends(recording, events, data) if ended else np.full(len(cues), np.inf)
    if data.stride is not None and events:
        durations = np.full(len(cues), total) if recording.epoched else last - onsets if ended else recording.durations
        ends = (np.zeros(len(cues)) if durations is None else durations) + recording.start * sfreq
        if not data.end_events and not (ends[event] + 0.5 >= stop * sfreq).any():
            raise UserError(
                "data.stride needs events that last at least as long as data.window. Name the events that end a trial "
                "in data.end_events, or unset data.stride."
            )
        repeats = np.fmax((ends[event] + 0.5 - stop * sfreq) // (data.stride * sfreq) + 1, 1).astype(int)
        if data.stride * sfreq < 0.5:
            raise UserError(f"data.stride is {data.stride:g} s, far less than a sample at {sfreq:g} Hz. Raise it.")
        if repeats.sum() > MOST_WINDOWS:
            raise UserError(f"data.stride cuts {repeats.sum():,} windows, and the limit is {MOST_WINDOWS:,}. Raise it.")
        event, offset = np.repeat(event, repeats), start + data.stride * np.concatenate([*map(np.arange, repeats)])
    first = nearest(cues[event] + offset * sfreq)
    # Rounding can push the last repeat one sample past the end, and that is no trial to count as dropped.
    inside = (offset == start) | (first + length <= last[event])
    event, offset, first = event[inside], offset[inside], first[inside]

    edges = stretches(recording)
    segment = edges[np.maximum(np.searchsorted(edges[:, 0], first, side="right") - 1, 0)]
    faults = {
        UNENDED: np.isnan(last[event]),
        "end before their window does": first + length > last[event],
        "reach beyond their recording": (first < 0) | (first + length > total),
        "cross a gap in their recording": (first < segment[:, 0]) | (first + length > segment[:, 1]),
        # The rest of a long clip is of use wherever it lies, but an end event after a gap may be another trial's.
        "have a gap between their cue and their window": _cut_off(onsets[event], first, recording.gaps)
        & (ended or not data.stride),
        "touch a stretch marked as bad": _touching(first, length, recording.bad),
    }
    keep, dropped = np.ones(len(event), bool), Counter[str]()
    for reason, fault in faults.items():
        dropped[reason] = int((fault & keep).sum())
        keep &= ~fault
    event, first, offset, segment = event[keep], first[keep], offset[keep], segment[keep]
    return Windows(event, first, cues[event], offset, segment, float(start), stop - start, +dropped)


def stretches(recording: Recording) -> Int[np.ndarray, "_stretch 2"]:
    """Returns the (start, stop) of each stretch between two gaps."""
    total = recording.signal.shape[-1]
    return np.array([0, *np.ravel(_merged(recording.gaps, total)), total], int).reshape(-1, 2)


def nearest(samples: np.ndarray) -> Int[np.ndarray, " window"]:
    """Rounds to whole samples. Halves go upwards, so that a shift by whole samples does not change the direction."""
    return np.floor(samples + 0.5 + 1e-6).astype(int)


def nearest_sample(place: float) -> int:
    return int(nearest(np.array([place]))[0])


def _window(recording: Recording, sfreq: float, data: DataSettings) -> tuple[float, float]:
    """Returns a window's start and stop in seconds from the cue: data.window, the format's own, or the whole epoch."""
    window = data.window or recording.window
    if not recording.epoched:
        if window is None:
            raise UserError("it is continuous. Set data.window to (start, stop) in seconds from the cue, as in (0,4).")
        return window
    first, last = recording.start, recording.start + recording.signal.shape[-1] / sfreq
    if window and (window[0] < first - 0.5 / sfreq or window[1] > last + 0.5 / sfreq):
        raise UserError(f"its epochs span {first:g} to {last:g} s, and data.window is {window}. Choose one within.")
    return window or (first, last)


def _merged(gaps: tuple[tuple[int, int], ...], total: int) -> list[list[int]]:
    """Returns the gaps in order, with those that touch each other joined."""
    merged: list[list[int]] = []
    for start, stop in np.clip(sorted(gaps), 0, total).tolist():
        if merged and start <= merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], stop)
        else:
            merged.append([start, stop])
    return merged


def _cut_off(onsets: np.ndarray, first: np.ndarray, gaps: tuple[tuple[int, int], ...]) -> Bool[np.ndarray, " window"]:
    """Marks the windows that an empty gap separates from their cue.

    An empty gap stands for time that is not in the file. An event within it lies half a sample before it.
    """
    seams = np.array(sorted(start for start, stop in gaps if start == stop and start > 0))
    own, theirs = (np.searchsorted(seams, places, side="right") for places in (first, nearest(onsets)))
    return (own != theirs) | np.isin(onsets + 0.5, seams)


def _touching(first: np.ndarray, length: int, spans: tuple[tuple[int, int], ...]) -> Bool[np.ndarray, " window"]:
    """Marks the windows that share a sample with any of the spans."""
    touched = np.zeros(len(first), bool)
    for start, stop in spans:
        touched |= (first < stop) & (first + length > start)
    return touched


def dropped_note(n_trials: int, reason: str, shares: str = "") -> Note:
    """Returns a note on how many trials were dropped and why. `shares` says how many of them each subject lost."""
    sentence = f"Dropped {n_trials} trials that {reason}" + (f": {shares}." if shares else ".")
    return Note(Kind.DROPPED_TRIALS, sentence, n=int(n_trials), reason=reason)
