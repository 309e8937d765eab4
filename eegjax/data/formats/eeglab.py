"""Reads the fields of EEGLAB's events, which MNE leaves out, and its struct in a plain MATLAB file."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eegjax.data.channels import tidy
from eegjax.data.events.classes import NO_LABEL, cell_label
from eegjax.data.events.markers import ANNOTATED, channel_markers, field_markers, with_events
from eegjax.data.events.marks import without_marks
from eegjax.data.events.time_zero import from_cue
from eegjax.data.formats.event_tables import markers_beside
from eegjax.data.formats.matlab import read_mat, struct_columns, texts
from eegjax.data.formats.variables import flattened, label_variable
from eegjax.data.recording import Events, Markers, Recording, Request
from eegjax.data.settings import DataSettings

_BOOKKEEPING = ("latency", "duration", "urevent", "epoch", "event")


def with_eeglab_events(recording: Recording, path: Path) -> Recording:
    """Adds each field of the file's events to the recording's markers."""
    variables = read_mat(path, ("EEG", "event", "epoch", "xmin"))
    return _with_fields(recording, variables.get("EEG", variables))


def eeglab_struct(variables: Mapping[str, Any], data: DataSettings) -> Mapping[str, Any] | None:
    """Returns the struct of EEGLAB in a MATLAB file, or None. One that has a variable of labels counts as arrays."""
    structs = [
        struct
        for name, struct in {"": variables, **variables}.items()
        if isinstance(struct, Mapping) and {"data", "srate"} <= set(struct) and {"event", "epoch"} & set(struct)
        if isinstance(struct["data"], np.ndarray) and data.signal_key in (None, name, "data", f"{name}.data")
    ]
    plain = {name: x for name, x in flattened(variables) if not re.search(r"\b(ur)?(event|epoch)\.", name)}
    if len(structs) != 1 or "." in (data.label_key or "") or label_variable(plain, data.label_key, ""):
        return None
    return structs[0]


def eeglab_recording(eeg: Mapping[str, Any], path: Path, request: Request) -> Recording:
    """Returns EEGLAB's struct as a continuous recording or as epochs. MNE reads it only from a .set file."""
    signal, sfreq, places = np.atleast_2d(eeg["data"]), float(eeg["srate"]), struct_columns(eeg.get("chanlocs"))
    names = tuple(map(tidy, texts(places.get("labels"))))
    types = dict(zip(names, map(str.lower, texts(places.get("type"))), strict=False))
    recording = Recording(
        np.moveaxis(signal, 2, 0) if signal.ndim == 3 else signal,
        sfreq,
        names if len(names) == len(signal) else None,
        ("",) * signal.shape[2] if signal.ndim == 3 else (),
        gain=request.data.microvolts(),
        start=from_cue(float(eeg.get("xmin", 0)), sfreq) if signal.ndim == 3 else 0.0,
        not_eeg=tuple(name for name, kind in types.items() if kind not in ("", "eeg")),
        eog=tuple(name for name, kind in types.items() if "eog" in kind),
    )
    markers = list((recording := _with_fields(recording, eeg)).markers)
    if not recording.epoched:
        for i, each in enumerate(markers):
            if each.name == "type":
                markers[i] = Markers("type", partial(without_marks, each.read(), request.data), ANNOTATED)
        markers += [*markers_beside(recording, path, request), *channel_markers(recording, request)]
    return with_events(recording, markers, request)


def _with_fields(recording: Recording, eeg: Mapping[str, Any]) -> Recording:
    if not recording.epoched:
        first_time = float(np.ravel(eeg.get("xmin", 0)).sum())
        return replace(recording, markers=(*recording.markers, *event_fields(eeg)), first_time=first_time)
    fields = _epoch_fields(eeg, recording)
    if "type" not in fields:
        return replace(recording, markers=(*recording.markers, *field_markers(fields)))
    # MNE joins all events of an epoch into its name, as in `left/response`.
    types = Markers("type", partial(Events, tuple(fields.pop("type"))), ANNOTATED, ("eventtype", "events"))
    others = [replace(each, other_names=(f"event{each.name}",)) for each in field_markers(fields)]
    return replace(recording, markers=(types, *others))


def event_fields(eeg: Mapping[str, Any]) -> list[Markers]:
    """Returns markers for each field of the events of a continuous recording."""
    table = struct_columns(eeg.get("event"))
    if "latency" not in table:
        return []
    onsets = np.array([np.ravel(latency)[0] if np.size(latency) else np.nan for latency in table["latency"]], float)
    rows = np.flatnonzero(np.isfinite(onsets))
    lengths = [np.nansum(np.asarray(table["duration"][row], float)) if "duration" in table else 0 for row in rows]
    fields = {name: [values[row] for row in rows] for name, values in table.items() if name not in _BOOKKEEPING}
    return field_markers(fields, Events((), np.round(onsets[rows] - 1), np.round(lengths)))


def _epoch_fields(eeg: Mapping[str, Any], recording: Recording) -> dict[str, list[str]]:
    """Returns each field's value for each epoch, from the event nearest to its time zero that has one."""
    count, length = len(recording.signal), recording.signal.shape[-1]
    epochs, events, fields = struct_columns(eeg.get("epoch")), struct_columns(eeg.get("event")), {}
    if {"epoch", "latency"} <= set(events):
        numbers = np.array(events["epoch"], int) - 1
        times = np.array(events["latency"], float) - 1 - numbers * length + recording.start * (recording.sfreq or 0)
        members = [np.flatnonzero(numbers == number) for number in range(count)]
        for name, values in events.items():
            fields[name] = [_nearest([values[row] for row in rows], times[rows]) for rows in members]
    for name, values in epochs.items():
        if len(values) == count:
            latencies = epochs.get("eventlatency") if name.startswith("event") else None
            times = [np.ravel(own).astype(float) for own in latencies or [0] * count]
            cells = [value if isinstance(value, list) else np.ravel(value).tolist() for value in values]
            fields[name.removeprefix("event") or name] = list(map(_nearest, cells, times))
    return {name: values for name, values in fields.items() if name not in _BOOKKEEPING}


def _nearest(values: list[Any], times: np.ndarray) -> str:
    order = np.argsort(np.abs(times), kind="stable") if len(times) == len(values) else np.arange(len(values))
    return next((label for row in order if (label := cell_label(values[row])) != NO_LABEL), NO_LABEL)
