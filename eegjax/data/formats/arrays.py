"""Recognising signals, labels, rate and axis order among the variables of an .npz or .mat file."""

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from eegjax.data.channels import is_scalp_site, tidy
from eegjax.data.clock import read_clock
from eegjax.data.events import label_text, stretches
from eegjax.data.formats.event_tables import markers_beside
from eegjax.data.markers import ANNOTATED, channel_markers, field_markers, with_events
from eegjax.data.recording import Events, Markers, Recording, Request
from eegjax.data.screening import with_counted_gaps
from eegjax.data.settings import AXES
from eegjax.data.stamps import device_rate, ticks_per_second
from eegjax.data.time_zero import from_cue
from eegjax.data.units import microvolts_per
from eegjax.errors import UserError
from eegjax.wording import listing

# Compared in lower case, without punctuation and without "train" or "test".
SIGNALS = ("x", "data", "eeg", "eegdata", "signal", "signals", "epochs", "trials", "rawdata", "samples")
LABELS = ("y", "label", "labels", "classlabel", "classlabels", "target", "targets", "truelabel", "truelabels")
OTHER_LABELS = ("class", "classes", "condition", "conditions", "events", "markers", "marker")
RATES = ("sfreq", "fs", "srate", "samplingrate", "samplerate", "samplingfrequency", "fsample", "sr", "rate", "freq")
CHANNELS = ("channels", "chnames", "channelnames", "channames", "chanlabels", "chan", "chans", "clab", "electrodes")
CLASS_NAMES = ("classnames", "labelnames", "targetnames", "classes")
TAG_NAMES = {
    "subject": ("subject", "subjects", "subjectid"),
    "session": ("session", "sessions"),
    "run": ("run", "runs"),
    "clip": ("clip", "clips", "group", "groups"),
}
TIMES = re.compile(r"t|t?times?(stamps?|vec|vector|axis|points|s|ms|sec)?|t(vec|axis|s|ms)")
LATEST_START = 60.0
USUAL_AXES = (AXES, ("trial", "time", "channel"), ("time", "channel", "trial"), ("channel", "time", "trial"))
MOST_CHANNELS = 256
#: Stands for a variable that only unpickling could read.
PICKLED = np.array(None)


def array_recordings(variables: Mapping[str, Any], path: Path, request: Request) -> Iterator[Recording]:
    """One recording, or two if the file holds both `X_train` and `X_test`."""
    arrays = dict(_flatten(variables))
    parts = {_part(name) for name, array in arrays.items() if array.ndim >= 3}
    if request.data.signal_key is not None or not parts >= {"train", "test"}:
        yield _recording(arrays, path, request, "")
        return
    for part in ("train", "test"):
        yield _recording({name: x for name, x in arrays.items() if _part(name) in (part, "")}, path, request, part)


def infer_axes(
    shape: tuple[int, ...], n_trials: int | None, n_channels: int | None, n_times: int | None
) -> tuple[str, ...]:
    """The one order that fits. Without channel names, time is the axis that is clearly the longer."""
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


def _recording(arrays: dict[str, np.ndarray], path: Path, request: Request, part: str) -> Recording:
    data = request.data
    signal_name = _signal_name(arrays, data.signal_key)
    signal = _plain(arrays, signal_name)
    if signal.ndim > 3:
        signal = signal.squeeze()
    if signal.ndim not in (2, 3) or signal.dtype.kind not in "fiu" or not signal.size:
        raise UserError(
            f"'{signal_name}' holds {signal.dtype} of shape {signal.shape}. "
            "Save real numbers of shape (trials, channels, samples), or set data.signal_key."
        )
    others = {name: array for name, array in arrays.items() if name != signal_name}
    channels = _channel_names(others, signal.shape)
    units = [microvolts_per(label_text(unit)) or 1.0 for unit in _values(others, ("unit", "units", "chanunit"))]
    per_channel = channels and len(units) == len(channels) and len(set(units)) > 1
    gain = np.array([*map(data.microvolts, units)]) if per_channel else data.microvolts(units[0] if units else 1.0)
    recording = Recording(signal, _rate(others), channels, (), gain=gain)
    if signal.ndim == 2:
        lying = (
            len(signal) == len(channels) if channels and len(channels) in signal.shape else len(signal) < len(signal.T)
        )
        recording = replace(recording, signal=signal if lying else signal.T)
        if (continuous := _continuous(recording, others, _part(signal_name), path, request)) is not None:
            return continuous
    return _epochs(recording, others, _part(signal_name), request, {"part": part} if part else {})


def _continuous(
    recording: Recording, others: dict[str, np.ndarray], part: str, path: Path, request: Request
) -> Recording | None:
    """None if nothing marks events in it."""
    data, (n_channels, length) = request.data, recording.signal.shape
    if n_channels != len(recording.channels or recording.signal):
        return None
    along = {name: array for name, array in others.items() if length in array.shape and array.ndim <= 2}
    name = _label_name(along, data.label_key, part, length)
    times, clock, rate = _times(others, length), None, recording.sfreq or data.sfreq
    if times is not None and (ticks := ticks_per_second(times, rate)):
        clock = read_clock(list(recording.signal), times / ticks, rate=rate)
        recording = clock.applied_to(replace(recording, sfreq=recording.sfreq or (None if rate else clock.rate)))
    markers = [*markers_beside(recording, path, request, clock), *channel_markers(recording, request)]
    if name is not None:
        values = label_values(_plain(others, name), name)
        events = Events(*stretches(values if clock is None else values[clock.kept]))
        markers.append(Markers(name, lambda: events, ANNOTATED, (name.rsplit(".", 1)[-1],)))
    elif _label_name(others, data.label_key, part, 1, n_channels):
        return None
    if not any(each.rank is not None or each.name == data.label_key for each in markers):
        return None
    recording = with_events(recording, markers, request)
    return recording if recording.gaps else with_counted_gaps(recording)


def _epochs(
    recording: Recording, others: dict[str, np.ndarray], part: str, request: Request, tags: dict[str, Any]
) -> Recording:
    data, signal, channels = request.data, recording.signal, recording.channels
    label_name = _label_name(others, data.label_key, part, *signal.shape, 1)
    if label_name is None and (request.needs_labels or (request.labelled and data.label_key)):
        raise _no_labels(others, data.label_key, signal.ndim)
    values = label_values(_plain(others, label_name), label_name) if label_name else None
    others.pop(label_name or "", None)
    if signal.ndim == 2:  # MATLAB files lose axes of length one: this is one trial, or one channel.
        signal, axes = signal[None] if values is None or len(values) == 1 else signal[:, None], AXES
    else:
        count = None if values is None else len(values)
        length = next((size for size in sorted(signal.shape)[::-1] if _times(others, size) is not None), None)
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
    labels = ("",) * len(signal) if values is None else tuple(map(label_text, values))
    if blank := [i for i, label in enumerate(labels) if label.lower() in ("", "nan")]:
        if request.needs_labels:
            raise UserError(f"the label of trial {blank[0] + 1} is NaN or empty. Label that trial, or remove it.")
        labels = tuple("" if label.lower() == "nan" else label for label in labels)
    names = _class_names(others, labels)
    for tag, keys in TAG_NAMES.items():
        if (name := _find(others, keys)) and others[name].size == len(signal) > 1:
            tags[tag] = np.array([label_text(value) for value in others[name].ravel()])
    per_trial = {name: array.ravel() for name, array in others.items() if array.size == len(signal) > 1}
    epochs = replace(
        recording,
        signal=signal,
        labels=tuple(names.get(label, label) for label in labels),
        aliases={name: code for code, name in names.items()},
        tags=tags,
        axes=axes,
        markers=tuple(field_markers({name: x for name, x in per_trial.items() if _bare(name) not in CHANNELS})),
    )
    return _with_time_axis(epochs, others, data.sfreq)


def _with_time_axis(epochs: Recording, others: Mapping[str, np.ndarray], given_rate: float | None) -> Recording:
    stated, rate = _scalar(others, ("tmin", "xmin")), epochs.sfreq or given_rate
    times = _times(others, epochs.signal.shape[-1])
    if times is None or (ticks := ticks_per_second(times, rate)) is None:
        return replace(epochs, start=float(stated or 0))
    measured = device_rate(np.ptp(times) / ticks / (len(times) - 1))
    if rate and abs(measured / rate - 1) > 0.05:
        return replace(epochs, start=float(stated or 0)).noted(
            f"Its time axis suggests {measured:g} Hz, and was not used"
        )
    # A time axis that starts so late is that of the whole recording.
    start = from_cue(times[0] / ticks, rate or measured) if times[0] / ticks < LATEST_START else 0.0
    epochs = replace(
        epochs, sfreq=epochs.sfreq or (None if rate else measured), start=float(start if stated is None else stated)
    )
    if abs(epochs.start - start) * measured > 1.5:
        return epochs.noted(f"Used the stated start of {epochs.start:g} s, though its time axis starts at {start:g} s")
    return epochs


def _times(arrays: Mapping[str, np.ndarray], length: int) -> np.ndarray | None:
    """A vector of that length, or the same one for each trial."""
    for name, array in arrays.items():
        if TIMES.fullmatch(_bare(name)) and array.dtype.kind in "fiu" and length in array.shape and length > 2:
            rows = np.moveaxis(array, len(array.shape) - 1 - array.shape[::-1].index(length), -1).reshape(-1, length)
            if np.allclose(rows, rows[0]) and np.mean(np.diff(rows[0].astype(float)) >= 0) > 0.9 and np.ptp(rows[0]):
                return rows[0].astype(float)
    return None


def _flatten(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in variables.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            try:
                yield prefix + name, np.asarray(value)
            except ValueError:
                continue  # A ragged cell array is neither signals nor labels.


def _part(name: str) -> str:
    return next((part for part in ("train", "test") if part in name.lower()), "")


@lru_cache(maxsize=1024)
def _bare(name: str) -> str:
    return re.sub(r"[^a-z0-9]|train(ing)?|test(ing)?", "", name.rsplit(".", 1)[-1].lower())


def _find(arrays: Mapping[str, np.ndarray], keys: tuple[str, ...]) -> str | None:
    return next((name for key in keys for name in arrays if _bare(name) == key), None)


def _plain(arrays: Mapping[str, np.ndarray], name: str) -> np.ndarray:
    if arrays[name] is PICKLED:
        raise UserError(
            f"'{name}' is an array of Python objects, which only unpickling could read, and that can run code. "
            "Save it as numbers or text, for instance with .astype(float) or .astype(str)."
        )
    return arrays[name]


def _choose(arrays: Mapping[str, np.ndarray], candidates: list[str], key: str, what: str) -> str:
    if len(candidates) == 1:
        return candidates[0]
    cause = f"{' and '.join(candidates)} could each be" if candidates else "no variable is recognised as"
    raise UserError(f"{cause} the {what}. Set {key} to the right one. It holds: {_held(arrays)}.")


def _held(arrays: Mapping[str, np.ndarray]) -> str:
    return listing((f"{name} {array.shape}" for name, array in arrays.items()), 20) or "nothing else"


def _signal_name(arrays: Mapping[str, np.ndarray], key: str | None) -> str:
    if key is not None:
        candidates = [name for name in arrays if key in (name, name.rsplit(".", 1)[-1])]
    else:
        usual = [name for name in arrays if _bare(name) in SIGNALS]
        candidates = (
            [name for name in usual if arrays[name].ndim >= 3 or arrays[name] is PICKLED]
            or [name for name in arrays if arrays[name].ndim >= 3]
            or [name for name in usual if arrays[name].ndim == 2]
            or usual
            or [
                name
                for name, array in arrays.items()
                if array.ndim == 2 and array.dtype.kind in "fiu" and min(array.shape) > 1
            ]
        )
    return _choose(arrays, candidates, "data.signal_key", "signals")


def _label_name(arrays: Mapping[str, np.ndarray], key: str | None, part: str, *counts: int) -> str | None:
    """A less usual name counts only if its array has one of these sizes."""
    if key is not None:
        candidates = [name for name in arrays if key in (name, name.rsplit(".", 1)[-1])]
    else:
        names = [name for name in arrays if not part or _part(name) in (part, "")]
        candidates = [name for name in names if _bare(name) in LABELS and not _names_channels(name, arrays[name])]
        fitting = [name for name in names if set(counts) & {*arrays[name].shape, arrays[name].size}]
        candidates = candidates or [name for name in fitting if _bare(name) in OTHER_LABELS]
    return _choose(arrays, candidates, "data.label_key", "labels") if candidates else None


def _no_labels(arrays: Mapping[str, np.ndarray], key: str | None, n_axes: int) -> UserError:
    cause = "no variable is recognised as the labels" if key is None else f"data.label_key is '{key}', which it lacks"
    remedies = ["set data.label_key to the right variable"] if arrays else []
    remedies += ["put {label} in data.pattern if the file holds one class"]
    remedies += ["put a table of events beside it if it is continuous"] if n_axes == 2 else []
    return UserError(f"{cause}. It holds: {_held(arrays)}. Either {listing(remedies, last=', or ')}.")


def _names_channels(name: str, array: np.ndarray) -> bool:
    """Several toolboxes call the names of the channels `label`."""
    if "chanlocs" in name:
        return True
    names = array.ravel().tolist() if array.dtype.kind == "U" else []
    return len(set(names)) == len(names) > 1 and 2 * sum(map(is_scalp_site, names)) > len(names)


def label_values(array: np.ndarray, name: str) -> np.ndarray:
    values = np.atleast_1d(array.squeeze())
    if values.ndim == 1:
        return values
    if values.ndim == 2 and values.dtype.kind in "fiub" and np.isin(values, (0, 1)).all():
        for axis in (1, 0):
            if (values.sum(axis=axis) == 1).all():
                return values.argmax(axis=axis)
    raise UserError(f"the labels '{name}' have shape {array.shape}. Save one per trial, or set data.label_key.")


def _values(arrays: Mapping[str, np.ndarray], keys: tuple[str, ...]) -> list[Any]:
    return [] if (name := _find(arrays, keys)) is None else _plain(arrays, name).ravel().tolist()


def _scalar(arrays: Mapping[str, np.ndarray], keys: tuple[str, ...]) -> Any:
    name = _find({name: array for name, array in arrays.items() if array.size == 1}, keys)
    return None if name is None else _plain(arrays, name).item()


def _rate(arrays: Mapping[str, np.ndarray]) -> float | None:
    if (value := _scalar(arrays, RATES)) is None:
        return None
    if not 0 < float(value) < np.inf:
        raise UserError(f"its sampling rate is {value}. Save the rate in Hz.")
    return float(value)


def _channel_names(arrays: Mapping[str, np.ndarray], shape: tuple[int, ...]) -> tuple[str, ...] | None:
    labels = (name for name in arrays if _bare(name) in ("label", "labels") and arrays[name].size in shape)
    name = _find(arrays, CHANNELS) or next((name for name in labels if _names_channels(name, arrays[name])), None)
    if name is None or _plain(arrays, name).dtype.kind not in "US":
        return None
    return tuple(tidy(label_text(value)) for value in arrays[name].ravel())


def _class_names(arrays: Mapping[str, np.ndarray], labels: tuple[str, ...]) -> dict[str, str]:
    """The name of each code, if the file lists class names and its codes plainly count from 0 or from 1."""
    name = _find(arrays, CLASS_NAMES)
    if name is None or arrays[name].dtype.kind not in "US":
        return {}
    names = [label_text(value) for value in arrays[name].ravel()]
    tables = [{str(code): text for code, text in enumerate(names, first)} for first in (0, 1)]
    fitting = [table for table in tables if set(labels) <= set(table)]
    return fitting[0] if len(fitting) == 1 else {}
