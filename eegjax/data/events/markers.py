"""Chooses among the places where a file keeps events, and notes every choice and every merger."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from eegjax.data.channels import is_scalp_site, name_words
from eegjax.data.events.classes import (
    IDLE,
    NO_LABEL,
    cell_label,
    census,
    event_key,
    label_texts,
    meant,
    wanted_events,
)
from eegjax.data.events.triggers import LINE_NAME, UnclearCodes, line_events
from eegjax.data.recording import Events, Markers, Recording, Request
from eegjax.errors import UserError
from eegjax.notes import Kind, Note
from eegjax.wording import listing, series

#: These are the ranks of markers. What someone wrote down or corrected later wins over what the amplifier recorded.
LIKELY, RECORDED, COMBINED, ANNOTATED, BESIDE = range(5)
#: Two markers of one event may lie so many seconds apart, as a software and a hardware trigger do.
SAME_TIME = 0.05
_MOST_CODES = 64
_MARKER_WORDS = {
    "marker",
    "markers",
    "trigger",
    "triggers",
    "stim",
    "stimulus",
    "stimulation",
    "elements",
    "sti",
    "trg",
}
_ABOUT_MARKERS = {"index", "idx", "type", "date", "time", "timestamp", "onset", "duration", "count", "number"}


def name_key(name: str) -> str:
    """Returns a name in lower case, with only its letters and digits."""
    return re.sub(r"[\W_]", "", name.casefold())


def suggests_markers(name: str) -> bool:
    """Tells whether a name suggests markers. `Marker0` and `MarkerValueInt` do, but `MarkerIndex` only counts them."""
    return bool(_MARKER_WORDS & (words := set(name_words(name)))) and not words & _ABOUT_MARKERS


def may_hold_codes(name: str, values: np.ndarray) -> bool:
    """Tells whether a channel or column takes so few values that they may be the codes of events."""
    if is_scalp_site(name):
        return False
    sample = values[:: max(len(values) // 1000, 1)]
    distinct = np.unique(sample if sample.dtype.kind in "fiu" else sample.astype(str))
    return len(distinct) <= min(_MOST_CODES, max(len(sample) // 4, 2))


def channel_markers(recording: Recording, request: Request, stims: Sequence[str] = ()) -> list[Markers]:
    """Returns markers for the channels that may hold codes. `stims` are those that the file calls stim channels."""
    names, found = recording.channel_names, []
    for name, row, factor in zip(names, recording.signal, np.broadcast_to(recording.scale, len(names)), strict=True):
        rank = LIKELY if suggests_markers(name) else None
        if name in stims or LINE_NAME.fullmatch(name):
            rank = COMBINED if name in ("STI 014", "STI101") else RECORDED
        if rank is not None or name_key(name) == name_key(request.data.label_key or "") or may_hold_codes(name, row):
            found.append(Markers(name, partial(line_events, name, row, recording.sfreq, request.data, factor), rank))
    return found


def field_markers(fields: Mapping[str, Iterable[Any]], timing: Events | None = None) -> list[Markers]:
    """Returns markers without a rank for further fields of the same events or epochs, any of which may be the class."""

    def events(values: Iterable[Any]) -> Events:
        return replace(timing or Events(()), labels=label_texts(values, cell_label), aliases={})

    return [Markers(name, partial(events, values)) for name, values in fields.items()]


def with_events(recording: Recording, markers: Sequence[Markers], request: Request) -> Recording:
    """Labels the recording from the markers that data.label_key names, or else from those that have a rank."""
    recording, key = replace(recording, markers=tuple(markers)), request.data.label_key
    chosen = sorted((each for each in markers if each.rank is not None), key=lambda each: -(each.rank or 0))
    if key is not None and (named := _named(key, markers)):
        chosen = named
    elif key is not None:
        held = listing(dict.fromkeys(each.name for each in markers), 80)
        if request.labelled:
            remedy = f"Unset it, or set it to one of: {held}" if held else "It has no labels or events at all"
            raise UserError(f"data.label_key is '{key}', which it does not have. {remedy}.")
        recording = recording.noted(Note(Kind.CHOSEN_LABELS, f"It has no '{key}', which data.label_key names."))
        chosen = [] if recording.epoched else chosen
    # A channel of codes is no signal, whatever its name.
    recording = replace(recording, not_eeg=(*recording.not_eeg, *(each.name for each in chosen)))
    read: dict[Markers, Events] = {}
    # Gaps and bad stretches count, whichever markers hold the cues.
    for each in (*chosen, *(each for each in markers if each not in chosen and (each.rank or 0) >= ANNOTATED)):
        try:
            read[each] = events = each.read()
        except UnclearCodes:
            if request.needs_labels and not any(events.labels for events in read.values()):
                raise
        else:
            recording = replace(recording, gaps=(*recording.gaps, *events.gaps), bad=(*recording.bad, *events.bad))
    if not (sources := [(each, events) for each, events in read.items() if each in chosen and events.labels]):
        return recording
    events = _of_epochs(sources, request) if recording.epoched else _merged(sources, recording, request)
    labelled = replace(
        recording, labels=events.labels, onsets=events.onsets, durations=events.durations, aliases=events.aliases
    )
    if recording.epoched and NO_LABEL in events.labels:
        return _without_label(labelled, request).noted(*events.notes)
    return labelled.noted(*events.notes)


def _named(key: str, markers: Sequence[Markers]) -> list[Markers]:
    """Returns the markers that data.label_key names: exactly, or else in another spelling, or else by another name."""
    return (
        [each for each in markers if each.name == key]
        or [each for each in markers if name_key(each.name) == name_key(key)]
        or [each for each in markers if name_key(key) in map(name_key, each.other_names)]
    )


def _without_label(epochs: Recording, request: Request) -> Recording:
    """Leaves the epochs that have no label out of the classes, or marks them as unknown if no labels are needed."""
    if not request.needs_labels:
        return replace(epochs, labels=tuple("" if label == NO_LABEL else label for label in epochs.labels))
    n = epochs.labels.count(NO_LABEL)
    note = Note(Kind.SKIPPED_EVENTS, f"Left out {n} epochs that have no label.", n=n)
    return replace(epochs, classes=tuple(set(epochs.labels) - {NO_LABEL})).noted(note)


def _cues(events: Events, wanted: list[str]) -> dict[str, np.ndarray]:
    """Marks, for each wanted event that is present, which of the events stand for it."""
    present, labels = set(events.labels), np.array(events.labels)
    return {event: np.isin(labels, own) for event in wanted if (own := meant(event, present, events.aliases))}


def _of_epochs(sources: list[tuple[Markers, Events]], request: Request) -> Events:
    """Returns the labels from the source that has the most of the wanted events."""
    wanted = wanted_events(request.data)
    markers, events = max(sources, key=lambda source: len(_cues(source[1], wanted)))
    others = [each.name for each, held in sources if held.labels != events.labels]
    return replace(events, notes=(*events.notes, _choice([markers.name], others))) if others else events


def _merged(sources: list[tuple[Markers, Events]], recording: Recording, request: Request) -> Events:
    """Merges the events of several sources.

    Each comes from the first source that has it, since files often store their events twice.
    """
    if len(sources) == 1:
        return _in_order([sources[0][1]], sources[0][1].notes)
    present = {label for _, events in sources for label in events.labels} - IDLE
    wanted = wanted_events(request.data) or sorted(present)
    slack = SAME_TIME * (recording.sfreq or request.data.sfreq or 0)
    taken: dict[str, tuple[Markers, Events, np.ndarray]] = {}
    used, passed, pieces, seen = [], [], [], set[str]()
    for markers, events in sources:
        cues = {event: np.sort(events.onsets[own]) for event, own in _cues(events, wanted).items()}
        differing = [event for event in cues if event in taken and not _agree(cues[event], taken[event][2], slack)]
        rivals = [taken[event] for event in differing if taken[event][0].rank == markers.rank]
        if rivals and request.labelled and request.data.events:
            raise UserError(
                f"{rivals[0][0].name} ({census(rivals[0][1].labels, 6)}) and {markers.name} "
                f"({census(events.labels, 6)}) have the same events at different times. Set data.label_key to the "
                "one that holds the cues."
            )
        if cues.keys() - taken.keys():
            used.append(markers.name)
        elif differing or (not cues and set(events.labels) - IDLE):
            passed.append(markers.name)
        taken = {event: (markers, events, onsets) for event, onsets in cues.items()} | taken
        pieces.append(events.only([event_key(label) not in seen for label in events.labels]))
        seen |= set(map(event_key, events.labels))
    notes = [note for _, events in sources for note in events.notes]
    if len(used) > 1 or (used and passed):
        notes.append(_choice(used, passed))
    return _in_order(pieces, tuple(notes))


def _agree(onsets: np.ndarray, others: np.ndarray, slack: float) -> bool:
    return len(onsets) == len(others) and bool((np.abs(onsets - others) <= max(slack, 1)).all())


def _choice(used: list[str], passed: list[str]) -> Note:
    """Returns a note on which markers were used, and which were passed over."""
    took = f"Merged the events of {series(used)}" if len(used) > 1 else f"Took the labels from {used[0]}"
    return Note(
        Kind.CHOSEN_LABELS,
        f"{took}{f', not from {series(passed)}' if passed else ''}; data.label_key chooses one.",
        used=used,
        passed_over=passed,
    )


def _in_order(pieces: list[Events], notes: tuple[Note, ...]) -> Events:
    """Joins several sets of events in the order of their onsets."""
    labels = [label for piece in pieces for label in piece.labels]
    onsets = np.concatenate([piece.onsets for piece in pieces])
    durations = np.concatenate([np.zeros(len(p.labels)) if p.durations is None else p.durations for p in pieces])
    aliases = {name: code for piece in reversed(pieces) for name, code in piece.aliases.items()}
    order = np.argsort(onsets, kind="stable")
    return Events(tuple(labels[i] for i in order), onsets[order], durations[order], aliases, notes)
