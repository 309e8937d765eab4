"""Reads plain arrays from an .npz or .mat file, as epochs or as a continuous recording."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eegjax.data.channels import MOST_CHANNELS
from eegjax.data.events.classes import label_text, label_texts, stretches
from eegjax.data.events.markers import ANNOTATED, BESIDE, channel_markers, field_markers, with_events
from eegjax.data.events.time_zero import from_cue
from eegjax.data.events.triggers import without_false_cues
from eegjax.data.formats.event_tables import markers_beside
from eegjax.data.formats.ragged import end_to_end, ragged_trials
from eegjax.data.formats.readers import stem
from eegjax.data.formats.variables import (
    CHANNELS,
    TAG_NAMES,
    bare_name,
    channel_names,
    class_names,
    find_variable,
    flattened,
    label_values,
    label_variable,
    no_labels,
    part_of,
    plain_array,
    scalar_of,
    signal_variable,
    stored_rate,
    time_vector,
    values_of,
)
from eegjax.data.recording import Events, Markers, Recording, Request
from eegjax.data.screening import with_counted_gaps
from eegjax.data.settings import AXES
from eegjax.data.timing.clock import read_clock
from eegjax.data.timing.stamps import device_rate, ticks_per_second
from eegjax.data.units import microvolts_per
from eegjax.errors import UserError
from eegjax.notes import Kind, Note

USUAL_AXES = (AXES, ("trial", "time", "channel"), ("time", "channel", "trial"), ("channel", "time", "trial"))
LATEST_START = 60.0


def array_recordings(variables: Mapping[str, Any], path: Path, request: Request) -> Iterator[Recording]:
    """Yields one recording, or two if the file holds both `X_train` and `X_test`."""
    arrays, ragged = dict(flattened(variables)), ragged_trials(variables)
    # Until their labels are found, trials of different lengths stand in as epochs without samples of their own.
    arrays |= {name: np.broadcast_to(0.0, (len(own), *own[0].shape)) for name, own in ragged.items()}
    parts = {part_of(name) for name, array in arrays.items() if array.ndim >= 3}
    if request.data.signal_key is not None or not parts >= {"train", "test"}:
        yield _recording(arrays, ragged, path, request, "")
        return
    for part in ("train", "test"):
        own = {name: x for name, x in arrays.items() if part_of(name) in (part, "")}
        yield _recording(own, ragged, path, request, part)


def infer_axes(
    shape: tuple[int, ...], n_trials: int | None, n_channels: int | None, n_times: int | None
) -> tuple[str, ...]:
    """Returns the one order of axes that fits these sizes. Without channel names, time is the clearly longer axis."""
    readings = {axes: dict(zip(axes, shape, strict=True)) for axes in itertools.permutations(AXES)}
    if n_trials is not None and n_trials not in shape:
        raise UserError(f"it has {n_trials} labels for signals of shape {shape}. Give each trial one label.")
    fitting = [
        axes
        for axes, size in readings.items()
        if (size["trial"] == n_trials if n_trials is not None else axes in USUAL_AXES)
        and n_channels in (None, size["channel"])
    ]
    if not fitting:
        raise UserError(f"it names {n_channels} channels for signals of shape {shape}. Give each channel one name.")
    timed = [axes for axes in fitting if readings[axes]["time"] == n_times]
    likely = timed or [
        axes
        for axes in fitting
        if n_channels
        or readings[axes]["channel"] <= readings[axes]["time"]
        or readings[axes]["channel"] <= min(MOST_CHANNELS, 2 * readings[axes]["time"] - 1)
    ]
    if n_trials is None:
        likely = [axes for axes in likely if timed or readings[axes]["time"] == max(shape)][:1]
    if len(likely) == 1 and likely[0] in USUAL_AXES:
        return likely[0]
    options = " or ".join(f"({','.join(axes)})" for axes in likely or fitting)
    raise UserError(f"with {n_trials} labels, the shape {shape} leaves the axes in doubt. Set data.axes to {options}.")


def _recording(
    arrays: dict[str, np.ndarray], ragged: Mapping[str, list[np.ndarray]], path: Path, request: Request, part: str
) -> Recording:
    """Finds the signals among the arrays, and returns them as a continuous recording or else as epochs."""
    data = request.data
    signal_name = signal_variable(arrays, data.signal_key)
    signal = plain_array(arrays, signal_name)
    if signal.ndim > 3:
        signal = signal.squeeze()
    if signal.ndim not in (2, 3) or signal.dtype.kind not in "fiu" or not signal.size:
        raise UserError(
            f"'{signal_name}' holds {signal.dtype} of shape {signal.shape}. "
            "Save real numbers of shape (trials, channels, samples), or set data.signal_key."
        )
    others = {name: array for name, array in arrays.items() if name != signal_name}
    channels = channel_names(others, signal.shape)
    units = [microvolts_per(label_text(unit)) or 1.0 for unit in values_of(others, ("unit", "units", "chanunit"))]
    per_channel = channels and len(units) == len(channels) and len(set(units)) > 1
    gain = np.array([*map(data.microvolts, units)]) if per_channel else data.microvolts(units[0] if units else 1.0)
    recording = Recording(signal, stored_rate(others), channels, (), gain=gain)
    if signal.ndim == 2:
        channels_in_rows = (
            len(signal) == len(channels) if channels and len(channels) in signal.shape else len(signal) < len(signal.T)
        )
        recording = replace(recording, signal=signal if channels_in_rows else signal.T)
        if (continuous := _continuous(recording, others, part_of(signal_name), path, request)) is not None:
            return continuous
    tags = {"part": part} if part else {}
    if trials := ragged.get(signal_name):
        epochs = _epochs(recording, others, part_of(signal_name), replace(request, data=replace(data, axes=AXES)), tags)
        return end_to_end(epochs, trials, np.full(len(trials), epochs.start), request)
    try:
        return _epochs(recording, others, part_of(signal_name), request, tags)
    except UserError as error:
        if signal.ndim > 2:
            raise
        advice = f"put a table of events beside it, as {stem(path)}_events.csv with 'sample' and 'label'"
        raise UserError(f"{error} If it is a continuous recording, {advice}.") from None


def _continuous(
    recording: Recording, others: dict[str, np.ndarray], part: str, path: Path, request: Request
) -> Recording | None:
    """Returns a matrix of signals as a continuous recording with its events, or None if nothing marks events in it."""
    data, (n_channels, length) = request.data, recording.signal.shape
    if n_channels != len(recording.channels or recording.signal):
        return None
    along = {name: array for name, array in others.items() if length in array.shape and array.ndim <= 2}
    name = label_variable(along, data.label_key, part, length)
    times, clock, rate = time_vector(others, length), None, recording.sfreq or data.sfreq
    if times is not None and (ticks := ticks_per_second(times, rate)):
        clock = read_clock(list(recording.signal), times / ticks, rate=rate)
        recording = clock.applied_to(replace(recording, sfreq=recording.sfreq or (None if rate else clock.rate)))
    markers = [*markers_beside(recording, path, request, clock), *channel_markers(recording, request)]
    if name is not None:
        values = without_false_cues(bare_name(name), label_values(plain_array(others, name), name), rate, data)
        events = Events(*stretches(values if clock is None else values[clock.kept]))
        markers.append(Markers(name, lambda: events, ANNOTATED, (name.rsplit(".", 1)[-1],)))
    elif all(each.rank != BESIDE for each in markers) and label_variable(others, data.label_key, part, 1, n_channels):
        return None
    if not any(each.rank is not None or each.name == data.label_key for each in markers):
        return None
    return with_events(recording if recording.gaps else with_counted_gaps(recording), markers, request)


def _epochs(
    recording: Recording, others: dict[str, np.ndarray], part: str, request: Request, tags: dict[str, Any]
) -> Recording:
    """Returns the signals as epochs, with the labels and tags that the other arrays hold."""
    data, signal, channels = request.data, recording.signal, recording.channels
    label_name = label_variable(others, data.label_key, part, *signal.shape, 1)
    if label_name is None and (request.needs_labels or (request.labelled and data.label_key)):
        raise no_labels(others, data.label_key)
    values = label_values(plain_array(others, label_name), label_name) if label_name else None
    others.pop(label_name or "", None)
    if signal.ndim == 2:  # MATLAB files lose axes of length one: this is one trial, or one channel.
        signal, axes = signal[None] if values is None or len(values) == 1 else signal[:, None], AXES
    else:
        count = None if values is None else len(values)
        length = next((size for size in sorted(signal.shape)[::-1] if time_vector(others, size) is not None), None)
        named = len(channels) if channels else None
        try:
            axes = data.axes or (None if count else request.axes) or infer_axes(signal.shape, count, named, length)
        except UserError:
            if request.axes is None:
                raise
            axes = request.axes
        signal = signal.transpose([axes.index(axis) for axis in AXES])
    if values is not None and len(values) != len(signal):
        raise UserError(f"it has {len(values)} labels for {len(signal)} trials. Give each trial one label.")
    if channels and len(channels) != signal.shape[1]:
        raise UserError(f"it names {len(channels)} channels but holds {signal.shape[1]}. Check data.axes.")
    labels = ("",) * len(signal) if values is None else label_texts(values)
    if blank := [i for i, label in enumerate(labels) if label.lower() in ("", "nan")]:
        if request.needs_labels:
            raise UserError(f"the label of trial {blank[0] + 1} is NaN or empty. Label that trial, or remove it.")
        labels = tuple("" if label.lower() == "nan" else label for label in labels)
    names = class_names(others, labels)
    for tag, keys in TAG_NAMES.items():
        if (name := find_variable(others, keys)) and others[name].size == len(signal) > 1:
            tags[tag] = np.array([label_text(value) for value in others[name].ravel()])
    per_trial = {name: array.ravel() for name, array in others.items() if array.size == len(signal) > 1}
    epochs = replace(
        recording,
        signal=signal,
        labels=tuple(names.get(label, label) for label in labels),
        aliases={name: code for code, name in names.items()},
        tags=tags,
        axes=axes,
        markers=tuple(field_markers({name: x for name, x in per_trial.items() if bare_name(name) not in CHANNELS})),
    )
    return _with_time_axis(epochs, others, data.sfreq)


def _with_time_axis(epochs: Recording, others: Mapping[str, np.ndarray], given_rate: float | None) -> Recording:
    """Sets the start of the epochs, and if need be their rate, from a time vector or a stated `tmin`."""
    stated, rate = scalar_of(others, ("tmin", "xmin")), epochs.sfreq or given_rate
    times = time_vector(others, epochs.signal.shape[-1])
    if times is None or (ticks := ticks_per_second(times, rate)) is None:
        return replace(epochs, start=float(stated or 0))
    measured = device_rate(np.ptp(times) / ticks / (len(times) - 1))
    if rate and abs(measured / rate - 1) > 0.05:
        return replace(epochs, start=float(stated or 0)).noted(
            Note(
                Kind.CONFLICTING_RATE,
                f"Its time axis suggests {measured:g} Hz, and was not used.",
                used=float(rate),
                other=float(measured),
            )
        )
    # A time axis that starts so late is that of the whole recording.
    start = from_cue(times[0] / ticks, rate or measured) if times[0] / ticks < LATEST_START else 0.0
    epochs = replace(
        epochs, sfreq=epochs.sfreq or (None if rate else measured), start=float(start if stated is None else stated)
    )
    if abs(epochs.start - start) * measured > 1.5:
        return epochs.noted(
            Note(
                Kind.TIME_ZERO,
                f"Used the stated start of {epochs.start:g} s, though its time axis starts at {start:g} s.",
            )
        )
    return epochs
