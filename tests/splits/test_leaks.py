from dataclasses import replace

import numpy as np
import pytest

from eegjax.data.trials import Trials
from eegjax.notes import Kind
from eegjax.splits.leaks import find_leaks
from eegjax.splits.protocols import make_splits
from eegjax.splits.settings import SplitSettings
from tests.data.common import load
from tests.helpers import noise


def trials(y, X=None, **tags):
    return Trials.from_arrays(10 * noise(len(y), 3, 64) if X is None else X, y, 100, **tags)


def leaks(given, **split):
    return find_leaks(given, make_splits(given, SplitSettings(**split)))


def kinds(given, **split):
    return [leak.finding.kind for leak in leaks(given, **split)]


def n_copies(given):
    (leak,) = leaks(given)
    assert (leak.finding.kind, leak.subjects) == (Kind.COPIED_TRIALS, ("1",))
    return leak.finding.facts["n"]


def mixed(n, seed=0):
    return np.random.default_rng(seed).permutation(n) % 2


def train_and_test(train, test):
    return trials(
        mixed(len(train) + len(test)), np.concatenate([train, test]), part=["train"] * len(train) + ["test"] * len(test)
    )


COPIES = {
    "rounded": lambda x: x.round(2),
    "rounded to whole microvolts": lambda x: x.round(),
    "rescaled": lambda x: 0.37 * x + 5,
    "standardised": lambda x: x / x.std(-1, keepdims=True),
    "noisy": lambda x: x + noise(*x.shape, seed=1),
    "trials reordered": lambda x: x[::-1].round(1),
    "channels reordered": lambda x: x[:, ::-1],
}


@pytest.mark.parametrize("n_trials", [8, 300])
@pytest.mark.parametrize("kind", COPIES)
def test_near_copies_are_found(kind, n_trials):
    x = 10 * noise(n_trials, 3, 64)
    assert n_copies(train_and_test(x, COPIES[kind](x))) == n_trials


def test_a_few_copies_are_a_leak_too():
    train, test = 10 * noise(2, 100, 3, 64)
    test[:3] = train[5], train[5], 2 * train[9]
    assert n_copies(train_and_test(train, test)) == 3
    assert kinds(train_and_test(train, test), name="kfold") == []


TIMES, EACH = np.arange(200) / 100, np.random.default_rng(2).random((300, 1, 1))
ALIKE = {
    "mains hum": 100 * np.sin(2 * np.pi * (25 * TIMES + EACH)),
    "drift": 100 * TIMES * (EACH - 0.5),
    "evoked response": 30 * np.sin(2 * np.pi * 3 * TIMES) * np.sign(EACH - 0.5),
    "blinks": 100 * np.exp(-((TIMES - 10 * EACH) ** 2) / 0.01),
}


@pytest.mark.parametrize("kind", ALIKE)
def test_trials_that_are_only_alike_are_no_copies_and_hide_none(kind):
    x = noise(300, 3, 200) + ALIKE[kind]
    assert leaks(train_and_test(x[:200], x[200:])) == []
    assert n_copies(train_and_test(x, x[:50].round(1))) == 50


@pytest.mark.parametrize("name", ["kfold", "loso"])
def test_one_recording_under_two_names(name):
    x = 10 * noise(3, 20, 3, 64)
    x[2] = x[0].round(1)
    found = leaks(trials(mixed(60), x.reshape(60, 3, 64), subject=np.repeat(["a", "b", "c"], 20)), name=name)
    assert [leak.finding.kind for leak in found] == (
        [Kind.COPIED_TRIALS, Kind.TWIN_SUBJECTS] if name == "loso" else [Kind.TWIN_SUBJECTS]
    )
    assert found[-1].finding.facts["twins"] == [["a", "c"]]


def test_flat_trials_are_no_copies():
    x = 10 * noise(40, 3, 64)
    x[[0, 1, 20, 21]] = 0
    assert kinds(trials(mixed(40), x, subject=np.repeat([1, 2], 20)), name="loso") == []


@pytest.mark.parametrize(
    ("kind", "given"),
    [
        (Kind.SHARED_CLIPS, trials(np.repeat(mixed(20), 6), clip=np.repeat(range(20), 6))),
        (Kind.CUT_BLOCKS, trials(np.repeat([0, 1] * 6, 10))),
        (Kind.CUT_BLOCKS, trials(np.repeat([0, 1] * 3, 20), run=np.repeat(range(6), 20))),
    ],
)
def test_folds_cut_through_units_only_where_leaks_are_allowed(kind, given):
    assert (kinds(given, name="kfold"), kinds(given, name="kfold", allow_leaks=True)) == ([], [kind])


def test_blocks_matter_only_where_the_parts_cut_them():
    y, halves = np.repeat([0, 1, 1, 0], 30), np.repeat(["train", "test"], 60)
    assert kinds(trials(y, part=halves)) == kinds(trials(y, subject=np.repeat([1, 2], 60)), name="loso") == []
    assert kinds(trials(y, part=halves[np.argsort(noise(120))])) == [Kind.CUT_BLOCKS]
    run = np.arange(120) // 10 % 6
    assert kinds(trials(run % 2, run=run, part=halves)) == [Kind.CUT_BLOCKS]
    assert kinds(trials(run % 2, run=run, part=halves, session=halves)) == []


def test_folds_in_order_are_consecutive_and_stratified():
    given = trials(mixed(100))
    folds = make_splits(given, SplitSettings("kfold", shuffle=False, validation=0.2, folds=4))
    parts = [*(fold.test for fold in folds), folds[0].validation]
    for label in (0, 1):
        own = [part[given.y[part] == label] for part in parts]
        assert np.concatenate(own).tolist() == np.flatnonzero(given.y == label).tolist()
        assert all(7 <= len(part) <= 13 for part in own)
    by_run = make_splits(
        replace(given, run=np.repeat(list("zyxw"), 25)), SplitSettings("kfold", None, 2, "run", shuffle=False)
    )
    assert [fold.test.tolist() for fold in by_run] == [list(range(50)), list(range(50, 100))]


@pytest.mark.recordings
@pytest.mark.parametrize("band", [None, (8, 12)])
def test_real_recordings_have_no_leak(recordings_folder, band):
    real = load(str(recordings_folder / "bcic2b"), sfreq=250, band=band)
    for name in ("holdout", "kfold", "loso", "leave_session_out"):
        assert leaks(real, name=name) == []
