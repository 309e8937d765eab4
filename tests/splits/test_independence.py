"""Which trials form one independent unit, and that splits and permutations keep those whole."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy import signal

from eegjax import Trials, UserError
from eegjax.data.loading.given import preprocess_given
from eegjax.data.settings import DataSettings
from eegjax.preprocess.settings import PreprocessSettings
from eegjax.splits.amounts import with_calibration
from eegjax.splits.independence import find_units
from eegjax.splits.inner_folds import inner_folds
from eegjax.splits.protocols import make_splits, units_for
from eegjax.splits.settings import SplitSettings
from eegjax.splits.shuffling import labellings
from tests.data.common import load
from tests.helpers import noise

RATE = 128


def mixed(n, seed=0):
    return np.random.default_rng(seed).permutation(n) % 2


def cut(given, **preprocess):
    return preprocess_given(given, DataSettings(), PreprocessSettings(**preprocess))[1]


def trials(y, X=None, **tags):
    return cut(Trials.from_arrays(10 * noise(len(y), 3, 16) if X is None else X, y, RATE, **tags))


def partition(numbers):
    return {tuple(np.flatnonzero(numbers == number)) for number in np.unique(numbers)}


def windows(x, length=256, step=96):
    """Returns the windows of all trials in a random order, and the trial of each."""
    starts = range(0, x.shape[-1] - length + 1, step)
    order = np.random.default_rng(1).permutation(len(x) * len(starts))
    return np.concatenate([x[..., start : start + length] for start in starts])[order], order % len(x)


SIGNAL = signal.lfilter([1], [1, -0.9], 4 * noise(30, 3, 512))
HUM = 2000 * np.sin(2 * np.pi * (50 * np.arange(512) / RATE + noise(30, 1, 1)))


@pytest.mark.parametrize(
    ("recorded", "change", "preprocess"),
    [
        (SIGNAL, lambda x: x, {}),
        (SIGNAL, lambda x: ((x - x.mean(-1, keepdims=True)) / x.std(-1, keepdims=True)).round(2), {}),
        (SIGNAL, lambda x: x, {"band": (8, 12), "sfreq": 50}),
        (SIGNAL + HUM + 1e4, lambda x: x, {}),
        (SIGNAL * [[0], [1], [1]], lambda x: x, {}),
    ],
    ids=["plain", "standardised", "preprocessed", "hum and offset", "a dead channel"],
)
def test_overlapping_windows_are_found_by_their_signal(recorded, change, preprocess):
    X, trial = windows(recorded)
    given = cut(Trials.from_arrays(change(X), mixed(30)[trial], RATE), **preprocess)
    assert partition(find_units(given).numbers) == partition(trial)


def test_windows_of_a_rapid_oddball_overlap_and_stay_single():
    x = 10 * noise(3, 64 * 203)
    X = np.stack([x[:, 64 * cue :][:, :256] for cue in range(200)])
    assert len(set(find_units(trials((noise(200) > 1).astype(int), X)).numbers)) == 200


def test_a_response_that_all_trials_of_a_class_share_is_no_overlap():
    y, times = mixed(100), np.arange(256) / RATE
    X = 20 * np.sin(2 * np.pi * (8 + 8 * y[:, None, None]) * times) + noise(100, 3, 256)
    assert len(set(find_units(trials(y, X)).numbers)) == 100


RUN = np.arange(120) // 20
UNEVEN = np.concatenate(
    [np.random.default_rng(run).permutation([run % 2] * 16 + [1 - run % 2] * 4) for run in range(6)]
)
REST_FIRST = np.r_[[2] * 8, mixed(24), [2] * 8, mixed(24, 1)]
SHUFFLE = np.random.default_rng(0).permutation(120)
#: The trials, their true units, and the folds that those allow of the 5 that are asked for.
DESIGNS = {
    "clips": (trials(np.repeat(mixed(20), 6), clip=np.arange(120) // 6), np.arange(120) // 6, 5),
    "twelve blocks": (trials(np.arange(120) // 10 % 2), np.arange(120) // 10, 5),
    "four blocks": (trials(np.arange(120) // 30 % 2), np.arange(120) // 30, 2),
    "rest first": (trials(REST_FIRST), np.where(REST_FIRST == 2, -1 - np.arange(64) // 32, np.arange(64)), 2),
    "runs of one class, shuffled": (trials((RUN % 2)[SHUFFLE], run=RUN[SHUFFLE]), RUN[SHUFFLE], 3),
    "runs of one class, sorted by name": (trials(RUN // 3, run=RUN), RUN, 3),
    "uneven runs": (trials(UNEVEN, run=RUN), RUN, 5),
    "more of one class at first": (
        trials(np.r_[[0, 0, 1, 0, 1, 0, 0, 0] * 30, [1, 1, 0, 1, 0, 1, 1, 1] * 30]),
        np.arange(480) // 240,
        2,
    ),
    "sessions of one class": (
        trials(np.arange(120) // 30 % 2, session=np.arange(120) // 30, run=np.arange(120) // 10),
        np.arange(120) // 30,
        2,
    ),
}


@pytest.mark.parametrize("shuffle", [True, False])
@pytest.mark.parametrize("design", DESIGNS)
def test_folds_keep_the_units_whole_and_test_every_class(design, shuffle):
    given, unit, n_folds = DESIGNS[design]
    assert partition(find_units(given).numbers) == partition(unit)
    folds = make_splits(given, SplitSettings("kfold", shuffle=shuffle))
    assert len(folds) == n_folds
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(len(given)))
    for fold in folds:
        assert not set(unit[fold.train]) & set(unit[fold.test])
        assert set(given.y[fold.test]) == set(given.y)


@pytest.mark.parametrize("design", DESIGNS)
def test_the_validation_share_and_a_searchs_folds_keep_them_whole(design):
    given, unit, _ = DESIGNS[design]
    (split,) = make_splits(given, SplitSettings("all", validation=0.2))
    assert len(split.validation) and not set(unit[split.train]) & set(unit[split.validation])
    numbers = inner_folds(given, np.arange(len(given)), find_units(given)).numbers
    assert numbers.max() > 0 and all(len(set(numbers[list(rows)])) == 1 for rows in partition(unit))


@pytest.mark.parametrize("design", DESIGNS)
def test_permutations_give_a_unit_of_one_class_one_label(design):
    given, unit, _ = DESIGNS[design]
    labels = labellings(given, 20, 0, find_units(given))
    assert (labels[:, 1:] != labels[:, :1]).any()
    assert (np.sort(labels, axis=0) == np.sort(given.y)[:, None]).all()
    for rows in map(list, partition(unit)):
        assert (np.ptp(labels[rows], axis=0) == 0).all() or len(set(given.y[rows])) > 1


def test_a_block_that_calibrates_is_not_tested():
    given = trials(np.arange(120) // 10 % 2, subject=np.arange(120) // 60)
    split = with_calibration(given, make_splits(given, SplitSettings("loso")), 3, 0, find_units(given).numbers)[0]
    assert (split.calibration.tolist(), split.test.tolist()) == ([0, 1, 2, 10, 11, 12], list(range(20, 60)))


@pytest.mark.parametrize(
    ("given", "settings"),
    [
        (trials(np.repeat([0, 1], 60)), {"name": "kfold"}),
        (trials(np.repeat([0, 1], 60)), {"name": "kfold", "shuffle": False}),
        (trials(np.repeat([0, 1], 60)), {"name": "all", "validation": 0.2}),
        (trials(RUN // 3, run=RUN, session=RUN // 3), {"name": "kfold"}),
        (trials(np.tile(np.repeat([0, 1], 5), 30), subject=np.arange(300) // 10), {"name": "kfold"}),
    ],
    ids=["two blocks", "in order", "validation", "two sessions", "small subjects bear each other out"],
)
def test_a_class_in_a_single_unit_allows_no_split(given, settings):
    with pytest.raises(UserError, match="allow_leaks"):
        make_splits(given, SplitSettings(**settings))
    assert make_splits(given, SplitSettings(**settings, allow_leaks=True))


def test_runs_that_were_recorded_class_by_class_while_the_signal_drifted_are_two_blocks():
    run = np.arange(200) // 10
    gains = np.exp(0.2 * noise(20, 8, 1, seed=1))
    steady, drifting = (trials(run // 10, 10 * noise(200, 8, 64) * g[run], run=run) for g in (gains, gains.cumprod(0)))
    assert [len(set(find_units(each).numbers)) for each in (steady, drifting)] == [20, 2]


def test_epochs_are_judged_in_the_order_of_their_events():
    def n_units(y, order):
        events = np.c_[100 * np.arange(120), 0 * y, y + 1]
        epochs = mne.EpochsArray(1e-5 * noise(120, 3, 16), mne.create_info(3, RATE, "eeg"), events, verbose="error")
        return len(set(find_units(cut(Trials.from_epochs(epochs[order]))).numbers))

    assert n_units(np.arange(120) // 10 % 2, SHUFFLE) == 12
    assert n_units(mixed(120), np.argsort(mixed(120), kind="stable")) == 120


@pytest.mark.parametrize("per_file", [1, 10])
def test_files_in_a_folder_for_each_class_are_units_each(tmp_path, per_file):
    for number in range(24):
        (folder := tmp_path / "ab"[number % 2]).mkdir(exist_ok=True)
        np.savez(folder / f"{number}.npz", X=10 * noise(per_file, 3, 16, seed=number), sfreq=RATE)
    assert len(set(find_units(load(tmp_path, pattern="{label}/*.npz")).numbers)) == 24


def test_trials_in_a_random_order_are_their_own_units():
    n_units = []
    for seed in range(100):
        y, row = np.random.default_rng(seed).choice(3, 240, p=(0.6, 0.2, 0.2)), np.arange(240)
        given = Trials.from_arrays(10 * noise(240, 2, 8), y, RATE, subject=row // 60, session=row // 30, run=row // 15)
        n_units.append(len(set(find_units(given).numbers)))
    assert n_units.count(240) >= 97


def test_test_labels_have_no_say_in_the_training_trials_units():
    given = trials(mixed(120), part=np.repeat(["train", "test"], 60))
    sorted_test = replace(given, y=np.r_[given.y[:60], np.arange(60) // 30])
    assert len(set(units_for(sorted_test, SplitSettings()).numbers)) == 62
