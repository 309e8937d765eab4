"""Joins the trials of a data set to train on with those of one to test on, on their common channels and classes."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from eegjax.data.channels import find_channels, is_board_number
from eegjax.data.events.classes import class_index
from eegjax.data.loading.cut import output_channels
from eegjax.data.settings import TRAINING_SET, for_test_data
from eegjax.data.trials import PER_TRIAL, Trials, stacked
from eegjax.errors import UserError
from eegjax.memory import REDUCE_TRIALS, require_memory
from eegjax.notes import Kind, Note
from eegjax.preprocess.settings import PreprocessSettings
from eegjax.preprocess.step import Input
from eegjax.preprocess.steps import steps_for
from eegjax.wording import count, listing

_AMPLITUDE_FACTOR = 3


def joined(train: Trials, test: Trials, preprocess: PreprocessSettings) -> Trials:
    """Joins two sets of trials that are preprocessed to one rate.

    Channels and classes take their names and order from `train`.
    """
    if train.X.shape[-1] != test.X.shape[-1]:
        ours, theirs = (each.X.shape[-1] / each.sfreq for each in (train, test))
        raise UserError(
            f"The trials of data last {ours:g} s, and those of test_data {theirs:g} s. Set data.window to seconds "
            "that both have, and test_data.window only to another of the same length."
        )
    if named := [subject for subject in test.subjects if subject.startswith(TRAINING_SET)]:
        raise UserError(f"'{TRAINING_SET}' marks the subjects of data, so rename {named[0]} in test_data.")
    if train.eog.shape[1] != test.eog.shape[1]:
        raise UserError("data and test_data differ in their EOG channels. Set preprocess.eog to some that both have.")
    require_memory(2 * (train.X.nbytes + test.X.nbytes), "Joining the two data sets", REDUCE_TRIALS)
    rows, labels = _common_channels(train, test), _common_classes(train, test)
    notes = [
        *train.notes,
        *(note.reworded(f"In test_data: {for_test_data(note)}", in_test_data=True) for note in test.notes),
    ]
    notes += _notes(train, test, list(rows), list(labels))
    train = _restricted(train, list(rows), list(labels), preprocess)
    test = _restricted(test, list(rows.values()), list(labels.values()), preprocess)
    train = replace(train, subject=np.char.add(TRAINING_SET, train.subject))
    test = replace(test, origin=test.origin + len(train.origins))
    columns: dict[str, Any] = {name: stacked([getattr(train, name), getattr(test, name)]) for name in PER_TRIAL}
    return replace(
        train,
        **columns,
        origins=train.origins + test.origins,
        simulated=train.simulated or test.simulated,
        notes=tuple(notes),
        faults=(*train.faults, *map(for_test_data, test.faults)),
    )


def _common_channels(train: Trials, test: Trials) -> dict[int, int]:
    """Maps the row of each electrode that both sets have from `train` to `test`."""
    ours, theirs = train.origins[0].electrodes, test.origins[0].electrodes
    rows = {}
    for row, name in enumerate(ours):
        with suppress(UserError):
            rows[row] = find_channels((name,), theirs, "")[0]
    # A number says nothing of the site, unless the montages are the same.
    if not rows or (len(ours) != len(theirs) and all(map(is_board_number, ours))):
        raise UserError(
            f"data has the channels {listing(ours)}, and test_data {listing(theirs)}: no site is named in both. "
            "Name or pick them with data.channels and test_data.channels."
        )
    return rows


def _common_classes(train: Trials, test: Trials) -> dict[int, int]:
    """Maps the index of each class that both sets have from `train` to `test`."""
    places = enumerate(class_index(test.classes, name) for name in train.classes)
    labels = {
        ours: theirs
        for ours, theirs in places
        if theirs >= 0 and class_index(train.classes, test.classes[theirs]) == ours
    }
    if len(labels) < 2:
        raise UserError(
            f"data has the classes {listing(train.classes)}, and test_data {listing(test.classes)}: fewer than two are "
            "in both. Give them the same names with data.events and data.classes, or with those keys of test_data."
        )
    return labels


def _restricted(trials: Trials, rows: list[int], labels: list[int], preprocess: PreprocessSettings) -> Trials:
    """Returns only these electrodes and classes of the trials, in this order."""
    trials = trials.take(np.isin(trials.y, labels))
    all_electrodes = trials.origins[0].electrodes
    x = trials.X.reshape(len(trials), -1, len(all_electrodes), trials.X.shape[-1])[:, :, rows]
    if preprocess.reference == ("average",) and len(rows) < len(all_electrodes):
        steps = steps_for(preprocess, Input(trials.origins[0].sfreq, trials.sfreq, len(all_electrodes)))
        if nonlinear := [step.describe()["name"] for step in steps if not step.is_linear]:
            raise UserError(
                f"An average reference before preprocess.{nonlinear[0]} needs the same channels in both data sets. "
                f"Set data.channels and test_data.channels to {listing((all_electrodes[row] for row in rows), 300)}."
            )
        x -= x.mean(2, keepdims=True)  # The steps are linear, so this is the average of the common channels alone.
    electrodes = tuple(all_electrodes[row] for row in rows)
    return replace(
        trials,
        X=np.ascontiguousarray(x).reshape(len(x), -1, x.shape[-1]),
        y=np.array([labels.index(label) for label in trials.y.tolist()], np.int32),
        channels=output_channels(electrodes, preprocess),
        bad=trials.bad[:, rows],
        deviation=trials.deviation[:, rows],
        before_cue=trials.before_cue[:, rows],
        classes=tuple(trials.classes[label] for label in labels),
        origins=tuple(replace(origin, electrodes=electrodes) for origin in trials.origins),
    )


def _notes(train: Trials, test: Trials, rows: list[int], labels: list[int]) -> list[Note]:
    """Returns notes on what the two sets have in common, and on how they differ."""
    electrodes, classes = [train.origins[0].electrodes[row] for row in rows], [train.classes[i] for i in labels]
    ours, theirs = (
        f"{len(each.origins[0].electrodes)} channels and {len(each.classes)} classes" for each in (train, test)
    )
    notes = [
        Note(
            Kind.OTHER_DATA_SET,
            f"Trained on one data set and tested on another, on {count(len(rows), 'common channel')} "
            f"({listing(electrodes)}) and {len(labels)} common classes ({listing(classes)}). "
            f"The first has {ours}, and the second {theirs}.",
        )
    ]
    numbered = {"channels": all(map(is_board_number, electrodes)), "classes": all(map(str.isdecimal, classes))}
    if kinds := [kind for kind, by_number in numbered.items() if by_number]:
        notes.append(
            Note(
                Kind.DATA_SETS_DIFFER,
                f"The {' and '.join(kinds)} are matched by number. Make sure that they mean the same in both.",
                what="names",
            )
        )
    if not np.isclose(train.start, test.start, atol=1 / train.sfreq):
        notes.append(
            Note(
                Kind.DATA_SETS_DIFFER,
                f"The training trials begin {train.start:g} s after their cue, and the tested {test.start:g} s.",
                what="start",
            )
        )
    was, now = (float(np.median(each.amplitude)) for each in (train, test))
    if not was / _AMPLITUDE_FACTOR <= now <= was * _AMPLITUDE_FACTOR:
        notes.append(
            Note(
                Kind.DATA_SETS_DIFFER,
                f"The recorded amplitude is about {was:.3g} µV in the training set, and {now:.3g} µV in the test set. "
                "Check the units; preprocess.scale=trial or preprocess.align=train_and_test evens out a difference.",
                what="amplitude",
            )
        )
    return notes
