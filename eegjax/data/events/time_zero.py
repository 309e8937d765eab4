"""Finds time zero and the class in files that hold whole trials instead of cues."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from eegjax.data.events.classes import IDLE, census, is_wanted, meant, wanted_events
from eegjax.data.events.ends import is_end
from eegjax.data.recording import Recording, Request
from eegjax.data.settings import DataSettings
from eegjax.notes import Kind, Note


def from_cue(first_time: float, sfreq: float) -> float:
    """Returns the seconds from the cue to the first sample, rounded to whole samples.

    A time axis that begins at its first step, as (1:n)/fs does, begins at the cue.
    """
    samples = round(first_time * sfreq)
    return 0.0 if samples in (0, 1) else samples / sfreq


def as_whole_trials(recording: Recording, first_times: Float[np.ndarray, " event"], sfreq: float) -> Recording:
    """Sets the window to the span that all stored trials have.

    Each event covers one stored trial, whose first sample lies `first_times` seconds from its cue.
    """
    assert recording.durations is not None
    firsts = np.array([from_cue(time, sfreq) for time in first_times])
    start = float(firsts.max())
    skipped = np.round((start - firsts) * sfreq).astype(int)
    durations = recording.durations - skipped
    return replace(
        recording,
        onsets=recording.onsets + skipped,
        durations=durations,
        start=start,
        window=(start, start + durations.min() / sfreq) if durations.min() > 1 else None,
        classes=tuple(dict.fromkeys(recording.labels)),
    )


def labelled_by_name(recording: Recording, request: Request) -> Recording:
    """Gives all trials the class in the file's name. A continuous file is one trial, unless data.events names cues."""
    data, label, own = request.data, request.label or "", set(recording.labels)
    if recording.epoched:
        named = replace(recording, labels=(label,) * len(recording.labels), classes=None, aliases={})
        if own <= {"", label}:
            return named
        return named.noted(Note(Kind.CHOSEN_LABELS, "Took the class from the name, not from the labels inside."))
    cues = [name for event in wanted_events(data) for name in meant(event, own, recording.aliases)]
    if (chosen := np.isin(recording.labels, cues)).any():
        durations = None if recording.durations is None else recording.durations[chosen]
        events = {"labels": (label,) * chosen.sum(), "onsets": recording.onsets[chosen], "durations": durations}
        return _with_ends(replace(recording, **events, classes=(label,), aliases={}), recording, data)
    if data.events and request.labelled and not is_wanted(label, data):
        return replace(recording, classes=())
    if (sfreq := recording.sfreq or data.sfreq) is None:
        return recording
    length, first = recording.signal.shape[-1], from_cue(recording.first_time, sfreq)
    if own - IDLE - {label}:
        recording = recording.noted(
            Note(Kind.TIME_ZERO, f"The file is one trial; data.events could name a cue among {census(own, 6)}.")
        )
    if 0 < first < length / sfreq:
        recording = recording.noted(
            Note(Kind.TIME_ZERO, "Its time starts after zero, and data.window counts from its first sample.")
        )
    whole = replace(recording, labels=(label,), onsets=np.zeros(1, int), durations=np.array([length]), aliases={})
    return _with_ends(as_whole_trials(whole, np.array([min(first, 0.0)]), sfreq), recording, data)


def _with_ends(labelled: Recording, original: Recording, data: DataSettings) -> Recording:
    """Gives a recording that has only its cues left the end events of the original back."""
    if not (ends := np.flatnonzero(is_end(original, data))).size:
        return labelled
    labels = (*labelled.labels, *(original.labels[end] for end in ends))
    onsets = np.append(labelled.onsets, original.onsets[ends])
    return replace(labelled, labels=labels, onsets=onsets, durations=None, aliases=original.aliases)
