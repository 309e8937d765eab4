from dataclasses import replace

import numpy as np
import pytest

from eegjax import Trials
from eegjax.splits.independence import find_units
from eegjax.splits.inner_folds import inner_folds
from tests.helpers import noise

N = 36
MIXED, THIRDS = np.arange(N) % 2, np.arange(N) // 12


def trials_with(y=MIXED, **tags):
    tags = {tag: np.asarray(values).astype(str) for tag, values in tags.items()}
    return replace(Trials.from_arrays(10 * noise(N, 2, 8), y, sfreq=8), **tags)


def folds_of(trials, train):
    return inner_folds(trials, train, find_units(trials))


@pytest.mark.parametrize(
    ("tags", "along", "expected"),
    [
        ({"subject": THIRDS, "session": np.arange(N) % 3}, "subjects", THIRDS),
        ({"session": np.arange(N) // 18, "run": np.arange(N) // 6}, "sessions", np.arange(N) // 18),
        ({"run": np.arange(N) // 6}, "runs", THIRDS),
        ({"session": np.arange(N) // 34, "run": np.arange(N) // 6}, "runs", THIRDS),  # the second has two trials
        ({}, "consecutive trials", THIRDS),
    ],
)
def test_the_coarsest_usable_groups_stay_whole(tags, along, expected):
    folds = folds_of(trials_with(**tags), np.arange(N))
    assert (folds.along, folds.numbers.tolist()) == (along, expected.tolist())


def test_one_run_for_each_class_gives_no_folds():
    y = np.arange(N) // 18
    folds = folds_of(trials_with(y, run=y), np.arange(N))
    assert folds.numbers.tolist() == [-1] * N


def test_the_windows_of_a_clip_stay_together():
    clips = np.arange(N) // 4
    numbers = folds_of(trials_with(clips % 2, clip=clips), np.arange(N)).numbers
    assert set(numbers) == {0, 1, 2}
    assert all(len(set(numbers[clips == clip])) == 1 for clip in set(clips))


def test_a_rare_class_always_trains_and_too_few_trials_give_no_folds():
    y = np.where(np.arange(N) < 2, 2, MIXED)
    numbers = folds_of(trials_with(y), np.arange(N)).numbers
    assert (set(numbers[:2]), set(numbers[2:])) == ({-1}, {0, 1, 2})
    assert folds_of(trials_with(), np.arange(4)).numbers.tolist() == [-1] * 4
