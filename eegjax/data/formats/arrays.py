"""Recognising signals, labels, rate and axis order among the variables of an .npz or .mat file."""

import itertools
import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from eegjax.data.channels import tidy
from eegjax.data.events import label_text, stretches
from eegjax.data.recording import Recording, Request
from eegjax.data.settings import AXES, MICROVOLTS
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
USUAL_AXES = (AXES, ("trial", "time", "channel"), ("time", "channel", "trial"), ("channel", "time", "trial"))
MOST_CHANNELS = 256
#: Stands for a variable that only unpickling could read.
PICKLED = np.array(None)


def array_recordings(variables: Mapping[str, Any], request: Request) -> Iterator[Recording]:
    """One recording, or two if the file holds both `X_train` and `X_test`."""
    arrays = dict(_flatten(variables))
    parts = {_part(name) for name, array in arrays.items() if array.ndim >= 3}
    if request.data.signal_key is not None or not parts >= {"train", "test"}:
        yield _recording(arrays, request, "")
        return
    for part in ("train", "test"):
        yield _recording({name: x for name, x in arrays.items() if _part(name) in (part, "")}, request, part)


def infer_axes(shape: tuple[int, ...], n_trials: int | None, n_channels: int | None) -> tuple[str, ...]:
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
    likely = [
        axes
        for axes in fitting
        if n_channels
        or readings[axes]["channel"] <= readings[axes]["time"]
        or readings[axes]["channel"] <= min(MOST_CHANNELS, 2 * readings[axes]["time"] - 1)
    ]
    if n_trials is None:
        likely = [axes for axes in likely if readings[axes]["time"] == max(shape)][:1]
    if len(likely) == 1 and likely[0] in USUAL_AXES:
        return likely[0]
    options = " or ".join(f"({','.join(axes)})" for axes in likely or fitting)
    raise UserError(f"with {n_trials} labels, the shape {shape} leaves the axes in doubt. Set data.axes to {options}.")


def _recording(arrays: dict[str, np.ndarray], request: Request, part: str) -> Recording:
    data, labelled, usual_axes = request.data, request.labelled, request.axes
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
    label_name = _label_name(others, data.label_key, _part(signal_name), labelled)
    values = label_values(_plain(others, label_name), label_name) if label_name else None
    others.pop(label_name or "", None)
    channels = _channel_names(others)
    common: dict[str, Any] = {
        "sfreq": _rate(others),
        "channels": channels,
        "gain": data.microvolts(MICROVOLTS.get(str(_scalar(others, ("unit", "units"))), 1.0)),
    }
    if signal.ndim == 2:
        signal = signal if signal.shape[0] < signal.shape[1] else signal.T
        if values is not None and len(values) == signal.shape[1] and len(signal) == len(channels or signal):
            labels, onsets, durations = stretches(values)
            return Recording(signal, labels=labels, onsets=onsets, durations=durations, **common)
        # MATLAB files lose axes of length one: this is one trial, or one channel.
        signal, axes = signal[None] if values is None or len(values) == 1 else signal[:, None], AXES
    else:
        count = None if values is None else len(values)
        named = len(channels) if channels else None
        try:
            axes = data.axes or (None if count else usual_axes) or infer_axes(signal.shape, count, named)
        except UserError:
            if usual_axes is None:
                raise
            axes = usual_axes
        signal = signal.transpose([axes.index(axis) for axis in AXES])
    if values is not None and len(values) != len(signal):
        raise UserError(f"it has {len(values)} labels for {len(signal)} trials. Give each trial one label.")
    if channels and len(channels) != signal.shape[1]:
        raise UserError(f"it names {len(channels)} channels but holds {signal.shape[1]}. Check data.axes.")
    labels = ("",) * len(signal) if values is None else tuple(map(label_text, values))
    if blank := [i for i, label in enumerate(labels) if label.lower() in ("", "nan")]:
        if labelled:
            raise UserError(f"the label of trial {blank[0] + 1} is NaN or empty. Label that trial, or remove it.")
        labels = tuple("" if label.lower() == "nan" else label for label in labels)
    names = _class_names(others, labels)
    tags: dict[str, Any] = {"part": part} if part else {}
    for tag, keys in TAG_NAMES.items():
        if (name := _find(others, keys)) and others[name].size == len(signal) > 1:
            tags[tag] = np.array([label_text(value) for value in others[name].ravel()])
    return Recording(
        signal,
        labels=tuple(names.get(label, label) for label in labels),
        aliases={name: code for code, name in names.items()},
        start=float(_scalar(others, ("tmin",)) or 0),
        tags=tags,
        axes=axes,
        **common,
    )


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
    held = listing((f"{name} {array.shape}" for name, array in arrays.items()), 20) or "nothing else"
    cause = f"{' and '.join(candidates)} could each be" if candidates else "no variable is recognised as"
    raise UserError(f"{cause} the {what}. Set {key} to the right one. It holds: {held}.")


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
        )
    return _choose(arrays, candidates, "data.signal_key", "signals")


def _label_name(arrays: Mapping[str, np.ndarray], key: str | None, part: str, required: bool) -> str | None:
    if key is not None:
        candidates = [name for name in arrays if key in (name, name.rsplit(".", 1)[-1])]
    else:
        names = [name for name in arrays if not part or _part(name) in (part, "")]
        candidates = [name for name in names if _bare(name) in LABELS and "chanlocs" not in name]
        if required and not candidates:
            candidates = [name for name in names if _bare(name) in OTHER_LABELS]
    return _choose(arrays, candidates, "data.label_key", "labels") if candidates or required else None


def label_values(array: np.ndarray, name: str) -> np.ndarray:
    values = np.atleast_1d(array.squeeze())
    if values.ndim == 1:
        return values
    if values.ndim == 2 and values.dtype.kind in "fiub" and np.isin(values, (0, 1)).all():
        for axis in (1, 0):
            if (values.sum(axis=axis) == 1).all():
                return values.argmax(axis=axis)
    raise UserError(f"the labels '{name}' have shape {array.shape}. Save one per trial, or set data.label_key.")


def _scalar(arrays: Mapping[str, np.ndarray], keys: tuple[str, ...]) -> Any:
    name = _find({name: array for name, array in arrays.items() if array.size == 1}, keys)
    return None if name is None else _plain(arrays, name).item()


def _rate(arrays: Mapping[str, np.ndarray]) -> float | None:
    if (value := _scalar(arrays, RATES)) is None:
        return None
    if not 0 < float(value) < np.inf:
        raise UserError(f"its sampling rate is {value}. Save the rate in Hz.")
    return float(value)


def _channel_names(arrays: Mapping[str, np.ndarray]) -> tuple[str, ...] | None:
    name = _find(arrays, CHANNELS) or next((name for name in arrays if name.endswith("chanlocs.labels")), None)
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
