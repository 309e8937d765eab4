"""Preprocesses new data for a trained decoder in the same way as its training data."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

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
from eegjax.data.loading.new_recordings import (
    array_recording,
    described,
    fitted,
    mne_recording,
    read_like_training,
    require_file,
)
from eegjax.data.loading.windows import dropped_note
from eegjax.data.recording import blaming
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
    if isinstance(source, Trials) and source.source and (rows := rows_in_source(source)[0]) is not None:
        read = read_trials(source.source, preprocess)
        if (source.classes, read.channels, read.X.shape[-1]) == (layout.classes, layout.channels, layout.n_samples):
            return replace(read.take(rows), y=source.y, classes=source.classes, notes=())
    data = with_defaults(data)
    is_file = isinstance(source, str | os.PathLike)
    name = require_file(source) if is_file else "The input"
    cuts, tags = [], []
    with blaming(name):
        if is_file:
            recordings, data = read_like_training(name, layout, data)
        elif isinstance(source, Trials):
            recordings, data = [as_recording(source)], replace(data, events=None, classes=None)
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
            windows = cut(recording, settings, preprocess, layout.source.electrodes, layout.sfreq, NEEDS_CHANNELS, lead)
            if windows.faults:
                fault = windows.faults[0]
                raise UserError(f"{fault[0].lower()}{fault[1:]}.")
            cuts.append(windows)
            tags.append(window_tags(recording, windows, {}, str(number)))
        return _join(cuts, tags, layout, data)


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
    notes = [note for each in cuts for note in each.notes]
    notes += [dropped_note(n, reason) for each in cuts for reason, n in each.dropped.items()]
    if foreign := sorted(label for label, place in index.items() if label and place < 0):
        sentence = f"The labels {listing(foreign)} are not among the decoder's classes, and count as unknown."
        notes.append(Note(Kind.UNKNOWN_LABELS, sentence, labels=foreign))
    return Trials(
        np.concatenate([each.X for each in cuts]) if len(cuts) > 1 else cuts[0].X,
        np.array([index[label] for label in labels], np.int32),
        layout.sfreq,
        layout.channels,
        layout.classes,
        amplitude=amplitudes,
        checksum=np.concatenate([each.columns["checksum"] for each in cuts]),
        cue_checksum=np.concatenate([each.columns["cue_checksum"] for each in cuts]),
        origins=(cuts[0].origin,),
        notes=tuple(dict.fromkeys(notes)),
        start=cuts[0].start,
        **{tag: np.concatenate([each[tag] for each in tags]) for tag in TAGS},  # type: ignore[arg-type]
    )
