"""Turns the labels of all collected trials into classes, and notes the subjects who lack a class or a session."""

from collections import Counter, defaultdict

import numpy as np
from jaxtyping import Int, Shaped

from eegjax.data.events.classes import census, class_events, encode, measurement_faults
from eegjax.data.in_memory import INPUT
from eegjax.data.names import ordered
from eegjax.data.settings import ARRAYS, DataSettings
from eegjax.errors import UserError
from eegjax.notes import Kind, Note
from eegjax.wording import listing

_MOST_NOTES = 10


def encode_labels(
    labels: Shaped[np.ndarray, " trial"],
    subject: Shaped[np.ndarray, " trial"],
    part: Shaped[np.ndarray, " trial"],
    data: DataSettings,
    known_classes: tuple[str, ...] | None,
    events: Counter[str],
) -> tuple[tuple[str, ...], Int[np.ndarray, " trial"], list[Note]]:
    """Returns the classes, each trial's index among them, and a note on any labels that became one class.

    The order of the classes is that of data.events, or else that of `known_classes`, or else the natural one.
    `events` counts all events that were read, for an error to list.
    """
    where, present = data.path or (INPUT if data.name == ARRAYS else data.name), ordered(labels)
    if classes := tuple(class_events(data)) or tuple(name for name in known_classes or () if name in present):
        if missing := [name for name in classes if name not in present]:
            raise UserError(
                f"data.events asks for {listing(missing)}, of which {where} gives no trial. It holds: {census(events)}."
            )
        y, notes = np.array([classes.index(label) for label in labels.tolist()], np.int32), list[Note]()
    else:
        classes, y, notes = encode(labels.tolist(), zip(subject.tolist(), part.tolist(), strict=True))
    if len(classes) < 2:
        raise UserError(
            f"All trials of {where} have the one class '{classes[0]}'. Decoding needs at least two classes: "
            "check the labels, data.label_key and data.events."
        )
    if (part == "train").any() and (unseen := np.setdiff1d(y, y[part != "test"])).size:
        if faults := measurement_faults(labels.tolist()):
            raise UserError(faults[0])
        kind = "trials" if data.name == ARRAYS else "files"
        raise UserError(
            f"The test {kind} of {where} hold the class {listing(classes[i] for i in unseen)}, but the training "
            f"{kind} hold only {census(labels[part != 'test'].tolist())}. Label all alike, or choose "
            "classes with data.events."
        )
    return classes, y, notes


def incomplete_subjects(
    sessions: dict[str, tuple[str, ...]], labels: dict[str, set[int]], classes: tuple[str, ...]
) -> list[Note]:
    """Returns a note for each group of subjects who lack the same classes or sessions, but at most ten notes."""
    most, lacking = max(map(len, sessions.values())), defaultdict(list)
    of_people = max(map(len, labels.values())) == 1
    for subject, held in sessions.items():
        if not of_people and (missing := [name for i, name in enumerate(classes) if i not in labels[subject]]):
            lacking[f"no trials of class {listing(missing)}"].append(subject)
        if len(held) < most:
            lacking[f"only session {listing(held)}, where others have {most}"].append(subject)
    notes = []
    for what, names in lacking.items():
        sentence = f"Subject {names[0]} has {what}." if len(names) == 1 else f"Subjects {listing(names)} have {what}."
        notes.append(Note(Kind.INCOMPLETE_SUBJECTS, sentence, subjects=names))
    if len(notes) <= _MOST_NOTES:
        return notes
    others = ordered(name for note in notes[_MOST_NOTES - 1 :] for name in note.facts["subjects"])
    summary = Note(Kind.INCOMPLETE_SUBJECTS, f"Subjects {listing(others)} lack classes or sessions too.")
    return [*notes[: _MOST_NOTES - 1], summary]
