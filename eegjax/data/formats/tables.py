"""Reads tables with a row per sample: CSV, TSV and the text files of OpenBCI, BrainFlow, Muse, Emotiv and OpenViBE."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from jaxtyping import Bool, Int

from eegjax.data.channels import numbered, tidy
from eegjax.data.events.classes import IDLE, cell_label, label_key_advice, stretches
from eegjax.data.events.markers import with_events
from eegjax.data.events.time_zero import as_whole_trials, from_cue
from eegjax.data.events.triggers import without_false_cues
from eegjax.data.formats.columns import Columns
from eegjax.data.formats.event_tables import markers_beside, split_cells
from eegjax.data.formats.table_shapes import by_sample, from_long_form
from eegjax.data.formats.text import read_table
from eegjax.data.recording import Events, Markers, Recording, Request
from eegjax.data.timing.clock import Clock, read_clock
from eegjax.data.timing.counters import find_counter
from eegjax.errors import UserError
from eegjax.notes import Kind, Note
from eegjax.wording import listing

#: A recorder that saves fewer rows a second than this has left out nearly all samples.
_SLOWEST = 2.5
_TAGS = {"subject": r"(subject|participant)(id)?", "session": r"session(id)?", "run": r"run(id)?"}


def read(path: Path, request: Request) -> list[Recording]:
    """Reads a table as one continuous recording, with the events from its columns or from a file beside it."""
    data, columns = request.data, Columns(by_sample(from_long_form(read_table(path)), request.data), request.data)
    if not (rows := columns.channels):
        raise UserError(f"none of its columns holds a signal: {listing(columns.names)}. Save one column per channel.")
    known = columns.stated_rate or data.sfreq
    counter = find_counter(
        (columns.names[i], values) for i, values in columns.numbers.items() if i not in columns.labels
    )
    signals = [columns.numbers[i] for i in columns.live]
    filled = np.any([np.isfinite(signal) for signal in signals], axis=0)
    clock = read_clock(signals, columns.seconds, counter, known, filled)
    if clock.rate and clock.rate < _SLOWEST and (not known or columns.time_is_dated):
        raise UserError(
            f"by its time stamps, it has {clock.rate:.2g} rows a second, far too few for EEG. Let the recorder save "
            "every sample. If the stamps are wrong, remove them and set data.sfreq."
        )
    if counter is None and clock.rate is None:
        clock = _with_empty_rows_lost(clock, filled, columns)
    recording = Recording(
        np.stack([columns.numbers[i] for i in rows]),
        columns.stated_rate or (None if data.sfreq else clock.rate),
        tuple(tidy(columns.names[i]) for i in rows) if columns.headed else None,
        (),
        gain=np.array([data.microvolts(columns.microvolts(i)) for i in rows]),
        first_time=0.0 if clock.seconds is None else float(clock.seconds[0]),
        notes=(*columns.notes, *_clock_notes(columns, clock, known, signals)),
    )
    recording = _with_gaps_between_subjects(clock.applied_to(recording), columns, clock)

    markers = [
        Markers(name, partial(_events, columns, i, clock, filled), rank, (str(i + 1), numbered(i + 1)[i]))
        for i, (name, rank) in columns.markers.items()
    ]
    recording = with_events(recording, [*markers_beside(recording, path, request, clock), *markers], request)
    if request.needs_labels and data.label_key is None and all(each.rank is None for each in recording.markers):
        raise UserError(
            f"none of its columns is recognised as the labels: {listing(columns.names, 80)}. Set data.label_key to "
            f"the name or number of one, or put {{label}} in data.pattern.{label_key_advice(recording)}"
        )
    return [_by_own_time(_tagged(recording, columns, clock), clock, recording.sfreq or known)]


def _clock_notes(columns: Columns, clock: Clock, known: float | None, signals: list[np.ndarray]) -> list[Note]:
    """Returns notes on a rate that is doubtful or guessed, and on rows that repeat their neighbours."""
    notes, name = [], "" if columns.time is None else columns.names[columns.time]
    if clock.rate and known and abs(clock.rate / known - 1) > 0.05:
        notes.append(
            Note(
                Kind.CONFLICTING_RATE,
                f"Used {known:g} Hz, though the column '{name}' suggests {clock.rate:g} Hz.",
                used=float(known),
                other=float(clock.rate),
            )
        )
    elif clock.rate and not known and not columns.time_is_named:
        notes.append(
            Note(
                Kind.RATE_FROM_COLUMN,
                f"Took the column '{name}' for the time, which gives {clock.rate:g} Hz; data.sfreq overrides it.",
                rate=float(clock.rate),
            )
        )
    same = np.all([np.diff(signal[clock.kept]) == 0 for signal in signals[:8]], axis=0)
    if len(signals) > 1 and np.count_nonzero(np.diff(same)) > 0.05 * len(same):
        notes.append(
            Note(
                Kind.REPEATED_SAMPLES,
                f"{same.mean():.0%} of its rows repeat the values before them, so the true rate may be lower.",
            )
        )
    return notes


def _with_empty_rows_lost(clock: Clock, filled: Bool[np.ndarray, " row"], columns: Columns) -> Clock:
    """Counts each row without signals as a lost sample, unless it stands alone and holds an event."""
    lost = np.diff(clock.kept, prepend=-1) - 1.0
    events = [
        row
        for row in np.flatnonzero(~filled)
        if any(cell_label(columns.cell(row, i)) not in IDLE for i in columns.labels)
    ]
    lost[np.intersect1d(clock.sample[events], np.flatnonzero(lost == 1))] = 0
    losses = tuple(np.flatnonzero(lost).tolist())
    if not losses:
        return clock
    return replace(
        clock, lost=lost, losses=losses, notes=(Note(Kind.LOST_SAMPLES, "Some of its rows hold no signals."),)
    )


def _events(columns: Columns, column: int, clock: Clock, filled: Bool[np.ndarray, " row"]) -> Events:
    """Returns the events in a column, where every stretch of one value is an event."""
    cells = without_false_cues(columns.names[column], columns.cells(column), clock.rate, columns.data)
    values = cells[clock.kept]
    known = [columns.find(r"(trial|epoch)(id|no|number|index)?"), columns.find(_TAGS["subject"])]
    starts = [start for i in known if i is not None for start in stretches(columns.cells(i)[clock.kept])[1]]
    starts += np.flatnonzero(clock.lost < 0).tolist()
    labels, onsets, durations = stretches(values, [*starts, *(_new_trials(values, clock) if known[0] is None else ())])
    found = {(float(onset), label): duration for onset, label, duration in zip(onsets, labels, durations, strict=True)}
    # An event may stand in a row of its own, or in only one of the copies of a row.
    for row in np.setdiff1d(np.arange(len(cells)), clock.kept):
        sample = clock.sample[row]
        if (label := cell_label(cells[row])) not in (*IDLE, cell_label(values[sample])):
            found.setdefault((sample - 0.5 * (not filled[row] and clock.lost[sample] > 0), label), 1)
    order = sorted(found, key=lambda event: event[0])
    events = Events(
        tuple(label for _, label in order), np.array([onset for onset, _ in order]), np.array([found[e] for e in order])
    )
    return split_cells(_with_openvibe_times(events, columns, column, clock), columns.data)


def _new_trials(values: np.ndarray, clock: Clock) -> Int[np.ndarray, " _gap"]:
    """Returns the gaps after which the same label is another trial, and not the rest of one that has lost samples."""
    if not len(gaps := clock.gaps):
        return gaps
    labels, changes, _ = stretches(values)
    if np.isin(changes[1:], gaps).all():  # Only the trials were saved.
        pauses = (
            clock.lost[changes[1:]] if len(changes) > 1 else clock.lost[np.setdiff1d(gaps, clock.losses).astype(int)]
        )
        return gaps[clock.lost[gaps] >= pauses.min(initial=np.inf) / 2]
    labels, onsets, durations = stretches(values, gaps.tolist())
    usual = {label: np.median(durations[np.equal(labels, label)]) for label in set(labels)}
    whole = durations >= 0.95 * np.array([usual[label] for label in labels])
    return np.setdiff1d(onsets[1:][whole[1:] & whole[:-1]], clock.losses)


def _with_openvibe_times(events: Events, columns: Columns, column: int, clock: Clock) -> Events:
    """Moves OpenViBE's events from the first row of their block to the time that the column beside them gives."""
    dates = columns.find("eventdate")
    if dates is None or columns.keys[column] != "eventid" or clock.seconds is None or (clock.lost < 0).any():
        return events
    labels, rows, seconds = list[str](), list[int](), list[float]()
    for row in np.flatnonzero(columns.cells(column).astype(str) != ""):
        codes, times = (cell_label(columns.cell(row, i)).split(":") for i in (column, dates))
        if codes[0] not in IDLE:
            if len(codes) != len(times) or not all(re.fullmatch(r"\d+(\.\d+)?", time) for time in times):
                return events
            labels += codes
            rows += [clock.sample[row]] * len(codes)
            seconds += map(float, times)
    exact = clock.at(np.array(seconds))
    return Events(tuple(labels), np.where(np.abs(exact - rows) < 1, rows, exact), np.ones(len(labels)))


def _with_gaps_between_subjects(recording: Recording, columns: Columns, clock: Clock) -> Recording:
    """Adds a gap wherever a column of subjects changes, so that no filter or window spans two people."""
    if (column := columns.find(_TAGS["subject"])) is None:
        return recording
    seams = stretches(columns.cells(column)[clock.kept])[1][1:].tolist()
    return replace(recording, gaps=(*recording.gaps, *zip(seams, seams, strict=True)))


def _tagged(recording: Recording, columns: Columns, clock: Clock) -> Recording:
    """Tags each event with its row's subject, session and run, from those columns that hold several values."""
    rows = clock.kept[np.clip(np.ceil(recording.onsets).astype(int), 0, len(clock.kept) - 1)]
    tags = {}
    for tag, heading in _TAGS.items():
        if (column := columns.find(heading)) is not None:
            tags[tag] = np.array([cell_label(cell) for cell in columns.cells(column)[rows]], str)
    return replace(recording, tags={tag: values for tag, values in tags.items() if len(set(values)) > 1})


def _by_own_time(recording: Recording, clock: Clock, sfreq: float | None) -> Recording:
    """Takes time zero for the cue, if the time starts anew for each labelled trial."""
    if clock.seconds is None or sfreq is None or not recording.labels or recording.durations is None:
        return recording
    edges = np.array([0, *np.flatnonzero(clock.lost < 0), len(clock.kept)])
    if not (np.isin(recording.onsets, edges) & np.isin(recording.onsets + recording.durations, edges)).all():
        return recording
    firsts = clock.seconds[recording.onsets.astype(int)]
    starts = {from_cue(first, sfreq) for first in firsts}
    # Times that start later than zero, and at no common point, are those of a longer recording.
    if min(starts) < 0 or (len(edges) > 2 and len(starts) == 1):
        return as_whole_trials(recording, firsts, sfreq)
    return recording
