"""Cuts one recording into preprocessed windows. Training and prediction share this path."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Float32, Int

from eegjax.data.channels import eeg_channels, eye_channels, find_channels, name_channels
from eegjax.data.events.classes import classify
from eegjax.data.loading.apply_steps import check_size, plan_steps, preprocessed_windows
from eegjax.data.loading.as_recorded import (
    check_finite,
    deviations_and_traces,
    window_checksums,
    window_places,
    windows_overlap,
)
from eegjax.data.loading.controls import control_features
from eegjax.data.loading.cut_notes import amplitude_notes, cutting_notes, marked_notes
from eegjax.data.loading.mixing import bad_marks, interpolations, mixed, removals
from eegjax.data.loading.rejection import HGD_REJECTION_WINDOW, filtered_peaks, recorded_peaks
from eegjax.data.loading.restarts import bare_window_notes, restart_faults
from eegjax.data.loading.windows import place_windows
from eegjax.data.recording import Recording
from eegjax.data.settings import TAGS, DataSettings
from eegjax.data.trials import Origin
from eegjax.data.units import amplitudes
from eegjax.errors import UserError
from eegjax.notes import Note
from eegjax.preprocess.cleaning import Components
from eegjax.preprocess.settings import PreprocessSettings
from eegjax.wording import listing

PICK_SHARED = "Set data.channels=common to use the channels that all files have, or name some."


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
    icas: Sequence[Components | None] = (),
) -> CutRecording:
    """Picks the channels, places the windows, runs the preprocessing steps, and returns the windows.

    `electrodes` default to those that `data` asks for, and the rate `target` to the recording's own. `remedy` ends the
    error for a missing channel. For a decoder, `trained_lead` is the seconds of signal before its training windows.
    `icas` has the components to remove from each epoch. A continuous recording is one epoch.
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
    eog = _eog_rows(recording, names, preprocess)
    used, steps = plan_steps(preprocess, names, rows, eog, sfreq, target)

    classes = classify(recording, data)
    events = [i for i, name in enumerate(classes) if name is not None]
    windows = place_windows(recording, sfreq, events, data)
    bands_and_rows = len(preprocess.bank or [None]), len(rows) + len(eog)
    check_size(windows, bands_and_rows, target)

    scalp = [*rows, *used[len(rows) + len(eog) :]]
    marks, repairs = bad_marks(recording, scalp), preprocess.bad_channels != "keep"
    repaired = marks if repairs else marks[:, :0]
    columns = window_checksums(recording, windows, scalp, repaired) | window_places(recording, windows)
    columns["bad"] = marks[windows.event * recording.epoched, : len(rows)]
    recording = mixed(recording, [*removals(icas, names), *interpolations(repaired, names, scalp)])

    check_finite(recording, windows, sorted(used), names, sfreq)
    deviations, columns["trace"] = deviations_and_traces(recording, windows, rows, round(windows.seconds * sfreq))
    if trained_lead is None:  # A decoder's new trials need no controls.
        columns |= control_features(recording, windows, names, rows, sfreq)
    unvaried = np.flatnonzero(deviations.max(axis=0) == 0).tolist() if len(deviations) else []
    flat = [names[rows[i]] for i in unvaried]
    left_out = [] if chosen else [name for i, name in enumerate(names) if i not in rows + eog]
    overlapping = not recording.epoched and windows_overlap(windows, sfreq)
    faults = restart_faults(recording, windows, used, steps, sfreq, trained_lead)

    X = filtered = preprocessed_windows(recording, windows, used, steps, bands_and_rows, sfreq, target)
    if data.reject and data.reject_on == "recorded":
        hgd = data.name == "hgd"
        judged = [row for row, name in enumerate(names) if name in eeg] if hgd else rows
        peaks = recorded_peaks(recording, windows, judged, sfreq, HGD_REJECTION_WINDOW if hgd else None)
        columns |= _peak_columns(peaks, [names[row] for row in judged])
    elif data.reject:
        if preprocess != preprocess.in_microvolts:
            _, filters = plan_steps(preprocess.in_microvolts, names, rows, eog, sfreq, target)
            filtered = preprocessed_windows(recording, windows, used, filters, bands_and_rows, sfreq, target)
        columns |= _peak_columns(filtered_peaks(filtered[:, :, : len(rows)]), [names[row] for row in rows])
    columns |= {"deviation": deviations.astype(np.float32), "eog": _stacked_bands(X[:, :, len(rows) :])}

    return CutRecording(
        X=_stacked_bands(X[:, :, : len(rows)]),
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
            eog=tuple(names[row] for row in eog),
            projection=recording.projection,
        ),
        dropped=windows.dropped,
        notes=(
            *marked_notes(repaired, [names[row] for row in scalp], preprocess),
            *cutting_notes(recording, data, left_out, overlapping),
            *bare_window_notes(recording, steps, sfreq, trained_lead),
            *amplitude_notes(deviations, [names[row] for row in rows]),
        ),
        faults=tuple(faults),
    )


def _eog_rows(recording: Recording, names: tuple[str, ...], preprocess: PreprocessSettings) -> list[int]:
    """Returns the rows of the channels that preprocess.eog asks for."""
    wanted = preprocess.eog or ()
    if wanted == ("all",) and not (wanted := tuple(sorted(eye_channels(names, recording.eog), key=str.casefold))):
        raise UserError(f"none of its channels looks like EOG: {listing(names, 70)}. Name some in preprocess.eog.")
    return list(find_channels(wanted, names, "Regressing the eyes out needs every channel of preprocess.eog."))


def _peak_columns(peaks: Float[np.ndarray, "window row"], names: list[str]) -> dict[str, np.ndarray]:
    return {"peak": peaks.max(axis=1), "peak_channel": np.array(names)[peaks.argmax(axis=1)]}


def _stacked_bands(x: Float32[np.ndarray, "window band row time"]) -> Float32[np.ndarray, "window _channel time"]:
    return np.ascontiguousarray(x).reshape(len(x), x.shape[1] * x.shape[2], x.shape[3])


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
