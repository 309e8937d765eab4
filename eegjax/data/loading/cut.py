"""Cuts one recording into preprocessed windows. Training and prediction share this path."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Float32, Int

from eegjax.data.channels import eeg_channels, find_channels, name_channels
from eegjax.data.events.classes import classify
from eegjax.data.loading.apply_steps import check_size, plan_steps, preprocessed_windows
from eegjax.data.loading.as_recorded import (
    check_finite,
    deviations_and_traces,
    window_checksums,
    window_places,
    windows_overlap,
)
from eegjax.data.loading.bad_channels import bad_marks, interpolated
from eegjax.data.loading.restarts import restart_faults
from eegjax.data.loading.windows import place_windows
from eegjax.data.recording import Recording
from eegjax.data.settings import TAGS, DataSettings
from eegjax.data.trials import Origin
from eegjax.data.units import amplitudes
from eegjax.errors import UserError
from eegjax.notes import Kind, Note
from eegjax.preprocess.settings import PreprocessSettings
from eegjax.wording import listing

PICK_SHARED = "Set data.channels to channels that all files have."


@dataclass(frozen=True)
class CutRecording:
    """These are the preprocessed windows of one recording, and what is known about them."""

    X: Float32[np.ndarray, "window channel time"]
    sfreq: float
    #: The seconds from the cue to the first window of an event.
    start: float
    labels: list[str]
    #: The event or epoch of the recording that each window comes from.
    event: Int[np.ndarray, " window"]
    amplitude: Float[np.ndarray, " window"]
    #: Further fields of `Trials` that have a value for each window.
    columns: dict[str, np.ndarray]
    origin: Origin
    #: How many windows were dropped for each reason.
    dropped: Counter[str]
    notes: tuple[Note, ...]
    faults: tuple[str, ...]


def cut(
    recording: Recording,
    data: DataSettings,
    preprocess: PreprocessSettings,
    electrodes: tuple[str, ...] | None = None,
    target: float | None = None,
    remedy: str = PICK_SHARED,
    trained_lead: float | None = None,
) -> CutRecording:
    """Picks the channels, places the windows, runs the preprocessing steps, and returns the windows.

    `electrodes` default to those that `data` asks for, and the rate `target` to the recording's own. `remedy` ends the
    error for a missing channel. For a decoder, `trained_lead` is the seconds of signal before its training windows.
    """
    sfreq = recording.sfreq or data.sfreq
    if sfreq is None:
        raise UserError("it stores no sampling rate. Set data.sfreq to the rate in Hz.")
    target = target or sfreq

    names = recording.channels or name_channels(recording.signal.shape[-2], data.channels, recording.not_eeg)
    eeg = eeg_channels(names, recording.not_eeg)
    chosen = None if data.channels == ("all",) else data.channels
    if not (wanted := electrodes or chosen or eeg):
        raise UserError(f"none of its channels looks like EEG: {listing(names)}. Pick some with data.channels.")
    rows = list(find_channels(wanted, names, remedy))
    used, steps = plan_steps(preprocess, names, rows, sfreq, target)

    classes = classify(recording, data)
    events = [i for i, name in enumerate(classes) if name is not None]
    judged = [i for i, name in enumerate(names) if name in eeg] if data.name == "hgd" else rows
    windows = place_windows(recording, sfreq, events, data, judged)
    bands_and_rows = len(preprocess.bank or [None]), len(rows)
    check_size(windows, bands_and_rows, target)

    marks = bad_marks(recording, used)
    bad = [names[used[place]] for place in np.flatnonzero(marks.any(0))]
    repaired = bad if preprocess.bad_channels == "interpolate" else []
    columns = window_checksums(recording, windows, used, marks if repaired else marks[:, :0])
    columns |= window_places(recording, windows)
    still_bad = marks[:, : 0 if repaired or preprocess.bank else len(rows)]
    columns["bad"] = still_bad[windows.event * recording.epoched]
    if repaired:
        recording = interpolated(recording, names, used)

    check_finite(recording, windows, sorted(used), names, sfreq)
    deviations, columns["trace"] = deviations_and_traces(recording, windows, rows, round(windows.seconds * sfreq))
    unvaried = np.flatnonzero(deviations.max(axis=0) == 0).tolist() if len(deviations) else []
    flat = [names[rows[i]] for i in unvaried]
    left_out = [] if chosen else [name for i, name in enumerate(names) if i not in rows]
    overlapping = not recording.epoched and windows_overlap(windows, sfreq)
    faults = restart_faults(recording, windows, used, steps, sfreq, trained_lead)

    return CutRecording(
        X=preprocessed_windows(recording, windows, used, steps, bands_and_rows, sfreq, target),
        sfreq=float(target),
        start=windows.start,
        labels=[classes[i] or "" for i in windows.event],
        event=windows.event,
        amplitude=amplitudes(deviations),
        columns=columns,
        origin=Origin(
            sfreq=float(sfreq),
            channels=names,
            electrodes=electrodes or tuple(names[row] for row in rows),
            named=recording.channels is not None or names[0] != "ch1",
            n_samples=recording.signal.shape[-1] if recording.epoched else None,
            start=recording.start,
            axes=recording.axes,
            flat=tuple(electrodes[i] for i in unvaried) if electrodes else tuple(flat),
            baseline_corrected=recording.baseline_corrected,
        ),
        dropped=windows.dropped,
        notes=_notes(recording, data, repaired, left_out, flat, overlapping),
        faults=tuple(faults),
    )


def output_channels(electrodes: tuple[str, ...], preprocess: PreprocessSettings) -> tuple[str, ...]:
    """Returns the names of the channels after preprocessing. A bank gives one for each band and electrode."""
    if not preprocess.bank:
        return electrodes
    bands = ["-".join("" if edge is None else f"{edge:g}" for edge in band) for band in preprocess.bank]
    return tuple(f"{name} {band} Hz" for band in bands for name in electrodes)


def window_tags(recording: Recording, windows: CutRecording, named: dict[str, str], clip: str) -> dict[str, np.ndarray]:
    """Returns the subject, session, run, part and clip of each window.

    The tags that the file's name gives, `named`, win over those in its content. `clip` identifies the recording.
    """
    tags = {}
    for tag in TAGS:
        inside = np.broadcast_to(np.asarray(recording.tags.get(tag, ""), str), len(recording.labels))[windows.event]
        tags[tag] = np.full(len(inside), named[tag]) if named.get(tag) else inside
    if "clip" in recording.tags:
        tags["clip"] = np.char.add(np.char.add(tags["session"], "/"), tags["clip"])
    else:
        tags["clip"] = np.char.add(f"{clip}#", windows.event.astype(str))
    return tags


def _notes(
    recording: Recording,
    data: DataSettings,
    repaired: list[str],
    left_out: list[str],
    flat: list[str],
    overlapping: bool,
) -> tuple[Note, ...]:
    """Returns the recording's own notes, followed by those on what cutting it has found."""
    notes = list(recording.notes)
    if repaired:
        sentence = f"Interpolated the channels {listing(repaired)}, which are marked as bad."
        notes.append(Note(Kind.INTERPOLATED_CHANNELS, sentence, channels=repaired))
    if recording.sfreq and data.sfreq and not np.isclose(recording.sfreq, data.sfreq):
        sentence = f"Used the stored rate of {recording.sfreq:g} Hz, not data.sfreq; preprocess.sfreq resamples."
        notes.append(Note(Kind.CONFLICTING_RATE, sentence, used=float(recording.sfreq), other=data.sfreq))
    if left_out:
        sentence = f"Left out the channels {listing(left_out, 300)}; data.channels chooses others."
        notes.append(Note(Kind.LEFT_OUT_CHANNELS, sentence, channels=left_out))
    if flat:
        sentence = f"Flat channels {listing(flat)}; data.channels can leave them out."
        notes.append(Note(Kind.FLAT_CHANNELS, sentence, channels=flat))
    if overlapping:
        sentence = "Windows of different trials overlap; check data.events and data.window."
        notes.append(Note(Kind.OVERLAPPING_WINDOWS, sentence))
    return tuple(notes)
