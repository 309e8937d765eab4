"""Reads events from a file beside the recording: a table, or MNE's list of events."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from jaxtyping import Float

from eegjax.data.events.classes import NO_LABEL, cell_label, is_wanted, label_text, label_texts
from eegjax.data.events.markers import BESIDE, LIKELY, name_key
from eegjax.data.events.marks import is_mark, without_marks
from eegjax.data.formats.companions import annotation_tables, events_lists, events_tables, marker_tables
from eegjax.data.formats.text import Sheet, name_and_unit, read_table, unix_seconds
from eegjax.data.recording import Events, Markers, Recording, Request, blaming
from eegjax.data.settings import DataSettings
from eegjax.data.timing.clock import Clock
from eegjax.data.timing.origin import Start
from eegjax.errors import UserError
from eegjax.notes import Kind, Note
from eegjax.wording import listing

#: These headings name the labels, in the order of preference.
_LABELS = ("trialtype", "label", "class", "condition", "event", "type", "marker", "description", "value", "code")
_OTHER_LABELS = re.compile(r"(event|marker|trigger|stim(ulus)?|class)(s|id|code|type|name|value|label)?")
_SECONDS = ("onset", "time", "seconds", "timestamp", "timestamps", "onsettime", "eventtime")
_SAMPLES = ("sample", "latency", "sampleindex", "onsetsample")
_UNDATED = Start()
_CODES = re.compile(r"(\d+|OVTK_\w+)(\s*[:;|+ ]\s*(\d+|OVTK_\w+))+")


def markers_beside(
    recording: Recording, path: Path, request: Request, clock: Clock | None = None, start: Start = _UNDATED
) -> list[Markers]:
    """Returns the markers in the tables and lists of events beside a recording."""
    markers = [
        Markers("eve", partial(_mne_events, file, start.sample), BESIDE, (file.name,))
        for file in events_lists(path, request)
    ]
    read = partial(_table_markers, recording=recording, data=request.data, clock=clock, start=start)
    if tables := [*events_tables(path, request)[:1], *annotation_tables(path, request)[:1]]:
        return [*markers, *(each for file in tables for each in read(file))]
    for file in marker_tables(path, request)[:1]:
        # It may be a log of any kind, so it is a last resort, and no reason to refuse the recording.
        with suppress(UserError):
            markers += [replace(each, rank=LIKELY if each.rank == BESIDE else None) for each in read(file)]
    return markers


def _table_markers(
    file: Path, recording: Recording, data: DataSettings, clock: Clock | None, start: Start
) -> list[Markers]:
    """Returns markers for the columns of a table of events, or none if the table is an export of the recording."""
    with blaming(file.name):
        table = read_table(file)
        is_export = "events" not in file.name.lower() and len(table.cells) >= recording.signal.shape[-1]
        if is_export or not (sfreq := recording.sfreq or data.sfreq):
            return []
        return _columns(table, file, _timing(table, recording, sfreq, clock, start), data)


def split_cells(events: Events, data: DataSettings) -> Events:
    """Splits the cells that hold several events of the same moment, as `33282:769` or `start;left` do."""
    whole = {label: events.labels.count(label) for label in set(events.labels) if is_wanted(label, data)}
    parts = {label: _parts(label, events, whole, data) for label in set(events.labels)}
    if not (joined := sorted(label for label, own in parts.items() if own != [label])):
        return events
    rows = np.repeat(np.arange(len(events.labels)), [len(parts[label]) for label in events.labels])
    return replace(
        events,
        labels=tuple(part for label in events.labels for part in parts[label]),
        onsets=events.onsets[rows],
        durations=None if events.durations is None else events.durations[rows],
        notes=(*events.notes, Note(Kind.CHOSEN_LABELS, f"Read cells such as '{joined[0]}' as several events.")),
    )


def _parts(cell: str, events: Events, whole: dict[str, int], data: DataSettings) -> list[str]:
    """Returns the events in one cell. `whole` counts the labels that data.events asks for as they are."""
    if cell in whole:
        return [cell]
    if _CODES.fullmatch(cell):
        parts = re.split(r"[\s:;|+]+", cell)
    elif len(parts := re.split("[;|]", cell)) == 1:
        parts = re.split("[:,]", cell)
        named = [label for part in parts if is_wanted(label := label_text(part), data)]
        # As many `feedback:left` as `left` are an event of their own, and 1,5 is a number.
        if not named or events.labels.count(cell) == whole.get(named[0]) or re.fullmatch(r"\d+,\d", cell):
            return [cell]
    return list(dict.fromkeys(filter(None, map(label_text, parts)))) or [cell]


def _mne_events(file: Path, first_sample: int) -> Events:
    import mne

    with blaming(file.name):
        events = mne.read_events(file, verbose="error")
    return Events(tuple(map(str, events[:, 2])), events[:, 0] - first_sample)


def heading_keys(table: Sheet) -> list[str]:
    """Returns the headings in lower case, without units and punctuation."""
    return [name_key(name_and_unit(name, "")[0]) for name in table.names or ()]


def _first(keys: list[str], wanted: tuple[str, ...]) -> int | None:
    return next((keys.index(key) for key in wanted if key in keys), None)


def _timing(table: Sheet, recording: Recording, sfreq: float, clock: Clock | None, start: Start) -> Events:
    """Returns the onsets and durations of the table's events, without their labels."""
    keys = heading_keys(table)
    seconds, sample = _first(keys, _SECONDS), _first(keys, _SAMPLES)
    if (when := sample if seconds is None else seconds) is None or len(keys) < 2:
        raise UserError(
            f"its columns are {listing(table.names or ['unnamed'])}. Events need 'onset' in seconds or 'sample', "
            "and 'label', 'trial_type' or the column that data.label_key names."
        )
    times = _times(table, when, recording, sfreq, clock, start)
    unit = name_and_unit((table.names or [])[when], table.units[when])[1]
    scale = sfreq / 1000 if unit == "ms" else sfreq if seconds is not None or unit else 1
    duration = _first(keys, ("duration",))
    durations = np.zeros(len(times)) if duration is None else np.nan_to_num(table.numbers(duration)) * scale
    if seconds is None and not unit:
        onsets = times - (keys[when] == "latency")  # EEGLAB's count from 1
        if clock is not None:
            inside = np.clip(np.round(onsets).astype(int), 0, len(clock.sample) - 1)
            onsets = onsets + clock.sample[inside] - inside
        return Events((), onsets, durations)
    if clock is None:
        return Events((), times * scale, durations)
    onsets, notes = _on_clock(times * scale, sfreq, clock)
    return Events((), onsets, durations, notes=notes)


def _times(
    table: Sheet, column: int, recording: Recording, sfreq: float, clock: Clock | None, start: Start
) -> Float[np.ndarray, " event"]:
    """Returns the numbers in the column of onsets. Dates, and onsets that MNE has saved, become seconds."""
    times = table.numbers(column) if (dates := unix_seconds(table.texts(column))) is None else dates
    if not np.isfinite(times).all():
        raise UserError(f"event {np.isfinite(times).argmin() + 1} has no time. Give it one, or remove the row.")
    if dates is not None:
        # MNE saves onsets without an origin as dates in 1970.
        origin = 0.0 if dates.min() > 1e7 or dates.min() < 0 or start.date == 0 else None
    elif "MNE-Annotations" in table.preamble or "orig_time" in table.preamble:
        stated = unix_seconds(np.array(re.findall(r"orig_time *: *(.*)", table.preamble) or [""]))
        origin = None if stated is None else float(stated[0])
    else:
        return times
    if origin is not None and clock is not None and clock.seconds is not None and clock.seconds[0] > 1e9:
        return times + origin
    length = recording.signal.shape[-1] + (0 if clock is None else int(clock.lost.clip(0).sum()))
    return start.seconds_to(times, origin, sfreq, length)


def _on_clock(
    samples: Float[np.ndarray, " event"], sfreq: float, clock: Clock
) -> tuple[Float[np.ndarray, " event"], tuple[Note, ...]]:
    """Places events in a recording that has time stamps, and returns a note if their times could be read in two ways.

    They count as the recording's own stamps do, unless more of them fit when counted from its first sample.
    """
    from_first = clock.after(samples)
    if clock.seconds is None or abs(clock.seconds[0]) * sfreq < 1.5 or (clock.lost < 0).any():
        return from_first, ()
    # Unix time may be in milliseconds without saying so.
    own = [clock.at(samples / sfreq / ticks) for ticks in ((1, 1000) if clock.seconds[0] > 1e9 else (1,))]
    fitting = [np.count_nonzero((onsets > -1) & (onsets < len(clock.kept))) for onsets in (*own, from_first)]
    best = int(np.argmax(fitting))
    onsets = [*own, from_first][best]
    if np.count_nonzero(fitting) < 2:
        return onsets, ()
    axis = "from the recording's first sample" if best == len(own) else "as the recording's own time stamps do"
    return onsets, (Note(Kind.EVENT_CLOCK, f"Event times count {axis}."),)


def _columns(table: Sheet, file: Path, timing: Events, data: DataSettings) -> list[Markers]:
    """Returns markers for each column that may hold labels, of which the likeliest has the highest rank."""
    keys, names = heading_keys(table), table.names or []
    others = [i for i, key in enumerate(keys) if key not in (*_SECONDS, *_SAMPLES, "duration")]
    labels = {i: label_texts(table.texts(i), cell_label) for i in others}
    filled = [i for i in others if set(labels[i]) != {NO_LABEL}]
    likely = [i for key in _LABELS for i in filled if keys[i] == key]
    likely += [i for i in filled if i not in likely and _OTHER_LABELS.fullmatch(keys[i])]
    likely = likely or (filled if len(filled) == 1 else [])
    code = _first(keys, ("value", "code"))

    def events(column: int) -> Events:
        aliases = {} if code is None else _codes(labels[column], labels[code])
        rows = replace(timing, labels=labels[column], aliases=aliases)
        if column in likely[:1]:
            if code is not None:  # EEGLAB's exports name a boundary only in the column of codes.
                pairs = zip(rows.labels, labels[code], strict=True)
                named = (value if is_mark(value) and not is_wanted(label, data) else label for label, value in pairs)
                rows = replace(rows, labels=tuple(named))
            rows = without_marks(rows, data)
        return split_cells(rows, data)

    def rank(column: int) -> int | None:
        """Ranks a column. Further columns describe the same events, and count only if they hold what is asked for."""
        if column in likely[1:]:
            return LIKELY if any(is_wanted(label, data) for label in set(events(column).labels)) else None
        return BESIDE if column in likely else None

    ranks = {i: rank(i) for i in others}
    return [
        Markers(names[i], partial(events, i), own, (file.name,) if own == BESIDE else ()) for i, own in ranks.items()
    ]


def _codes(labels: tuple[str, ...], codes: tuple[str, ...]) -> dict[str, str]:
    """Returns the code of each event name that has exactly one."""
    pairs = set(zip(labels, codes, strict=True))
    return {label: code for label, code in pairs if sum(other == label for other, _ in pairs) == 1}
