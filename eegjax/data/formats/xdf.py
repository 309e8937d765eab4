"""Reads XDF files of the Lab Streaming Layer: one EEG stream, with events from the marker streams."""

import logging
from collections.abc import Callable
from functools import partial
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from eegjax.data.channels import numbered, tidy
from eegjax.data.events.classes import cell_label, is_wanted, label_texts
from eegjax.data.events.markers import ANNOTATED, LIKELY, channel_markers, suggests_markers, with_events
from eegjax.data.events.marks import without_marks
from eegjax.data.events.triggers import line_events
from eegjax.data.formats.event_tables import markers_beside
from eegjax.data.recording import Events, Markers, Recording, Request
from eegjax.data.screening import named_as_other
from eegjax.data.settings import DataSettings
from eegjax.data.timing.clock import Clock, read_clock
from eegjax.data.timing.counters import find_counter
from eegjax.data.units import stream_microvolts
from eegjax.errors import UserError
from eegjax.memory import require_memory_for_file
from eegjax.notes import Kind, Note
from eegjax.wording import listing

Stream = dict[str, Any]


def read(path: Path, request: Request) -> list[Recording]:
    data = request.data
    require_memory_for_file(2 * path.stat().st_size, "its streams")
    streams = _streams(path)
    eeg = _eeg_stream(streams, data)
    signal, sfreq, described = eeg["time_series"].T, _rate(eeg), _channels(eeg)
    names = tuple(tidy(_field(channel, "label")) for channel in described)
    keys = names if all(names) else numbered(len(names))
    types = {key: _field(channel, "type").lower() for key, channel in zip(keys, described, strict=True)}
    recording = Recording(
        signal,
        sfreq,
        names if all(names) else None,
        (),
        gain=np.array([data.microvolts(stream_microvolts(_field(channel, "unit")) or 1.0) for channel in described]),
        not_eeg=tuple(name for name, kind in types.items() if kind not in ("", "eeg", "exg", "unknown")),
        eog=tuple(name for name, kind in types.items() if "eog" in kind),
    )
    signals = [row for row, name in zip(signal, names, strict=True) if not named_as_other(name)] or list(signal)
    clock = read_clock(signals, eeg["time_stamps"], find_counter(zip(names, signal, strict=True)), sfreq)
    recording = clock.applied_to(recording)
    if clock.rate and abs(clock.rate / sfreq - 1) > 0.02:
        recording = recording.noted(
            Note(
                Kind.CONFLICTING_RATE,
                f"Used the stated {sfreq:g} Hz, but samples came at {clock.rate:.0f} Hz.",
                used=float(sfreq),
                other=float(clock.rate),
            )
        )
    beside = markers_beside(recording, path, request, clock)
    place = partial(_events, clock=clock, data=data, needed=not beside)
    markers = [each for stream in streams if stream is not eeg for each in _markers(stream, place, data)]
    return [with_events(recording, [*markers, *beside, *channel_markers(recording, request)], request)]


def _eeg_stream(streams: list[Stream], data: DataSettings) -> Stream:
    """Returns the stream that data.signal_key names, or else the only one that can be the EEG."""
    regular = [stream for stream in streams if _is_regular(stream)]
    if data.signal_key is not None:
        signals = [s for s in regular if _field(s["info"], "name") == data.signal_key]
    else:
        signals = [s for s in regular if _field(s["info"], "type").lower() == "eeg"] or regular
    if len(signals) != 1:
        held = listing(f"'{_field(s['info'], 'name')}' ({_field(s['info'], 'type')})" for s in regular or streams)
        remedy = "Set data.signal_key to one of" if regular else "Record one with a regular rate. It has only"
        raise UserError(f"{len(signals)} streams could be the EEG. {remedy}: {held}.")
    return signals[0]


def _markers(stream: Stream, place: Callable[[Stream, int], Events], data: DataSettings) -> list[Markers]:
    """Returns markers for a stream's first channel under the stream's name, and for each channel if it has several."""
    name, rank = _field(stream["info"], "name"), ANNOTATED
    if _is_regular(stream):
        if name != data.label_key and not suggests_markers(f"{name} {_field(stream['info'], 'type')}"):
            return []
        rank = LIKELY
    markers = [Markers(name, partial(place, stream, 0), rank)]
    labels = [_field(channel, "label") or str(i + 1) for i, channel in enumerate(_channels(stream))]
    if len(labels) > 1:
        markers += [
            Markers(f"{name}.{label}", partial(place, stream, i), None, (label,)) for i, label in enumerate(labels)
        ]
    return markers


def _events(stream: Stream, channel: int, clock: Clock, data: DataSettings, needed: bool) -> Events:
    """Places the events of a stream's channel in the EEG. `needed` says that no file beside it has events."""
    stamps, values = stream["time_stamps"], [sample[channel] for sample in stream["time_series"]]
    if _is_regular(stream):  # a trigger line
        pulses = line_events(_field(stream["info"], "name"), np.array(values), _rate(stream), data)
        stamps, values = stamps[pulses.onsets], list(pulses.labels)
    if clock.seconds is None:
        raise UserError("the time stamps of its EEG stand still, so no marker can be placed. Record it again.")
    labels, places = label_texts(values, cell_label), clock.at(stamps)
    outside = (places < 0) | (places > len(clock.kept))
    if len(labels) and outside.all():
        name = _field(stream["info"], "name")
        clash = (
            f"the time stamps of the stream {name} ({stamps[0]:.0f} to {stamps[-1]:.0f} s) and of the EEG "
            f"({clock.seconds[0]:.0f} to {clock.seconds[-1]:.0f} s) do not overlap, so their clocks differ"
        )
        holds_cues = needed and data.label_key is None and any(is_wanted(label, data) for label in set(labels))
        if name == data.label_key or holds_cues:
            raise UserError(f"{clash}. Stamp both with LSL's clock, or put an events table beside the file.")
        return Events(labels, places, notes=(Note(Kind.EVENT_CLOCK, f"T{clash[1:]}."),))
    events = Events(labels, np.where(np.isin(places + 0.5, clock.gaps), places, np.round(places)))
    return without_marks(events, data)


def _streams(path: Path) -> list[Stream]:
    """Reads the streams that hold samples, and refuses a damaged file, which pyxdf would only log.

    Their jitter stays, since its removal would smooth over lost samples.
    """
    logger, handler = logging.getLogger("pyxdf"), BufferingHandler(capacity=10**6)
    logger.addHandler(handler)
    try:
        streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    finally:
        logger.removeHandler(handler)
    if errors := [record.getMessage() for record in handler.buffer if record.levelno >= logging.ERROR]:
        raise OSError(errors[0])
    return [stream for stream in streams if len(stream["time_stamps"])]


def _channels(stream: Stream) -> list[Any]:
    """Returns the description of each channel of a stream, which is empty if the stream gives none."""
    count = len(stream["time_series"][0])
    try:
        described = stream["info"]["desc"][0]["channels"][0]["channel"]
    except (TypeError, IndexError):
        described = []
    return described if len(described) == count else [{}] * count


def _is_regular(stream: Stream) -> bool:
    """Tells whether a stream is sampled at a regular rate.

    Some senders of markers state a rate, though they send only when something happens.
    """
    rate, stamps = _rate(stream), stream["time_stamps"]
    if not rate or _field(stream["info"], "channel_format") == "string":
        return False
    is_marker = _field(stream["info"], "type").lower().startswith("marker")
    return not (is_marker and len(stamps) < 0.5 * rate * np.ptp(stamps))


def _field(element: Any, name: str) -> str:
    return ((element or {}).get(name) or [""])[0] or ""


def _rate(stream: Stream) -> float:
    return float(_field(stream["info"], "nominal_srate") or 0)
