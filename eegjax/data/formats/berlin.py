"""Reads the Berlin layout of BCI competitions III and IV: the signal in `cnt`, and its cues in `mrk`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eegjax.data.channels import tidy
from eegjax.data.events.classes import cell_label
from eegjax.data.events.markers import ANNOTATED, with_events
from eegjax.data.formats.event_tables import markers_beside
from eegjax.data.formats.matlab import texts
from eegjax.data.recording import Events, Markers, Recording, Request
from eegjax.errors import UserError


def is_berlin(variables: Mapping[str, Any]) -> bool:
    return "cnt" in variables and any(isinstance(variables.get(name), Mapping) for name in ("mrk", "nfo"))


def berlin_recording(variables: Mapping[str, Any], path: Path, request: Request) -> Recording:
    """Returns the recording. The BBCI toolbox's own form, in which `cnt` is a struct, is read too."""
    cnt, mrk = variables["cnt"], variables.get("mrk", {})
    fields = {**variables.get("nfo", {}), **(cnt if isinstance(cnt, Mapping) else {"x": cnt})}
    signal, names = np.atleast_2d(np.transpose(fields["x"])), texts(fields.get("clab"))
    signal = signal if len(signal) <= signal.shape[1] else signal.T
    if names and len(names) != len(signal):
        raise UserError(f"it names {len(names)} channels but holds {len(signal)}. Give each channel one name in clab.")
    sfreq = float(fields["fs"]) if "fs" in fields else request.data.sfreq
    # The competitions store whole numbers, in tenths of a microvolt.
    gain = request.data.microvolts(0.1 if signal.dtype == np.int16 else 1.0)
    recording = Recording(signal, sfreq, tuple(map(tidy, names)) or None, (), gain=gain)
    markers = markers_beside(recording, path, request)
    if "y" in mrk and sfreq:
        events = _events(mrk, texts(mrk.get("className", fields.get("classes"))), sfreq)
        markers.append(Markers("mrk.y", lambda: events, ANNOTATED, ("y", "mrk")))
    return with_events(recording, markers, request)


def _events(mrk: Mapping[str, Any], classes: list[str], sfreq: float) -> Events:
    """Returns the cues under the names of their classes. Positions count from 1, and a hidden class is NaN."""
    places = (
        np.ravel(mrk["pos"]) * (sfreq / mrk.get("fs", sfreq)) if "pos" in mrk else np.ravel(mrk["time"]) * sfreq / 1e3
    )
    y = np.asarray(mrk["y"], float)
    if y.ndim == 2:  # It has a row for each class.
        y = y if y.shape[1] == len(places) else y.T
        y = np.where(np.nansum(y, axis=0) == 1, y.argmax(axis=0) + 1, np.nan)
    if y.size != len(places):
        raise UserError(f"its mrk has {y.size} labels for {len(places)} cues. Give each cue one label.")
    codes = tuple(map(cell_label, y.ravel()))
    order = ("-1", "1") if "-1" in codes else [str(code) for code, _ in enumerate(classes, int("0" not in codes))]
    names = dict(zip(order, classes, strict=False))
    labels = tuple(names.get(code, code) for code in codes)
    return Events(labels, np.round(places - 1.0), aliases={name: code for code, name in names.items()})
