"""Reads a continuous signal from a MATLAB file, with BioSig's header in the same file or beside it."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eegjax.data.channels import eeg_channels, tidy
from eegjax.data.events.classes import cell_label, label_text
from eegjax.data.events.markers import ANNOTATED, channel_markers, field_markers, with_events
from eegjax.data.formats.companions import header_files
from eegjax.data.formats.event_tables import markers_beside
from eegjax.data.formats.matlab import mat_variables, read_mat, texts
from eegjax.data.recording import Events, Markers, Recording, Request, blaming
from eegjax.data.screening import with_counted_gaps
from eegjax.data.units import microvolts_per
from eegjax.errors import UserError
from eegjax.wording import listing


def header_in(variables: Mapping[str, Any]) -> Mapping[str, Any] | None:
    """Returns BioSig's header among the variables, or None."""
    structs = (variables, *(value for value in variables.values() if isinstance(value, Mapping)))
    return next((struct for struct in structs if {"SampleRate", "EVENT"} <= set(struct)), None)


def header_file(path: Path, request: Request) -> Path | None:
    """Returns the file beside this one that holds only its header, or None.

    `h1.mat` may also be another subject's recording, so its content decides.
    """
    for file in header_files(path, request):
        with blaming(file):
            if sum(mat_variables(file).values()) < 1e6:
                variables = read_mat(file)
                if (header := header_in(variables)) and not _signals(variables, header):
                    return file
    return None


def biosig_recording(variables: Mapping[str, Any], path: Path, request: Request) -> Recording | None:
    """Returns the file's recording, or None if it has no BioSig header."""
    data, header = request.data, header_in(variables)
    if any(np.ndim(value) > 2 for value in variables.values() if isinstance(value, np.ndarray)):
        return None
    if header is None and (file := header_file(path, request)):
        header = header_in(read_mat(file))
    if header is None:
        return None
    found = _signals(variables, header)
    if not found:
        raise UserError("it holds only BioSig's header. Name the file of signals beside it, as s1.mat is for h1.mat.")
    chosen = [name for name in found if name == (data.signal_key or "s")] or ([] if data.signal_key else list(found))
    if len(chosen) != 1:
        raise UserError(
            f"{len(chosen)} variables could be the signals. Set data.signal_key to one of: {listing(found)}."
        )
    signal = np.atleast_2d(found[chosen[0]])
    signal = signal if signal.shape[0] < signal.shape[1] else signal.T
    names, units = (texts(header.get(key)) for key in ("Label", "PhysDim"))
    channels = tuple(map(tidy, names)) if len(names) == len(signal) == len(set(names) - {""}) else None
    units = units if len(units) == len(signal) else (units[:1] or [""]) * len(signal)
    recording = Recording(
        signal,
        float(header["SampleRate"]),
        channels,
        (),
        gain=np.array([data.microvolts(microvolts_per(unit) or 1.0) for unit in units]),
    )
    markers = [*_markers(header), *markers_beside(recording, path, request), *channel_markers(recording, request)]
    return with_counted_gaps(_with_missing(with_events(recording, markers, request), request))


def _signals(variables: Mapping[str, Any], header: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Returns the arrays that may be the signal: those of numbers that last longer than a second."""
    arrays = {name: x for name, x in variables.items() if isinstance(x, np.ndarray) and x.dtype.kind in "fiu"}
    long = {name: x for name, x in arrays.items() if x.ndim and max(x.shape) > float(header["SampleRate"])}
    wide = {name: x for name, x in long.items() if x.ndim == 2}
    return wide or {name: x for name, x in long.items() if name == "s"}


def _markers(header: Mapping[str, Any]) -> list[Markers]:
    """Returns the header's table of events and its classes of trials.

    Positions count from 1, at the table's own rate.
    """
    table, markers = header["EVENT"] if isinstance(header["EVENT"], Mapping) else {}, []
    if np.size(table.get("POS", [])):
        own_rate = np.nansum(np.ravel(table.get("SampleRate", [])))
        scale = float(header["SampleRate"]) / own_rate if own_rate else 1
        codes = tuple(map(cell_label, np.ravel(table["TYP"])))
        onsets = (np.ravel(table["POS"]).astype(float) - 1) * scale
        lengths = np.ravel(table.get("DUR", [])).astype(float) * scale
        described = {str(code): label_text(text) for code, text in enumerate(texts(table.get("CodeDesc")), 1)}
        labels = tuple(described.get(code) or code for code in codes)
        events = Events(
            labels, onsets, lengths if len(lengths) == len(onsets) else None, dict(zip(labels, codes, strict=True))
        )
        markers.append(
            Markers("EVENT.TYP", lambda: events, ANNOTATED, ("TYP", "EVENT", "h.EVENT.TYP", "HDR.EVENT.TYP"))
        )
    starts, classes = (np.ravel(header.get(key, [])) for key in ("TRIG", "Classlabel"))
    if len(starts) == len(classes) > 0:
        (trials,) = field_markers({"Classlabel": classes}, Events((), starts.astype(float) - 1))
        markers.append(trials if markers else replace(trials, rank=ANNOTATED))
    return markers


def _with_missing(recording: Recording, request: Request) -> Recording:
    """Makes gaps of the NaN that BioSig puts between runs, and where the amplifier was saturated."""
    names = recording.channel_names
    picked = {name.casefold() for name in request.data.channels or ()} & {name.casefold() for name in names}
    eeg, missing = eeg_channels(names, recording.not_eeg), np.zeros(recording.signal.shape[1], bool)
    for name, row in zip(names, recording.signal, strict=True):
        if (name.casefold() in picked if picked else name in eeg) and (own := np.isnan(row)).mean() < 0.5:
            missing |= own
    edges = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)
    return replace(recording, gaps=(*recording.gaps, *((start, stop) for start, stop in edges.tolist())))
