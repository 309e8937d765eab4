"""Recognises signals, labels, rate, times and names among the variables of an .npz or .mat file."""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from eegjax.data.channels import is_scalp_site, tidy
from eegjax.data.events.classes import label_text
from eegjax.errors import UserError
from eegjax.wording import listing

# Names are compared with these in lower case, without punctuation and without "train" or "test".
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
#: This stands for a variable that only unpickling could read.
PICKLED = np.array(None)


def time_vector(arrays: Mapping[str, np.ndarray], length: int) -> np.ndarray | None:
    """Returns the variable that is a time axis of this length, or None. It may repeat that axis for each trial."""
    for name, array in arrays.items():
        if TIMES.fullmatch(bare_name(name)) and array.dtype.kind in "fiu" and length in array.shape and length > 2:
            rows = np.moveaxis(array, len(array.shape) - 1 - array.shape[::-1].index(length), -1).reshape(-1, length)
            if np.allclose(rows, rows[0]) and np.mean(np.diff(rows[0].astype(float)) >= 0) > 0.9 and np.ptp(rows[0]):
                return rows[0].astype(float)
    return None


def flattened(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """Yields every array with its dotted name, also those inside structs."""
    for name, value in variables.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            try:
                yield prefix + name, np.asarray(value)
            except ValueError:
                continue  # A ragged cell array is neither signals nor labels.


def part_of(name: str) -> str:
    """Returns "train" or "test" if a variable's name says so, and else ""."""
    return next((part for part in ("train", "test") if part in name.lower()), "")


@lru_cache(maxsize=1024)
def bare_name(name: str) -> str:
    """Returns a variable's name in the form in which it is compared with the usual names."""
    return re.sub(r"[^a-z0-9]|train(ing)?|test(ing)?", "", name.rsplit(".", 1)[-1].lower())


def find_variable(arrays: Mapping[str, np.ndarray], keys: tuple[str, ...]) -> str | None:
    """Returns the name of the variable that fits the earliest of these usual names, or None."""
    return next((name for key in keys for name in arrays if bare_name(name) == key), None)


def plain_array(arrays: Mapping[str, np.ndarray], name: str) -> np.ndarray:
    """Returns a variable, and refuses one that only unpickling could read."""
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


def signal_variable(arrays: Mapping[str, np.ndarray], key: str | None) -> str:
    """Returns the name of the variable with the signals: `key`, or else the only likely one."""
    if key is not None:
        candidates = [name for name in arrays if key in (name, name.rsplit(".", 1)[-1])]
    else:
        usual = [name for name in arrays if bare_name(name) in SIGNALS]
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


def label_variable(arrays: Mapping[str, np.ndarray], key: str | None, part: str, *counts: int) -> str | None:
    """Returns the name of the variable with the labels, or None.

    A less usual name counts only if its array has one of the sizes in `counts`.
    """
    if key is not None:
        candidates = [name for name in arrays if key in (name, name.rsplit(".", 1)[-1])]
    else:
        names = [name for name in arrays if not part or part_of(name) in (part, "")]
        candidates = [name for name in names if bare_name(name) in LABELS and not _names_channels(name, arrays[name])]
        fitting = [name for name in names if set(counts) & {*arrays[name].shape, arrays[name].size}]
        candidates = candidates or [name for name in fitting if bare_name(name) in OTHER_LABELS]
    return _choose(arrays, candidates, "data.label_key", "labels") if candidates else None


def no_labels(arrays: Mapping[str, np.ndarray], key: str | None) -> UserError:
    """Returns the error for a file in which no labels were found."""
    cause = "no variable is recognised as the labels" if key is None else f"data.label_key is '{key}', which it lacks"
    remedies = ["set data.label_key to the right variable"] if arrays else []
    remedies += ["put {label} in data.pattern if the file holds one class"]
    return UserError(f"{cause}. It holds: {_held(arrays)}. To mend this, {', or '.join(remedies)}.")


def _names_channels(name: str, array: np.ndarray) -> bool:
    """Tells whether a variable holds the names of channels, which several toolboxes call `label`."""
    if "chanlocs" in name:
        return True
    names = array.ravel().tolist() if array.dtype.kind == "U" else []
    return len(set(names)) == len(names) > 1 and 2 * sum(map(is_scalp_site, names)) > len(names)


def label_values(array: np.ndarray, name: str) -> np.ndarray:
    """Returns one label per trial or sample, from a vector or from one-hot rows."""
    values = np.atleast_1d(array.squeeze())
    if values.ndim == 1:
        return values
    if values.ndim == 2 and values.dtype.kind in "fiub" and np.isin(values, (0, 1)).all():
        for axis in (1, 0):
            if (values.sum(axis=axis) == 1).all():
                return values.argmax(axis=axis)
    raise UserError(f"the labels '{name}' have shape {array.shape}. Save one per trial, or set data.label_key.")


def values_of(arrays: Mapping[str, np.ndarray], keys: tuple[str, ...]) -> list[Any]:
    return [] if (name := find_variable(arrays, keys)) is None else plain_array(arrays, name).ravel().tolist()


def scalar_of(arrays: Mapping[str, np.ndarray], keys: tuple[str, ...]) -> Any:
    name = find_variable({name: array for name, array in arrays.items() if array.size == 1}, keys)
    return None if name is None else plain_array(arrays, name).item()


def stored_rate(arrays: Mapping[str, np.ndarray]) -> float | None:
    if (value := scalar_of(arrays, RATES)) is None:
        return None
    if not 0 < float(value) < np.inf:
        raise UserError(f"its sampling rate is {value}. Save the rate in Hz.")
    return float(value)


def channel_names(arrays: Mapping[str, np.ndarray], shape: tuple[int, ...]) -> tuple[str, ...] | None:
    labels = (name for name in arrays if bare_name(name) in ("label", "labels") and arrays[name].size in shape)
    name = find_variable(arrays, CHANNELS) or next(
        (name for name in labels if _names_channels(name, arrays[name])), None
    )
    if name is None or plain_array(arrays, name).dtype.kind not in "US":
        return None
    return tuple(tidy(label_text(value)) for value in arrays[name].ravel())


def class_names(arrays: Mapping[str, np.ndarray], labels: tuple[str, ...]) -> dict[str, str]:
    """Returns the name of each code, if the file lists class names and its codes plainly count from 0 or from 1."""
    name = find_variable(arrays, CLASS_NAMES)
    if name is None or arrays[name].dtype.kind not in "US":
        return {}
    names = [label_text(value) for value in arrays[name].ravel()]
    tables = [{str(code): text for code, text in enumerate(names, first)} for first in (0, 1)]
    fitting = [table for table in tables if set(labels) <= set(table)]
    return fitting[0] if len(fitting) == 1 else {}
