"""From the labels in a file to classes, by name or code and never by position."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np
from jaxtyping import Int, Shaped

from eegjax.data.names import natural, ordered
from eegjax.data.recording import Events, Recording
from eegjax.data.settings import DataSettings
from eegjax.errors import UserError
from eegjax.wording import listing

#: Stands for an event whose label is missing.
NO_LABEL = "n/a"
#: What markers show while nothing happens.
IDLE = frozenset(("", "0", NO_LABEL))


def label_text(value: object) -> str:
    """769, 769.0 and b"769 " are all "769"."""
    return _as_whole_number((value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip())


def cell_label(value: object) -> str:
    """Like `label_text`, with one word for all ways of leaving a cell empty."""
    text = label_text(value)
    return NO_LABEL if text.lower() in ("", "nan", "n/a", "na", "null", "<na>", "[]") or value is None else text


@lru_cache(maxsize=4096)
def _as_whole_number(text: str) -> str:
    if re.fullmatch(r"[+-]?\d+([.,]\d*)?(e[+-]?\d+)?", text, re.IGNORECASE):
        number = float(text.replace(",", "."))
        if number.is_integer() and abs(number) < 2**53:
            return str(int(number))
    return text


@lru_cache(maxsize=4096)
def event_key(label: str) -> str:
    """What all spellings of one event share. BrainVision's `Stimulus/S  7` is 7; its `Response/R  7` is not."""
    text = unicodedata.normalize("NFKC", label).strip().casefold()
    text = re.sub(r"^(stimulus|response|comment|marker|event)/|[\s_]+|(?<=\w)\.$", "", text)
    return label_text(re.sub(r"^s(?=\d+$)", "", text))


def class_events(data: DataSettings) -> dict[str, tuple[str, ...]]:
    """The name and the events of each class that the settings ask for."""
    groups = [(group,) if isinstance(group, str) else group for group in data.events or ()]
    return dict(zip(data.classes or ["+".join(group) for group in groups], groups, strict=True))


def wanted_events(data: DataSettings) -> list[str]:
    return [event for events in class_events(data).values() for event in events]


def is_wanted(label: str, data: DataSettings) -> bool:
    return event_key(label) in map(event_key, wanted_events(data))


def classify(recording: Recording, data: DataSettings) -> list[str | None]:
    """The class of each event or epoch: None if it is not asked for, and "" if it is unknown."""
    present = set(recording.labels) - {""}
    if data.events is not None:
        classes: dict[str, str] = {}
        for name, events in class_events(data).items():
            for label in [label for event in events for label in meant(event, present, recording.aliases)]:
                if classes.setdefault(label, name) != name:
                    raise UserError(
                        f"data.events puts the event '{label}' in two classes. Name it once; case does not count."
                    )
    elif recording.classes is not None:
        classes = {label: label for label in recording.classes}
    elif recording.epoched or not present:
        classes = {label: label for label in present}
    else:
        held = f"It holds: {census(recording.labels)}.{label_key_advice(recording)}"
        raise UserError(f"set data.events to the events that are classes. {held}")
    return [classes.get(label) if label else "" for label in recording.labels]


def meant(event: str, present: set[str], aliases: Mapping[str, str]) -> list[str]:
    """The labels that an entry of data.events stands for."""
    key = event_key(event)
    by_name = [label for label in present if event_key(label) == key]
    return by_name or [label for label in present if label in aliases and event_key(aliases[label]) == key]


def census(labels: Iterable[str] | Counter[str], limit: int = 40) -> str:
    counts = Counter(labels)
    return listing((f"'{label}' × {counts[label]}" for label in sorted(counts, key=natural)), limit) or "no events"


def marker_labels(recording: Recording) -> dict[str, Events]:
    """What each place that data.label_key could name holds, unless that is nothing."""
    held = {}
    for markers in recording.markers:
        with suppress(UserError):
            if set((events := markers.read()).labels) - IDLE:
                held[markers.name] = events
    return held


def label_key_advice(recording: Recording) -> str:
    """A sentence for an error about the events, if the file has others."""
    others = {
        name: held for name, held in marker_labels(recording).items() if set(held.labels) != set(recording.labels)
    }
    choices = listing((f"{name} ({census(held.labels, 4)})" for name, held in others.items()), 20)
    return f" data.label_key can choose other labels: {choices}." if others else ""


def stretches(
    values: Shaped[np.ndarray, " time"], also_at: Sequence[int] = ()
) -> tuple[tuple[str, ...], Int[np.ndarray, " event"], Int[np.ndarray, " event"]]:
    """Labels, onsets and durations from a label per sample: every stretch of one value is an event."""
    distinct, codes = np.unique(values, return_inverse=True)
    texts = np.array([cell_label(value) for value in distinct])
    texts[texts == NO_LABEL] = ""
    _, first, merged = np.unique([*map(event_key, texts.tolist())], return_index=True, return_inverse=True)
    texts, codes = texts[first], merged[codes]
    onsets = np.union1d(np.flatnonzero(np.diff(codes, prepend=-1)), np.array(also_at, int))
    durations, labels = np.diff(onsets, append=len(codes)), texts[codes[onsets]]
    named = labels != ""
    return tuple(labels[named].tolist()), onsets[named], durations[named]


def encode(labels: Iterable[str]) -> tuple[tuple[str, ...], Int[np.ndarray, " trial"]]:
    """The classes in natural order, with all spellings of one as one, and each label's index among them."""
    labels = list(labels)
    spelling = {event_key(label): label for label in reversed(ordered(labels))}
    classes = ordered(spelling.values())
    return classes, np.array([classes.index(spelling[event_key(label)]) for label in labels], np.int32)
