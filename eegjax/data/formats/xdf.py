"""XDF files of the Lab Streaming Layer: one EEG stream, and events from marker streams."""

import logging
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from eegjax.data.channels import tidy
from eegjax.data.events import label_text
from eegjax.data.formats.tables import add_events, with_events_file
from eegjax.data.recording import Recording, Request
from eegjax.errors import UserError
from eegjax.memory import require_memory_for_file
from eegjax.wording import listing

UNITS = {"v": 1e6, "volt": 1e6, "mv": 1e3, "millivolt": 1e3, "nv": 1e-3, "nanovolt": 1e-3}
PAUSE_SECONDS = 0.1


def read(path: Path, request: Request) -> list[Recording]:
    data = request.data
    require_memory_for_file(2 * path.stat().st_size, "its streams")
    streams = _streams(path)
    held = listing(f"'{_field(s['info'], 'name')}' ({_field(s['info'], 'type')})" for s in streams)
    regular = [s for s in streams if _rate(s) and _field(s["info"], "channel_format") != "string"]
    if data.signal_key is not None:
        signals = [s for s in regular if _field(s["info"], "name") == data.signal_key]
    else:
        signals = [s for s in regular if _field(s["info"], "type").lower() == "eeg"] or regular
    if len(signals) != 1:
        raise UserError(f"{len(signals)} streams could be the EEG. Set data.signal_key to one of: {held}.")
    markers = [s for s in streams if all(s is not other for other in regular)]
    if data.label_key is not None:
        markers = [s for s in markers if _field(s["info"], "name") == data.label_key] or markers

    signal, times, sfreq = signals[0]["time_series"].T, signals[0]["time_stamps"], _rate(signals[0])
    try:
        described = signals[0]["info"]["desc"][0]["channels"][0]["channel"]
    except (TypeError, IndexError):
        described = []
    described = described if len(described) == len(signal) else [{}] * len(signal)
    names = tuple(tidy(_field(channel, "label")) for channel in described)
    units = [_field(channel, "unit").lower().removesuffix("s") for channel in described]
    types = [_field(channel, "type").lower() or "eeg" for channel in described]
    actual = 1 / np.median(np.diff(times))
    notes = []
    if abs(actual / sfreq - 1) > 0.02:
        notes.append(f"Used the stated {sfreq:g} Hz, but samples came at {actual:.0f} Hz")
    recording = Recording(
        signal,
        sfreq,
        names if all(names) else None,
        (),
        gain=np.array([data.microvolts(UNITS.get(unit, 1.0)) for unit in units]),
        not_eeg=tuple(name for name, kind in zip(names, types, strict=True) if kind not in ("eeg", "exg")),
        gaps=tuple((row + 1, row + 1) for row in np.flatnonzero(np.diff(times) > PAUSE_SECONDS + 1 / sfreq).tolist()),
        notes=tuple(notes),
    )
    labels = [label_text(sample[0]) or "n/a" for stream in markers for sample in stream["time_series"]]
    stamps = np.concatenate([[], *(stream["time_stamps"] for stream in markers)])
    # Markers before the first or after the last sample must stay outside, to be dropped and counted.
    onsets = np.interp(stamps, times, np.arange(len(times))) + (stamps - np.clip(stamps, times[0], times[-1])) * sfreq
    return [with_events_file(add_events(recording, labels, np.round(onsets), np.zeros(len(labels))), path, data)]


def _streams(path: Path) -> list[dict[str, Any]]:
    """pyxdf only logs damage, and reads on behind it."""
    logger, handler = logging.getLogger("pyxdf"), BufferingHandler(capacity=10**6)
    logger.addHandler(handler)
    try:
        streams, _ = pyxdf.load_xdf(path)
    finally:
        logger.removeHandler(handler)
    if errors := [record.getMessage() for record in handler.buffer if record.levelno >= logging.ERROR]:
        raise OSError(errors[0])
    return [stream for stream in streams if len(stream["time_stamps"])]


def _field(element: Any, name: str) -> str:
    return ((element or {}).get(name) or [""])[0] or ""


def _rate(stream: dict[str, Any]) -> float:
    return float(_field(stream["info"], "nominal_srate") or 0)
