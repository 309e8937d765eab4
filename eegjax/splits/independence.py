"""Finds the independent units: the smallest groups of trials that have nothing in common which gives the class away.

Folds, the validation share, a search's folds, permutations and significance thresholds all keep these groups whole.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from jaxtyping import Float, Int, Shaped

from eegjax.data.trials import (
    Trials,
    clip_numbers,
    first_rows,
    group_numbers,
    has_one_class,
    is_study_of_people,
    joined,
    linked,
    rows_by,
)
from eegjax.splits.blocks import (
    Marks,
    Numbers,
    block_numbers,
    changes,
    drifts,
    in_blocked_class,
    in_uneven_groups,
    uneven_stretches,
)
from eegjax.splits.copies import copy_numbers, identical_numbers, is_flat
from eegjax.splits.overlaps import overlapping_pairs

#: These are the kinds of unit, from the smallest to the largest, each with its plural for sentences.
KINDS = {
    "trial": "trials",
    "copy": "copies of a trial",
    "clip": "windows of one trial",
    "block": "blocks of one class",
    "stretch": "stretches of time with uneven classes",
    "run": "runs",
    "session": "sessions",
    "subject": "subjects",
}
#: These kinds are stretches of time.
IN_TIME = ("block", "stretch", "run", "session")


class Units(NamedTuple):
    """Says which trials belong to the same independent unit, and what kind of unit that is."""

    #: This number is equal for the trials of one unit.
    numbers: Numbers
    #: The key in `KINDS` of each trial's unit.
    kinds: Shaped[np.ndarray, " trial"]
    #: This number is equal for trials that were given their class together. A run of several classes is one unit, but
    #: has many of these numbers.
    labelled: Numbers

    def take(self, rows: Int[np.ndarray, " _row"]) -> "Units":
        return Units(*(each[rows] for each in self))

    def named(self, rows: np.ndarray | slice = slice(None)) -> list[str]:
        """Returns the names of the kinds among these trials, apart from single trials."""
        present = set(np.unique(self.kinds[rows]).tolist()) - {"trial"}
        return [name for kind, name in KINDS.items() if kind in present]


class SharedSignal(NamedTuple):
    """Holds two numbers for each trial, which are equal for trials that hold the same signal."""

    copy: Numbers
    #: This number is equal for windows that were cut from one trial, or are found to overlap.
    clip: Numbers


#: The runs of a sweep share their trials, and comparing signals takes a while.
_KNOWN: WeakKeyDictionary[Trials, SharedSignal] = WeakKeyDictionary()


def shared_signal(trials: Trials) -> SharedSignal:
    """Finds the trials that are copies of each other, and the windows that come from one trial."""
    if trials not in _KNOWN:
        alone = len(trials) + np.arange(len(trials))
        copies = copy_numbers(trials, identical_numbers(trials))
        repeated = np.flatnonzero(np.bincount(copies)[copies] > 1)
        flat = repeated[is_flat(trials, repeated)]  # two dropouts are alike, but give no class away
        copies[flat] = alone[flat]
        _KNOWN[trials] = SharedSignal(copies, _with_overlaps(trials, clip_numbers(trials)))
    return _KNOWN[trials]


def find_units(trials: Trials, tested: Marks | None = None) -> Units:
    """Returns the units of all trials. Those marked as `tested` are judged apart, and have no say about the others."""
    sides = np.zeros(len(trials), int) if tested is None else tested.astype(int)
    subject, (recording, run, session) = group_numbers(trials, "subject"), _groups(trials)
    owner, recording = 2 * subject + sides, 2 * recording + sides
    units = _Growing(trials)
    if is_study_of_people(trials):
        people = joined(subject, shared_signal(trials).copy)
        return Units(people, np.full(len(trials), "subject"), people)
    for kind, numbers in shared_signal(trials)._asdict().items():
        units.join(kind, numbers)

    order = np.lexsort((trials.position, first_rows(recording)))
    cells, blocks = units.cells(order), np.empty(len(trials), int)
    blocks[order] = block_numbers(trials.y[order], recording[order])
    classes = owner * len(trials.classes) + trials.y
    blocked = np.isin(classes, classes[cells[in_blocked_class(trials.y[cells], recording[cells], owner[cells])]])
    units.join("block", blocks, blocked)
    labelled = units.numbers

    for kind, groups in (("run", recording), ("run", run), ("session", session)):
        cells = units.cells(order)
        uneven = cells[in_uneven_groups(trials.y[cells], groups[cells], owner[cells])]
        units.join(kind, 2 * groups + sides, np.isin(owner, owner[uneven]))
    if len(cells := units.cells(order[~blocked[order]])):
        place = _places(recording, order)
        n, uneven = uneven_stretches(trials.y[cells], recording[cells], place[cells], owner[cells])
        units.join("stretch", n * recording + (n * place).astype(int), np.isin(owner, owner[cells[uneven]]))
    if len(runs := _sorted_runs(trials, units, owner)):
        units.join("block", runs, runs >= 0)
    units.join("subject", subject, has_one_class(trials.y, subject))
    labelled = np.where(has_one_class(trials.y, units.numbers), len(trials) + units.numbers, labelled)
    return Units(units.numbers, units.kinds, labelled)


class _Growing:
    """Holds units that begin as single trials, and are joined into ever larger ones."""

    def __init__(self, trials: Trials) -> None:
        self.y, self.numbers, self.kinds = trials.y, np.arange(len(trials)), np.full(len(trials), "trial", "U8")

    def join(self, kind: str, groups: Numbers, where: Marks | bool = True) -> None:
        """Joins the units within each of the `groups`, for the trials that `where` marks.

        Those that grow take this `kind`.
        """
        numbers = joined(self.numbers, np.where(where, groups, -1 - np.arange(len(groups))))
        self.kinds[np.bincount(numbers)[numbers] > np.bincount(self.numbers)[self.numbers]] = kind
        self.numbers = numbers

    def cells(self, order: Int[np.ndarray, " _row"]) -> Int[np.ndarray, " _cell"]:
        """Returns the first trial of each class in each unit, so that a test counts no unit twice."""
        cells = self.numbers * (self.y.max() + 1) + self.y
        return order[np.sort(np.unique(cells[order], return_index=True)[1])]


def _with_overlaps(trials: Trials, clips: Numbers) -> Numbers:
    """Joins clips whose windows overlap, if those mostly share their class.

    The windows of a rapid oddball overlap too. But each class is drawn anew there, so a neighbour gives nothing away.
    """
    pairs = overlapping_pairs(trials.trace)
    pairs = pairs[clips[pairs[:, 0]] != clips[pairs[:, 1]]]
    agree = trials.y[pairs[:, 0]] == trials.y[pairs[:, 1]]
    by_chance = np.sum((np.bincount(trials.y) / len(trials)) ** 2)
    if agree.sum() < 3 or agree.mean() < (1 + by_chance) / 2:
        return clips
    return linked(clips, pairs[agree])


def _groups(trials: Trials) -> tuple[Numbers, Numbers, Numbers]:
    """Numbers each trial's recording, run and session. A recording is what one file holds of a run."""
    file, part = group_numbers(trials, "subject", "session", "file_number"), group_numbers(trials, "part")
    order = np.lexsort((trials.position, file))
    n_stretches = np.bincount(file[order], changes(file[order]) | changes(part[order]))[file]
    # Parts that follow each other were recorded apart, unless they name the same run. Parts that alternate were not.
    drawn = (n_stretches > 2) | ((n_stretches == 2) & (trials.run != ""))
    apart, n_parts = np.where(drawn, 0, part), part.max() + 1
    session = group_numbers(trials, "subject", "session") * n_parts + np.where(trials.session == "", apart, 0)
    run, recording = (
        group_numbers(trials, "subject", "session", "run", *more) * n_parts for more in ((), ["file_number"])
    )
    return recording + apart, run + apart, session


def _places(recording: Numbers, order: Numbers) -> Float[np.ndarray, " trial"]:
    """Returns the share of its recording that lies before the middle of each trial."""
    rank = np.empty(len(order))
    rank[order] = np.arange(len(order)) - first_rows(recording[order])
    return (rank + 0.5) / np.bincount(recording)[recording]


def _sorted_runs(trials: Trials, units: _Growing, owner: Numbers) -> Int[np.ndarray, " _trial"]:
    """Numbers the blocks of one-class runs that follow each other while the signal drifts. Other trials get -1.

    Sorted names alone do not show that the runs were recorded class by class. A drift from run to run does.
    """
    rows = np.flatnonzero(has_one_class(trials.y, units.numbers) & (units.kinds == "run") & (trials.run != ""))
    first = rows[np.sort(np.unique(units.numbers[rows], return_index=True)[1])]
    first = first[np.argsort(owner[first], kind="stable")]
    if not len(first) or not (blocked := in_blocked_class(trials.y[first], owner[first], owner[first])).any():
        return np.arange(0)
    first = first[np.isin(owner[first], owner[first[blocked]])]
    members, blocks = rows_by(units.numbers), block_numbers(trials.y[first], owner[first])
    power = [np.log(trials.X[members[unit]].var(-1, dtype=float) + 1e-12).mean(0) for unit in units.numbers[first]]
    by_unit = np.full(len(trials), -1)
    by_unit[units.numbers[first]] = np.where(drifts(np.array(power), blocks, owner[first]), blocks, -1)
    return by_unit[units.numbers]
