from dataclasses import replace

import numpy as np
import pytest

from eegjax.data.leaks import find_leaks
from eegjax.data.settings import SplitSettings
from eegjax.data.splits import make_splits
from eegjax.data.trials import Trials
from tests.data.common import load
from tests.helpers import noise


def trials(y, X=None, **tags):
    return Trials.from_arrays(10 * noise(len(y), 3, 64) if X is None else X, y, 100, **tags)


def leaks(given, **split):
    return find_leaks(given, make_splits(given, SplitSettings(**split)))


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
def test_near_copies_are_noted(kind, n_trials):
    x = 10 * noise(n_trials, 3, 64)
    found = leaks(train_and_test(x, COPIES[kind](x)))
    assert found.notes[0].startswith(f"{n_trials} test trials are near copies of training trials (subject 1)")
    assert (len(found.notes), found.subjects) == (1, ["1"])


def test_a_few_copies_are_counted_and_leave_the_score_standing():
    train, test = 10 * noise(2, 100, 3, 64)
    test[:3] = train[5], train[5], 2 * train[9]
    found = leaks(train_and_test(train, test))
    assert [note.partition(" training")[0] for note in found.notes] == [
        "2 test trials are identical to",
        "1 test trials are near copies of",
    ]
    assert found.subjects == []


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
    assert leaks(train_and_test(x[:200], x[200:])).notes == []
    assert leaks(train_and_test(x, x[:50].round(1))).notes[0].startswith("50 test trials are near copies")


@pytest.mark.parametrize("name", ["kfold", "loso"])
def test_one_recording_under_two_names(name):
    x = 10 * noise(3, 20, 3, 64)
    x[2] = x[0].round(1)
    notes = leaks(trials(mixed(60), x.reshape(60, 3, 64), subject=np.repeat(["a", "b", "c"], 20)), name=name).notes
    assert "subjects a and c share 20 trials" in notes[-1]
    assert len(notes) == (2 if name == "loso" else 1)


def test_flat_trials_make_no_twins():
    x = 10 * noise(40, 3, 64)
    x[[0, 20]] = 0
    assert leaks(trials(mixed(40), x, subject=np.repeat([1, 2], 20)), name="kfold").notes == []


def test_windows_of_one_clip():
    given = trials(np.repeat(mixed(20), 6), clip=np.repeat(range(20), 6))
    found = leaks(given, name="kfold")
    assert ("split.group=clip" in found.notes[0], len(found.notes), found.with_cut_clips) == (True, 1, ["1"])
    assert leaks(given, name="kfold", group="clip").notes == leaks(given, name="kfold", shuffle=False).notes == []


@pytest.mark.parametrize("shuffle", [True, False])
def test_no_split_mends_a_single_block_for_each_class(shuffle):
    found = leaks(trials(np.repeat([0, 1], 60)), name="kfold", shuffle=shuffle)
    assert ("allows no fair split" in found.notes[0], found.subjects) == (True, ["1"])


def one_class_runs():
    order = np.random.default_rng(0).permutation(120)
    return trials(np.repeat([0, 1] * 3, 20)[order], run=np.repeat(range(6), 20)[order])


@pytest.mark.parametrize(
    ("given", "advice", "folds"),
    [
        (trials(np.repeat([0, 1] * 6, 10)), "split.shuffle=False, with up to 6 folds", 5),
        (trials(np.r_[[2] * 8, mixed(24), [2] * 8, mixed(24, 1)]), "split.shuffle=False with split.folds=2", 2),
        (one_class_runs(), "split.shuffle=False with split.folds=3", 3),
    ],
    ids=["blocks", "rest first", "one-class runs in any order"],
)
def test_the_remedy_for_blocks_works(given, advice, folds):
    (note,) = leaks(given, name="kfold").notes
    assert advice in note
    assert leaks(given, name="kfold", shuffle=False, folds=folds).notes == []


def test_blocks_matter_only_where_the_split_cuts_them():
    y = np.repeat([0, 1, 1, 0], 30)
    assert leaks(trials(y, part=np.repeat(["train", "test"], 60))).notes == []
    assert leaks(trials(y, subject=np.repeat([1, 2], 60)), name="loso").notes == []
    assert leaks(trials(y, part=np.array(["train", "test"])[mixed(120)])).subjects == ["1"]


def test_small_subjects_bear_each_other_out():
    given = trials(np.tile(np.repeat([0, 1], 10), 30), subject=np.repeat(range(30), 20))
    assert len(leaks(given, name="kfold").subjects) == 30


def test_shuffled_clean_data_gets_no_note():
    for seed in range(30):
        y = np.random.default_rng(seed).choice(3, 240, p=(0.6, 0.2, 0.2))
        given = trials(y, 10 * noise(240, 2, 32, seed=seed), subject=np.repeat(range(4), 60))
        assert leaks(given, name="kfold", folds=2).notes == []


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
def test_real_recordings_get_no_note(recordings_folder, band):
    real = load(str(recordings_folder / "bcic2b"), sfreq=250, band=band)
    for name in ("holdout", "kfold", "loso", "leave_session_out"):
        assert leaks(real, name=name).notes == []
