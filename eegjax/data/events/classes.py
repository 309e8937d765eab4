"""Turns the labels in a file into classes, by their name or code and never by their position."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import chain

import numpy as np
from jaxtyping import Int, Shaped

from eegjax.data.names import natural, ordered
from eegjax.data.recording import Events, Recording
from eegjax.data.settings import DataSettings
from eegjax.errors import UserError
from eegjax.notes import Kind, Note
from eegjax.wording import listing, series

#: This stands for an event whose label is missing.
NO_LABEL = "n/a"
#: Markers show these values while nothing happens.
IDLE = frozenset(("", "0", NO_LABEL))
_NUMBER = re.compile(r"[+-]?\d+([.,]\d*)?(e[+-]?\d+)?", re.IGNORECASE)


def label_text(value: object) -> str:
    """Returns a label as text, so that 769, 769.0 and b"769 " all become "769"."""
    return _as_whole_number((value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip())


def cell_label(value: object) -> str:
    """Returns a label as `label_text` does, but `NO_LABEL` for every way of leaving a cell empty."""
    text = label_text(value)
    return NO_LABEL if text.lower() in ("", "nan", "n/a", "na", "null", "<na>", "[]") or value is None else text


def label_texts(values: Iterable[object], convert: Callable[[object], str] = label_text) -> tuple[str, ...]:
    """Converts labels that occur together. Codes that differ only in their leading zeros, as 01 and 001, keep those."""
    values, codes = list(values), defaultdict(set)
    for code in {value.strip() for value in values if isinstance(value, str) and value.strip().isdecimal()}:
        codes[int(code)].add(code)
    kept = {code for own in codes.values() if len(own) > 1 for code in own}
    return tuple(v.strip() if isinstance(v, str) and v.strip() in kept else convert(v) for v in values)


def is_code(label: str) -> bool:
    """Tells a code, such as `a` or `01`, from a word. Two spellings of a code can well be two classes."""
    return len(label) == 1 or label.isdecimal()


@lru_cache(maxsize=4096)
def _as_whole_number(text: str) -> str:
    if _NUMBER.fullmatch(text):
        number = float(text.replace(",", "."))
        if number.is_integer() and abs(number) < 2**53:
            return str(int(number))
    return text


@lru_cache(maxsize=4096)
def event_key(label: str) -> str:
    """Returns what all spellings of one event share.

    BrainVision's `Stimulus/S 7` is 7, but its `Response/R 7` is not.
    """
    text = unicodedata.normalize("NFKC", label).strip().casefold()
    text = re.sub(r"^(stimulus|response|comment|marker|event)/|[\s_]+|(?<=\w)\.$", "", text)
    return label_text(re.sub(r"^s(?=\d+$)", "", text))


def class_events(data: DataSettings) -> dict[str, tuple[str, ...]]:
    """Returns the name and the events of each class that the settings ask for."""
    groups = [(group,) if isinstance(group, str) else group for group in data.events or ()]
    return dict(zip(data.classes or ["+".join(group) for group in groups], groups, strict=True))


def wanted_events(data: DataSettings) -> list[str]:
    """Returns all events that data.events names."""
    return [event for events in class_events(data).values() for event in events]


def is_wanted(label: str, data: DataSettings) -> bool:
    """Tells whether data.events names this label, in any spelling."""
    return event_key(label) in map(event_key, wanted_events(data))


def classify(recording: Recording, data: DataSettings) -> list[str | None]:
    """Returns the class of each event or epoch: None if it is not asked for, and "" if it is unknown."""
    present = set(recording.labels) - {""}
    if data.events is not None:
        classes, wanted = dict[str, str](), wanted_events(data)
        for name, events in class_events(data).items():
            found = (meant(event, present, recording.aliases, wanted, recording.epoched) for event in events)
            for label in chain.from_iterable(found):
                if classes.setdefault(label, name) != name:
                    raise UserError(f"data.events puts the event '{label}' in two classes. Name it once.")
    elif recording.classes is not None:
        classes = {label: label for label in recording.classes}
    elif recording.epoched or not present:
        classes = {label: label for label in present}
    else:
        held = f"It holds: {census(recording.labels)}.{label_key_advice(recording)}"
        raise UserError(f"set data.events to the events that are classes. {held}")
    return [classes.get(label) if label else "" for label in recording.labels]


def meant(
    event: str, present: set[str], aliases: Mapping[str, str], wanted: Sequence[str] = (), epoched: bool = False
) -> list[str]:
    """Returns the labels that one entry of data.events stands for. `wanted` are all its entries.

    As in MNE, `left` also stands for `left/fast` and `fast/left`. In a continuous recording it does so only if no
    event is called just `left`, since a `feedback/left` beside that is no cue.
    """
    named = _by_name_or_code(event, present, aliases, wanted)
    if named and not epoched:
        return named
    taken = {NO_LABEL, *map(event_key, wanted)}
    tagged = [label for label in present if "/" in label and event_key(label) not in taken and label not in named]
    return named + [label for label in tagged if _tags(event) <= _tags(label)]


def _tags(label: str) -> set[str]:
    return set(map(event_key, label.split("/")))


def _by_name_or_code(event: str, present: set[str], aliases: Mapping[str, str], wanted: Sequence[str]) -> list[str]:
    key = event_key(event)
    if any(other != event and event_key(other) == key for other in wanted):  # the user tells the spellings apart
        return [event] if event in present else []
    by_name = [label for label in present if event_key(label) == key]
    if event in by_name and is_code(event):
        return [label for label in by_name if label == event or not is_code(label)]
    return by_name or [label for label in present if label in aliases and event_key(aliases[label]) == key]


def census(labels: Iterable[str] | Counter[str], limit: int = 40) -> str:
    """Lists the labels with their counts for a message, as in `'left' × 20, 'right' × 20`."""
    counts = Counter(labels)
    return listing((f"'{label}' × {counts[label]}" for label in sorted(counts, key=natural)), limit) or "no events"


def marker_labels(recording: Recording) -> dict[str, Events]:
    """Returns the events of each place that data.label_key could name, unless that holds none."""
    held = {}
    for markers in recording.markers:
        with suppress(UserError):
            if set((events := markers.read()).labels) - IDLE:
                held[markers.name] = events
    return held


def label_key_advice(recording: Recording) -> str:
    """Returns a sentence for an error that lists the file's other labels, or "" if it has none."""
    others = {
        name: held for name, held in marker_labels(recording).items() if set(held.labels) != set(recording.labels)
    }
    choices = listing((f"{name} ({census(held.labels, 4)})" for name, held in others.items()), 20)
    return f" data.label_key can choose other labels: {choices}." if others else ""


def stretches(
    values: Shaped[np.ndarray, " time"], also_at: Sequence[int] = ()
) -> tuple[tuple[str, ...], Int[np.ndarray, " event"], Int[np.ndarray, " event"]]:
    """Returns labels, onsets and durations from a label per sample.

    Every stretch of one value is an event, and a new one also starts at each sample in `also_at`.
    """
    distinct, codes = np.unique(values, return_inverse=True)
    texts = np.array([cell_label(value) for value in distinct])
    texts[texts == NO_LABEL] = ""
    keys = [text if is_code(text) else event_key(text) for text in texts.tolist()]
    _, first, merged = np.unique(keys, return_index=True, return_inverse=True)
    texts, codes = texts[first], merged[codes]
    onsets = np.union1d(np.flatnonzero(np.diff(codes, prepend=-1)), np.array(also_at, int))
    durations, labels = np.diff(onsets, append=len(codes)), texts[codes[onsets]]
    named = labels != ""
    return tuple(labels[named].tolist()), onsets[named], durations[named]


def encode(
    labels: Iterable[str], sources: Iterable[object] | None = None
) -> tuple[tuple[str, ...], Int[np.ndarray, " trial"], list[Note]]:
    """Returns the classes in natural order, each label's index among them, and a note on any labels that became one.

    The spellings of a word are one class. So are those of a code, unless one of the labels' `sources` has several.
    """
    labels, together = list(labels), defaultdict(set)
    for source, label in set(zip(sources if sources is not None else [0] * len(labels), labels, strict=True)):
        together[source, event_key(label)].update([label] if is_code(label) else [])
    apart, spellings = {key for (_, key), codes in together.items() if len(codes) > 1}, defaultdict(list)
    for label in ordered(labels):
        spellings[event_key(label), label if event_key(label) in apart else ""].append(label)
    classes = ordered(own[0] for own in spellings.values())
    index = {label: classes.index(own[0]) for own in spellings.values() for label in own}
    merged = [own for own in spellings.values() if len(own) > 1]
    notes = []
    if merged:
        spelt = "; ".join(series(f"'{label}'" for label in own) for own in merged)
        sentence = f"Took these labels for one class each: {spelt}. Rename them if they are not."
        notes.append(Note(Kind.MERGED_LABELS, sentence, labels=merged))
    return classes, np.array([index[label] for label in labels], np.int32), notes


def class_index(classes: Sequence[str], label: str) -> int:
    """Returns the place of the class that this label names, or -1."""
    if label in classes:
        return classes.index(label)
    return next((index for index, name in enumerate(classes) if event_key(name) == event_key(label)), -1)


def measurement_faults(labels: Iterable[str]) -> list[str]:
    """Returns a fault if the labels are measurements and no classes: numbers, many of which occur only once."""
    counts = Counter(labels)
    if sum(n == 1 for n in counts.values()) < max(5, len(counts) / 10) or not all(map(_NUMBER.fullmatch, counts)):
        return []
    return [
        f"The labels are {len(counts)} different numbers, such as {listing(list(counts)[:3])}, and eegjax predicts "
        "only classes, not continuous targets, so group them into a few classes."
    ]
