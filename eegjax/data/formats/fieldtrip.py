"""Reads FieldTrip's structs of raw and time-locked data, in which `label` names the channels."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eegjax.data.channels import tidy
from eegjax.data.events.markers import ANNOTATED, channel_markers, field_markers, with_events
from eegjax.data.events.time_zero import from_cue
from eegjax.data.formats.event_tables import markers_beside
from eegjax.data.formats.matlab import struct_columns, texts
from eegjax.data.formats.ragged import end_to_end
from eegjax.data.recording import Events, Markers, Recording, Request
from eegjax.data.timing.stamps import device_rate
from eegjax.data.units import microvolts_per
from eegjax.errors import UserError
from eegjax.notes import Kind, Note
from eegjax.wording import listing

_DIMENSIONS = {"rpt": "trial", "subj": "trial", "chan": "channel", "time": "time"}


def fieldtrip_struct(variables: Mapping[str, Any], key: str | None) -> Mapping[str, Any] | None:
    """Returns the file's FieldTrip struct, or None. After `save -struct`, the file's variables are its fields."""
    structs = {
        name: struct
        for name, struct in {"": variables, **variables}.items()
        if isinstance(struct, Mapping) and {"label", "trial", "time"} <= set(struct) and texts(struct["label"])
    }
    named = [name for name in structs if key in (None, name, "trial", f"{name}.trial")]
    if len(named) > 1:
        raise UserError(f"it holds several FieldTrip structs. Set data.signal_key to one of: {listing(named)}.")
    return structs[named[0]] if named else None


def fieldtrip_recording(
    struct: Mapping[str, Any], variables: Mapping[str, Any], path: Path, request: Request
) -> Recording:
    """Returns the struct as epochs, or as a continuous recording if it has one trial or trials of different spans."""
    names = texts(struct["label"])
    trials, times = _trials(struct, len(names))
    sfreq = float(np.sum(struct.get("fsample", 0)) or device_rate(np.ptp(times[0]) / (len(times[0]) - 1)))
    header = struct["hdr"] if isinstance(struct.get("hdr"), Mapping) else {}
    units, types = (
        dict(zip(texts(header.get("label")), texts(header.get(key)), strict=False))
        | dict(zip(names, texts(struct.get(key)), strict=False))
        for key in ("chanunit", "chantype")
    )
    common: dict[str, Any] = {
        "sfreq": sfreq,
        "channels": tuple(map(tidy, names)),
        "gain": np.array([request.data.microvolts(microvolts_per(units.get(name, "")) or 1.0) for name in names]),
        "not_eeg": tuple(tidy(name) for name in names if types.get(name, "").lower() not in ("", "eeg", "unknown")),
        "eog": tuple(tidy(name) for name in names if "eog" in types.get(name, "").lower()),
    }
    if request.data.axes is not None:
        sentence = "FieldTrip says where its axes are, so data.axes is not used."
        common["notes"] = (Note(Kind.UNUSED_KEYS, sentence, keys=["data.axes"]),)
    if len(trials) == 1 and not np.size(struct.get("trialinfo", [])):
        recording = Recording(trials[0], labels=(), first_time=float(times[0][0]), **common)
        markers = [*_events(struct, variables), *markers_beside(recording, path, request)]
        return with_events(recording, [*markers, *channel_markers(recording, request)], request)

    firsts = np.array([own[0] for own in times], float)
    alike = len(set(map(len, times))) == len({from_cue(first, sfreq) for first in firsts}) == 1
    epochs = np.stack(trials) if alike else np.zeros((len(trials), len(names), 0))
    recording = Recording(epochs, labels=("",) * len(trials), start=from_cue(firsts[0], sfreq), **common)
    recording = with_events(recording, _trialinfo(struct, variables, len(trials)), request)
    if request.needs_labels and not any(recording.labels):
        raise UserError(
            "its FieldTrip struct has no numeric trialinfo. Save the class of each trial there, name another field "
            "with data.label_key, or put {label} in data.pattern."
        )
    return recording if alike else end_to_end(recording, trials, firsts, request)


def _trials(struct: Mapping[str, Any], n_channels: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Returns the signal and the time axis of each trial, with the axes of length one that reading has removed."""
    trials, times = struct["trial"], struct["time"]
    if isinstance(times, list) or np.ndim(times) == 2:
        times = [np.ravel(own) for own in times]
    else:
        trials, order = np.asarray(trials), [_DIMENSIONS.get(axis) for axis in struct.get("dimord", "").split("_")]
        if trials.ndim == 3 and set(order) == set(_DIMENSIONS.values()):
            trials = trials.transpose([order.index(axis) for axis in ("trial", "channel", "time")])
        trials = trials.reshape(-1, n_channels, len(times))
        times = [np.ravel(times)] * len(trials)
    trials = [np.atleast_2d(trial) for trial in trials]
    if [trial.shape for trial in trials] != [(n_channels, len(own)) for own in times]:
        raise UserError(
            "in its FieldTrip struct, trial does not fit label and time. Run ft_checkdata, and save it again."
        )
    return trials, times


def _trialinfo(struct: Mapping[str, Any], variables: Mapping[str, Any], count: int) -> list[Markers]:
    """Returns markers for the columns of `trialinfo`, and for any other field with a value per trial."""
    info = struct.get("trialinfo")
    if isinstance(info, Mapping) or (isinstance(info, list) and info and isinstance(info[0], Mapping)):
        columns = {name: values for name, values in struct_columns(info).items() if len(values) == count}
    elif info is not None and np.size(info) and np.size(info) % count == 0:
        columns = {str(i): values for i, values in enumerate(np.reshape(info, (count, -1)).T.tolist(), 1)}
    else:
        columns = {}
    markers = []
    for each, (name, values) in zip(field_markers(columns), columns.items(), strict=True):
        # Trial numbers and reaction times are no classes.
        rank = ANNOTATED if len(columns) == 1 or 1 < len(set(map(str, values))) <= max(count / 2, 2) else None
        own = "trialinfo" if len(columns) == 1 else f"trialinfo.{name}"
        others = (name, f"trialinfo.{name}", *(f"{top}.{own}" for top in variables), *(["trialinfo"] if rank else []))
        markers.append(replace(each, name=own, rank=rank, other_names=others))
    fields = {
        name: values
        for name, values in {**variables, **struct}.items()
        if name not in ("label", "trial", "time", "trialinfo")
        and isinstance(values, list | np.ndarray)
        and (not isinstance(values, np.ndarray) or values.ndim == 1)
        and len(values) == count
        and np.isscalar(values[0])
    }
    return [*markers, *field_markers(fields)]


def _events(struct: Mapping[str, Any], variables: Mapping[str, Any]) -> list[Markers]:
    """Returns markers for the events that ft_read_event gives, whose samples count from 1 in the original file."""
    places = (variables, struct, struct.get("cfg"))
    tables = (
        struct_columns(place.get(key)) for place in places if isinstance(place, Mapping) for key in ("event", "events")
    )
    if (table := next((table for table in tables if {"sample", "value"} <= set(table)), None)) is None:
        return []
    first = np.ravel(struct.get("sampleinfo", 1))[0]
    timing = Events((), np.array(table["sample"], float) - first)
    value, *others = field_markers({key: table[key] for key in ("value", "type") if key in table}, timing)
    return [replace(value, rank=ANNOTATED), *others]
