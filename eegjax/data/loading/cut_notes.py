"""Makes the notes on what cutting one recording has found."""

from itertools import compress

import numpy as np
from jaxtyping import Bool, Float

from eegjax.data.cleaning.bad_channels import VERY_LOUD
from eegjax.data.cleaning.splines import interpolation
from eegjax.data.events.ends import end_labels
from eegjax.data.recording import Recording
from eegjax.data.settings import DataSettings
from eegjax.data.units import amplitudes
from eegjax.notes import Kind, Note
from eegjax.preprocess.settings import PreprocessSettings
from eegjax.wording import listing


def marked_notes(marks: Bool[np.ndarray, "epoch _row"], names: list[str], preprocess: PreprocessSettings) -> list[Note]:
    """Notes the marked channels that splines have rebuilt. A run leaves the others out, and then says so."""
    if preprocess.bad_channels != "interpolate" or not (marked := marks.any(axis=0)).any() or marked.all():
        return []
    bad, good = (tuple(np.array(names)[some].tolist()) for some in (marked, ~marked))
    placed = list(compress(bad, interpolation(bad, good).placed))
    sentence = f"Interpolated the channels {listing(placed)}, which are marked as bad."
    return [Note(Kind.INTERPOLATED_CHANNELS, sentence, channels=placed)] if placed else []


def cutting_notes(recording: Recording, data: DataSettings, left_out: list[str], overlapping: bool) -> list[Note]:
    """Returns the recording's own notes, followed by those on what cutting it has found."""
    notes = list(recording.notes)
    if recording.sfreq and data.sfreq and not np.isclose(recording.sfreq, data.sfreq):
        sentence = f"Used the stored rate of {recording.sfreq:g} Hz, not data.sfreq; preprocess.sfreq resamples."
        notes.append(Note(Kind.CONFLICTING_RATE, sentence, used=float(recording.sfreq), other=data.sfreq))
    if left_out:
        sentence = f"Left out the channels {listing(left_out, 300)}; data.channels chooses others."
        notes.append(Note(Kind.LEFT_OUT_CHANNELS, sentence, channels=left_out))
    if data.end_events and not recording.epoched and not end_labels(recording, data):
        sentence = (
            "Found none of data.end_events, so each trial has one window, or as many as its cue's duration holds."
        )
        notes.append(Note(Kind.NO_END_EVENTS, sentence))
    if overlapping:
        sentence = "Windows of different trials overlap; check data.events and data.window."
        notes.append(Note(Kind.OVERLAPPING_WINDOWS, sentence))
    return notes


def amplitude_notes(deviations: Float[np.ndarray, "window channel"], names: list[str]) -> list[Note]:
    """Notes the channels that are flat in all windows, and those that are far too loud in most.

    A run repairs them only if its training trials show that too, so a test file's would else pass without a word.
    """
    if not len(deviations):
        return []
    notes = []
    if flat := list(compress(names, deviations.max(axis=0) == 0)):
        notes.append(Note(Kind.FLAT_CHANNELS, f"Flat channels: {listing(flat)}.", channels=flat))
    if loud := list(compress(names, (deviations > VERY_LOUD * amplitudes(deviations)[:, None]).mean(axis=0) > 0.5)):
        sentence = f"Channels that were recorded over {VERY_LOUD:g} times as loud as the others: {listing(loud)}."
        notes.append(Note(Kind.LOUD_CHANNELS, sentence, channels=loud))
    return notes
