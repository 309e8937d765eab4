"""Makes recordings of the files, MNE objects and arrays that a decoder is given, read as its training files were."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eegjax.data.channels import tidy
from eegjax.data.datasets.patterns import has_label, label_in
from eegjax.data.datasets.sources import window_start
from eegjax.data.events.classes import census, classify, is_wanted, label_text
from eegjax.data.events.time_zero import labelled_by_name
from eegjax.data.formats.readers import FOLDERS, ending, read_file
from eegjax.data.in_memory import signals
from eegjax.data.loading.layout import Layout
from eegjax.data.recording import Recording, Request
from eegjax.data.settings import AXES, DataSettings
from eegjax.errors import UserError
from eegjax.notes import Kind, Note
from eegjax.wording import listing


def require_file(source: Any) -> str:
    """Returns the path as text, and refuses one that is no file."""
    if not (path := Path(name := os.fspath(source)).expanduser()).is_file() and ending(path) not in FOLDERS:
        raise UserError(f"{name} is not a file. Give the path of one recording.")
    return name


def read_like_training(name: str, layout: Layout, data: DataSettings) -> tuple[Iterable[Recording], DataSettings]:
    """Reads a file as the training files were, and returns its recordings and the settings that choose its events."""
    path = Path(name).expanduser()
    label = label_in(data.pattern, path.absolute()) if data.name == "files" else None
    label = "" if layout.source.labelled_by_table else label
    request = Request(
        replace(data, part="all"), False, layout.source.axes, label and label_text(label), layout.projectors
    )
    unwanted = label is not None and not is_wanted(label, data)
    return read_file(path, request), replace(data, events=None, classes=None) if unwanted else data


def mne_recording(source: Any, layout: Layout, data: DataSettings) -> Recording:
    """Returns MNE Epochs or a Raw as a recording, in the unit that brings it closest to the training data."""
    from eegjax.data.formats.mne_objects import from_mne

    recording = from_mne(source, data, layout.projectors)
    if layout.source.labelled_by_table or has_label(data.pattern):  # Its events are no classes.
        recording = recording if recording.epoched else labelled_by_name(recording, Request(data, False, label=""))
    # An object read from a file with a wrong header is in data.unit, and any other in volts.
    deviation = np.median(recording.signal[..., : layout.n_samples].std(axis=-1))
    gains = np.array([1e6, data.microvolts(1e6)])
    with np.errstate(all="ignore"):
        return replace(recording, gain=gains[np.abs(np.log(gains * deviation / layout.amplitude)).argmin()])


def array_recording(
    source: Any, layout: Layout, data: DataSettings, sfreq: float | None, channels: Sequence[str] | None
) -> Recording:
    """Returns an array as a recording of epochs, with its axes in the order that fits the training data best."""
    signal, origin = signals(source, or_one=True), layout.source
    rate = sfreq or origin.sfreq
    counts = {len(channels)} if channels is not None else {len(origin.channels), len(origin.electrodes)}
    lengths = {round(layout.n_samples / layout.sfreq * rate), round((origin.n_samples or 0) / origin.sfreq * rate)}
    readings = []
    for axes in (origin.axes, AXES):
        full = signal if signal.ndim == 3 else np.expand_dims(signal, axes.index("trial"))
        readings.append(full.transpose([axes.index(axis) for axis in AXES]))
    best = max(reversed(readings), key=lambda x: (x.shape[1] in counts, x.shape[2] in lengths, x is readings[0]))
    return Recording(best, None, None, ("",) * len(best), gain=data.microvolts(), start=origin.start)


def described(recording: Recording, layout: Layout, sfreq: float | None, channels: Sequence[str] | None) -> Recording:
    """Returns the recording with a rate and channel names: its own, the given ones, or those of the training files."""
    origin = layout.source
    counts = (len(origin.channels), len(origin.electrodes)) if channels is None else (len(channels),)
    if recording.channels is None and recording.signal.shape[-2] not in counts:
        recording = _only_eeg(recording)
    count = recording.signal.shape[-2]
    if sfreq is not None and not 0 < sfreq < np.inf:
        raise UserError(f"sfreq is {sfreq}. Give the rate in Hz.")
    names = recording.channels or (None if channels is None else tuple(map(str, channels)))
    if names is not None and len(names) != count:
        raise UserError(f"it has {count} channels, but {len(names)} names were given. Give each channel one name.")
    if names is not None and not origin.named and not set(origin.electrodes) <= set(names):
        # The training files had no names, so only the position can count.
        names = None
    elif names is None and not layout.one_order:
        raise UserError("the training files differed in their channel order, so give the names of these channels.")
    if names is None:
        names = next((known for known in (origin.channels, origin.electrodes) if len(known) == count), None)
    if names is None:
        raise UserError(
            f"it has {count} channels, but the decoder was trained on {len(origin.electrodes)}: "
            f"{listing(origin.electrodes, 70)}. Give these, as (trials, channels, samples)."
        )
    if recording.sfreq and sfreq and not np.isclose(recording.sfreq, sfreq, rtol=1e-3):
        raise UserError(f"it states a rate of {recording.sfreq:g} Hz, and sfreq is {sfreq:g}. Leave sfreq out.")
    given = None if channels is None else [tidy(str(name)).casefold() for name in channels]
    if recording.channels and given and given != [tidy(name).casefold() for name in recording.channels]:
        raise UserError(f"it names its channels {listing(recording.channels)}, unlike the given ones. Leave those out.")
    return replace(recording, sfreq=recording.sfreq or sfreq or origin.sfreq, channels=names)


def _only_eeg(recording: Recording) -> Recording:
    """Drops the channels that are no EEG, so that those of a file without names can be matched by position."""
    rows = [row for row, name in enumerate(recording.channel_names) if name not in recording.not_eeg]
    gain = np.broadcast_to(recording.gain, recording.signal.shape[-2])[rows]
    return replace(recording, signal=recording.signal[..., rows, :], gain=gain, not_eeg=())


def with_events(recording: Recording, layout: Layout, data: DataSettings) -> DataSettings:
    """Returns settings whose events are the decoder's classes, if nothing else names a continuous recording's cues."""
    unsaid = data.events is None and not recording.epoched and recording.classes is None
    return replace(data, events=layout.classes) if unsaid else data


def fitted(recording: Recording, layout: Layout, data: DataSettings, every_row: bool) -> tuple[Recording, DataSettings]:
    """Returns the recording and the settings under which `cut` gives windows of the trained length.

    With `every_row`, each epoch gives exactly one window, whatever its label and amplitude.
    """
    rate = recording.sfreq or layout.source.sfreq
    seconds, length = layout.n_samples / layout.sfreq, recording.signal.shape[-1]
    start = window_start(data, layout.source)
    settings = replace(data, window=(start, start + seconds), sfreq=None, channels=layout.source.electrodes)
    settings = with_events(recording, layout, settings)
    classes = classify(recording, settings)
    if not recording.epoched:
        if recording.labels and all(name is None for name in classes):
            raise UserError(
                f"no event fits {settings.events or recording.classes}. It holds: {census(recording.labels)}."
            )
        if recording.labels:
            return recording, settings
        onsets = np.arange(0, length - round(seconds * rate) + 1, round(seconds * rate))
        note = Note(
            Kind.CONSECUTIVE_WINDOWS,
            f"There are no events, so the recording was cut into consecutive windows of {seconds:g} s.",
        )
        tiled = replace(recording, labels=("",) * len(onsets), onsets=onsets, durations=None, tags={}).noted(note)
        return tiled, replace(settings, window=(0.0, seconds), stride=None, end_events=None)

    if every_row or all(name is None for name in classes):
        recording = replace(recording, labels=tuple(name or "" for name in classes), classes=None)
        settings = replace(settings, events=None, classes=None)
    if every_row:
        settings = replace(settings, reject=None, stride=None)
    whole = round((layout.source.n_samples or 0) / layout.source.sfreq * rate)
    if length == round(seconds * rate):
        recording = replace(recording, start=start)
    elif (
        length != whole and not settings.stride and not any(recording.labels) and recording.start == layout.source.start
    ):
        raise UserError(
            f"its trials have {length} samples, but the decoder takes {seconds:g} s, which is "
            f"{round(seconds * rate)} samples at {rate:g} Hz. Cut them, or give their sfreq."
        )
    return recording, settings
