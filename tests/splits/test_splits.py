from dataclasses import replace

import numpy as np
import pytest
from sklearn.model_selection import StratifiedKFold

from eegjax.data.trials import Trials
from eegjax.errors import UserError
from eegjax.splits.amounts import with_fewer_trials
from eegjax.splits.independence import find_units
from eegjax.splits.protocols import make_splits
from eegjax.splits.settings import SplitSettings
from eegjax.splits.shuffling import labellings

# 3 subjects × 3 sessions × 2 runs × 4 clips × 3 windows; the third session is the test part.
SUBJECT, SESSION, RUN, CLIP, WINDOW = np.indices((3, 3, 2, 4, 3)).reshape(5, -1)
TRIALS = Trials(
    np.random.default_rng(0).normal(size=(216, 2, 8)).astype(np.float32),
    (CLIP % 2).astype(np.int32),
    100.0,
    ("C3", "C4"),
    ("left", "right"),
    subject=np.array(["1", "2", "10"])[SUBJECT],
    session=(SESSION + 1).astype(str),
    run=RUN.astype(str),
    part=np.where(SESSION == 2, "test", "train"),
    clip=(100 * SESSION + 10 * RUN + CLIP).astype(str),
)


def splits(trials=TRIALS, **keys):
    return make_splits(trials, SplitSettings(**keys))


def shuffled(trials, count, seed):
    return labellings(trials, count, seed, find_units(trials))


def rows(mask):
    return np.flatnonzero(mask).tolist()


@pytest.mark.parametrize("group", [None, "run", "clip"])
@pytest.mark.parametrize("name", ["holdout", "kfold", "loso", "leave_session_out"])
def test_sides_are_disjoint_and_groups_stay_together(name, group):
    label = {None: np.arange(216), "run": 100 * SUBJECT + 10 * SESSION + RUN, "clip": np.arange(216) // 3}[group]
    for split in splits(name=name, group=group, validation=0.25, folds=3):
        train, validation, test = (set(label[side]) for side in (split.train, split.validation, split.test))
        assert train and validation and test and not (train & validation or train & test or validation & test)
        assert set(TRIALS.subject[split.test]) == {split.subject}
        assert TRIALS.y[split.validation].mean() == pytest.approx(0.5, abs=0.1)


def test_holdout_by_part_or_by_named_sessions():
    second = splits()[1]
    assert (second.train.tolist(), len(second.validation)) == (rows((SUBJECT == 1) & (SESSION < 2)), 0)
    assert second.test.tolist() == rows((SUBJECT == 1) & (SESSION == 2))
    assert [split.subject for split in splits()] == ["1", "2", "10"]
    assert splits(test_sessions=("01",))[0].test.tolist() == rows((SUBJECT == 0) & (SESSION == 0))


def test_holdout_does_not_look_at_test_labels():
    other = replace(TRIALS, y=np.where(SESSION == 2, 0, TRIALS.y))
    for ours, theirs in zip(splits(validation=0.2), splits(other, validation=0.2), strict=True):
        assert (ours.train.tolist(), ours.validation.tolist()) == (theirs.train.tolist(), theirs.validation.tolist())


def test_a_fixed_sixth_validates_all_folds_and_the_rest_is_tested_once():
    folds = splits(name="kfold", validation=1 / 6)[:5]
    assert [fold.fold for fold in folds] == [0, 1, 2, 3, 4]
    assert all(fold.validation.tolist() == folds[0].validation.tolist() for fold in folds)
    assert len(folds[0].validation) == 12 and all(TRIALS.y[fold.test].sum() == 6 for fold in folds)
    assert sorted(np.concatenate([folds[0].validation, *(fold.test for fold in folds)])) == rows(SUBJECT == 0)


def test_folds_depend_on_the_split_seed_and_not_on_other_subjects():
    alone = splits(TRIALS.take(SUBJECT == 1), name="kfold")[2].test
    assert (alone + 72).tolist() == splits(name="kfold")[7].test.tolist()
    assert (alone + 72).tolist() != splits(name="kfold", seed=1)[7].test.tolist()


def test_folds_of_groups_are_the_same_in_every_release_of_scikit_learn():
    first = splits(name="kfold", group="clip", folds=4)[0]
    assert np.unique(first.test // 3).tolist() == [0, 9, 14, 17, 20, 21]


def test_leaving_out_subjects_and_sessions():
    first = splits(name="loso")[0]
    assert first.train.tolist() == rows((SUBJECT > 0) & (SESSION < 2))
    assert first.test.tolist() == rows((SUBJECT == 0) & (SESSION == 2))
    whole = splits(replace(TRIALS, part=np.full(216, "")), name="loso")[0]
    assert (whole.train.tolist(), whole.test.tolist()) == (rows(SUBJECT > 0), rows(SUBJECT == 0))
    assert splits(name="leave_session_out")[4].test.tolist() == rows((SUBJECT == 1) & (SESSION == 1))


@pytest.mark.parametrize(
    ("mask", "keys", "message"),
    [
        ((SUBJECT != 1) | (SESSION < 2), {}, "Subject 2.*holdout"),
        ((TRIALS.y == 0) | (SESSION == 2), {}, "subject 1.*'left'"),
        (SUBJECT == 0, {"name": "loso"}, r"loso.*data\.subjects"),
        (SESSION == 0, {"name": "leave_session_out"}, "Subject 1.*leave_session_out"),
        (SESSION == 0, {"name": "kfold", "group": "run"}, r"split\.group=run.* 2"),
        ((SUBJECT == 0) & (WINDOW == 0), {"name": "kfold", "folds": 40}, r"split\.folds.* 40"),
        ((SUBJECT == 0) & (WINDOW == 0), {"validation": 0.01}, r"split\.validation"),
        (SUBJECT == 0, {"test_sessions": (7,)}, r"split\.test_sessions.* 7"),
    ],
)
def test_impossible_splits(mask, keys, message):
    with pytest.raises(UserError, match=message):
        splits(TRIALS.take(mask), **keys)


def test_fingerprint_follows_signals_and_labels():
    assert TRIALS.fingerprint([3, 4]) == TRIALS.take([3, 4]).fingerprint() != TRIALS.fingerprint([3, 5])
    assert TRIALS.fingerprint() != replace(TRIALS, y=1 - TRIALS.y).fingerprint()


@pytest.mark.parametrize("seed", range(5))
def test_shuffled_folds_are_those_of_scikit_learn(seed):
    y = np.random.default_rng(seed).choice(3, 72, p=(0.5, 0.3, 0.2))
    ours = splits(
        replace(TRIALS.take(SUBJECT == 0), y=y, classes=tuple("abc"), clip=np.full(72, "")),
        name="kfold",
        seed=seed,
        folds=seed + 2,
    )
    theirs = StratifiedKFold(seed + 2, shuffle=True, random_state=seed).split(y, y)
    assert [(split.train.tolist(), split.test.tolist()) for split in ours] == [
        (a.tolist(), b.tolist()) for a, b in theirs
    ]


@pytest.mark.parametrize("group", [None, "clip"])
def test_loso_on_many_subjects_validates_on_the_others_alone(monkeypatch, group):
    monkeypatch.setattr("eegjax.splits.protocols._MANY_SUBJECTS", 2)
    for subject, split in enumerate(splits(name="loso", validation=0.25, group=group)):
        assert sorted([*split.train, *split.validation]) == rows((subject != SUBJECT) & (SESSION < 2))
        assert 0.1 < len(split.validation) / 96 < 0.4


@pytest.mark.parametrize("shuffle", [True, False])
def test_fewer_training_trials_are_whole_clips_and_nested(shuffle):
    def limited(most):
        settings = SplitSettings(train_trials=most, shuffle=shuffle)
        return with_fewer_trials(TRIALS, make_splits(TRIALS, settings), settings)[1]

    two, five, many = map(limited, (2, 5, 99))
    assert np.bincount(TRIALS.y[two.train]).tolist() == [6, 6] and len(set(TRIALS.clip[two.train])) == 4
    assert set(two.train) < set(five.train) < set(many.train) == set(splits()[1].train)
    assert two.test.tolist() == many.test.tolist()
    assert (two.train.tolist() == list(range(72, 84))) != shuffle


def test_as_many_groups_as_subjects_leave_one_subject_out():
    for ours, theirs in zip(splits(name="subject_kfold", folds=3), splits(name="loso"), strict=True):
        assert (ours.train.tolist(), ours.test.tolist()) == (theirs.train.tolist(), theirs.test.tolist())


def test_shuffled_labels_keep_clips_whole_and_stay_in_their_run():
    labels = shuffled(TRIALS, 50, seed=0)
    by_clip = labels.reshape(18, 4, 3, 51)
    assert (
        (labels[:, 0] == TRIALS.y).all() and (by_clip == by_clip[:, :, :1]).all() and (by_clip.sum((1, 2)) == 6).all()
    )
    assert (labels[:, 1:] == labels[:, :1]).mean() == pytest.approx(0.5, abs=0.03)
    assert np.array_equal(shuffled(TRIALS.take(SUBJECT == 1), 3, seed=0), labels[SUBJECT == 1, :4])


def test_runs_of_one_class_swap_their_labels_as_wholes():
    by_run = shuffled(replace(TRIALS, y=RUN), 50, seed=0).reshape(9, 2, 12, 51)
    assert (by_run == by_run[:, :, :1]).all() and (by_run.sum((1, 2)) == 12).all()
    assert by_run[:, 0, 0, 1:].mean() == pytest.approx(0.5, abs=0.06)
    with pytest.raises(UserError, match="permutations=0"):
        shuffled(replace(TRIALS, y=SUBJECT % 2), 5, seed=0)
