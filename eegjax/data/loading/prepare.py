"""Preprocesses new data for a trained decoder in the same way as its training data."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eegjax.data.channels import find_channels, has_channel
from eegjax.data.cleaning.fitting import clean_signals
from eegjax.data.cleaning.ica import read_ica
from eegjax.data.datasets.sources import window_start, with_defaults
from eegjax.data.events.classes import class_index
from eegjax.data.in_memory import is_mne
from eegjax.data.loading.cut import CutRecording, cut, window_tags
from eegjax.data.loading.given import as_recording, rows_in_source
from eegjax.data.loading.layout import (
    NEEDS_CHANNELS,
    Layout,
    require_like_baseline,
    unlike_amplitude,
)
from eegjax.data.loading.load import read_trials
from eegjax.data.loading.mixing import mixed, removals
from eegjax.data.loading.new_recordings import (
    array_recording,
    described,
    fitted,
    mne_recording,
    read_like_training,
    require_file,
)
from eegjax.data.loading.rejection import without_rejected
from eegjax.data.loading.windows import dropped_note
from eegjax.data.recording import Recording, blaming
from eegjax.data.settings import TAGS, DataSettings
from eegjax.data.trials import Trials
from eegjax.errors import UserError
from eegjax.notes import Kind, Note
from eegjax.preprocess.settings import PreprocessSettings
from eegjax.wording import listing


def prepare(
    source: Any,
    layout: Layout,
    data: DataSettings,
    preprocess: PreprocessSettings,
    sfreq: float | None = None,
    channels: Sequence[str] | None = None,
) -> Trials:
    """Returns the preprocessed trials of an array, Trials, MNE Epochs, an MNE Raw or a file.

    `sfreq` and `channels` describe a source that does not state them; they default to the training files'. An array or
    Epochs gives one trial per row. Files and Raw are cut, chosen and rejected as in training.
    """
    if isinstance(source, Trials) and not len(source):
        raise UserError("There are no trials to work on. Give at least one.")
    preprocess = replace(preprocess, eog=layout.source.eog or None)
    trials = _from_its_files(source, layout, preprocess) if isinstance(source, Trials) else None
    if trials is None:
        trials = _cut_like_training(source, layout, with_defaults(data), preprocess, sfreq, channels)
    if not layout.cleaning:
        return trials
    cleanings = dict.fromkeys(trials.subjects, layout.cleaning)
    return replace(trials, X=clean_signals(trials, np.arange(len(trials)), cleanings))


def _from_its_files(given: Trials, layout: Layout, preprocess: PreprocessSettings) -> Trials | None:
    """Preprocesses trials that `load_trials` gave from their files, if those are read as the decoder needs them."""
    if not given.source or (rows := rows_in_source(given)[0]) is None:
        return None
    if layout.ica and not all(layout.ica.equals(read_ica(preprocess.ica or "", name)) for name in given.subjects):
        return None
    read = read_trials(given.source, preprocess)
    if (given.classes, read.channels, read.X.shape[-1]) != (layout.classes, layout.channels, layout.n_samples):
        return None
    return replace(read.take(rows), y=given.y, classes=given.classes, notes=())


def _cut_like_training(
    source: Any,
    layout: Layout,
    data: DataSettings,
    preprocess: PreprocessSettings,
    sfreq: float | None,
    channels: Sequence[str] | None,
) -> Trials:
    is_file = isinstance(source, str | os.PathLike)
    name = require_file(source) if is_file else "The input"
    cuts, tags = [], []
    with blaming(name):
        if is_file:
            recordings, data = read_like_training(name, layout, data)
        elif isinstance(source, Trials):
            recordings, data = [as_recording(source, preprocess)], replace(data, events=None, classes=None)
        elif is_mne(source):
            recordings = [mne_recording(source, layout, data)]
        else:
            recordings = [array_recording(source, layout, data, sfreq, channels)]
        for number, recording in enumerate(recordings):
            recording = described(recording, layout, sfreq, channels)
            recording, settings = fitted(recording, layout, data, every_row=not is_file and recording.epoched)
            if is_file or is_mne(source):
                require_like_baseline(layout, preprocess, recording.baseline_corrected)
            lead = _training_lead(layout, data)
            icas = [layout.ica] * recording.n_epochs
            recording = _with_known_marks(_projected(recording, layout), layout, preprocess)
            electrodes = layout.source.electrodes
            windows = cut(recording, settings, preprocess, electrodes, layout.sfreq, NEEDS_CHANNELS, lead, icas)
            if windows.faults:
                fault = windows.faults[0]
                raise UserError(f"{fault[0].lower()}{fault[1:]}.")
            cuts.append(windows)
            tags.append(window_tags(recording, windows, {}, str(number)))
        return without_rejected(_join(cuts, tags, layout, data), data, needs_every_class=False)


def _projected(recording: Recording, layout: Layout) -> Recording:
    """Applies the training files' projectors to a recording that has none pending, but has all of their channels.

    It does no harm if they have been applied before.
    """
    projection, names = layout.source.projection, recording.channel_names
    if recording.projection or not projection or not all(has_channel(name, names) for name in projection.channels):
        return recording
    return mixed(recording, removals([projection] * recording.n_epochs, names))


def _with_known_marks(recording: Recording, layout: Layout, preprocess: PreprocessSettings) -> Recording:
    """Marks the channels that the decoder repairs as bad, so that no NaN or peak on them counts.

    Linear steps give the same trials either way. After any other, only the order of training does.
    """
    if not layout.cleaning.bad or preprocess != preprocess.in_microvolts:
        return recording
    rows = np.array(find_channels(layout.source.electrodes, recording.channel_names, NEEDS_CHANNELS))
    known = np.isin(np.arange(recording.signal.shape[-2]), rows[list(layout.cleaning.bad)])
    return replace(recording, bad_channels=recording.bad_channels | known)


def _training_lead(layout: Layout, data: DataSettings) -> float:
    """Returns the seconds of signal that the training windows had before them."""
    return window_start(data, layout.source) - layout.source.start if layout.source.n_samples else np.inf


def _join(cuts: list[CutRecording], tags: list[dict[str, np.ndarray]], layout: Layout, data: DataSettings) -> Trials:
    """Joins the windows of all recordings into trials with the decoder's classes, and checks their amplitude."""
    dropped = [f"{count} trials that {reason}" for each in cuts for reason, count in each.dropped.items()]
    labels = [label for each in cuts for label in each.labels]
    if not labels:
        cause = f"it has only {listing(dropped)}" if dropped else "it is shorter than one window"
        raise UserError(f"{cause}. Give a recording with whole trials.")
    amplitudes = np.concatenate([each.amplitude for each in cuts])
    if unlike := unlike_amplitude(float(np.median(amplitudes)), layout):
        raise UserError(
            f"its amplitude is {unlike}. "
            f"Check the units: arrays are taken to be in {data.unit or 'microvolts'}, and MNE objects in volts."
        )
    index = {label: class_index(layout.classes, label) for label in set(labels)}
    repaired = tuple(layout.source.electrodes[row] for row in layout.cleaning.bad)
    notes = [note for each in cuts for note in each.notes if not _concerns_only(note, repaired)]
    notes += [dropped_note(n, reason) for each in cuts for reason, n in each.dropped.items()]
    if foreign := sorted(label for label, place in index.items() if label and place < 0):
        sentence = f"The labels {listing(foreign)} are not among the decoder's classes, and count as unknown."
        notes.append(Note(Kind.UNKNOWN_LABELS, sentence, labels=foreign))
    columns: dict[str, Any] = {tag: np.concatenate([each[tag] for each in tags]) for tag in TAGS}
    for name in cuts[0].columns.keys() & {"checksum", "cue_checksum", "peak", "peak_channel", "eog"}:
        columns[name] = np.concatenate([each.columns[name] for each in cuts])
    return Trials(
        np.concatenate([each.X for each in cuts]) if len(cuts) > 1 else cuts[0].X,
        np.array([index[label] for label in labels], np.int32),
        layout.sfreq,
        layout.channels,
        layout.classes,
        amplitude=amplitudes,
        origins=(cuts[0].origin,),
        notes=tuple(dict.fromkeys(notes)),
        start=cuts[0].start,
        **columns,
    )


def _concerns_only(note: Note, repaired: tuple[str, ...]) -> bool:
    """Tells whether the note is about bad channels that the decoder always repairs, which is no news."""
    is_about_channels = note.kind in (Kind.INTERPOLATED_CHANNELS, Kind.FLAT_CHANNELS, Kind.LOUD_CHANNELS)
    return is_about_channels and all(has_channel(name, repaired) for name in note.facts["channels"])
