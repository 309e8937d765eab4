"""Reads the fields of EEGLAB's events, which MNE leaves out."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eegjax.data.events.classes import NO_LABEL, cell_label
from eegjax.data.events.markers import ANNOTATED, field_markers
from eegjax.data.formats.matlab import read_mat, struct_columns
from eegjax.data.recording import Events, Markers, Recording

_BOOKKEEPING = ("latency", "duration", "urevent", "epoch", "event")


def with_eeglab_events(recording: Recording, path: Path) -> Recording:
    """Adds each field of the file's events to the recording's markers."""
    variables = read_mat(path, ("EEG", "event", "epoch", "xmin"))
    eeg = variables.get("EEG", variables)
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
