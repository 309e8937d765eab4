"""Trials that end at an event. The first channel holds the number of each sample, so a window shows where it lies."""

import mne
import numpy as np
import pytest

from eegjax.data.loading.layout import Layout
from eegjax.data.loading.prepare import prepare
from eegjax.errors import UserError
from eegjax.notes import Kind
from eegjax.splits.independence import find_units
from tests.data.common import facts, kinds, load, settings

RATE = 20
KEYS = {"events": ("left", "right"), "end_events": ("hit", "miss"), "window": (0, 1), "stride": 0.5}
WHOLE = "1 left, 3 hit, 5 right, 6.2 miss"


def raw(events):
    seconds, texts = zip(*(each.split(maxsplit=1) for each in events.split(", ")), strict=True) if events else ((), ())
    x = np.stack([np.arange(30 * RATE), np.random.default_rng(0).normal(0, 10, 30 * RATE)])
    recording = mne.io.RawArray(x / 1e6, mne.create_info(["C3", "C4"], RATE, "eeg"), verbose="error")
    return recording.set_annotations(mne.Annotations(np.array(seconds, float), 0, list(texts)))


def saved(folder, events, name="s"):
    raw(events).save(folder / f"{name}_raw.fif", verbose="error")
    return folder


def starts(trials):
    return (trials.X[:, 0, 0].round() / RATE).tolist()


@pytest.mark.parametrize(
    ("events", "expected", "dropped"),
    [
        ("8 left, 8.95 hit, 10 right, 11 miss", [10], [1]),
        ("8 left, 10 right, 11.5 miss, 20 left", [10, 10.5], [2]),
        ("8 left, 9 hit, 11 miss", [8], []),
        ("8 left, 8 hit, 10 miss, 12 right, 13 miss", [12], [1]),
        ("8 left, 9 hit, 9 right, 10.5 miss", [8, 9, 9.5], []),
        ("8 feet, 9 hit, 10 left, 12 feet, 14 hit, 15 feet, 16 hit", [], [1]),
        ("8 left, 8.2 key, 9.5 hit", [8, 8.5], []),
        ("8 left, 9.2 BAD_move, 11 hit", [8, 9.5, 10], [2]),
        ("8 left, 9 boundary, 11 hit", [8], [4]),
    ],
    ids=["short", "no end", "two ends", "0 s", "no pause", "other class", "other event", "bad", "gap"],
)
def test_windows_stay_within_their_trial(tmp_path, events, expected, dropped):
    trials = load(saved(tmp_path, f"{WHOLE}, {events}"), **KEYS)
    assert starts(trials) == [1, 1.5, 2, 5, *expected]
    assert (sum(facts(trials, Kind.DROPPED_TRIALS, "n")),) == tuple(dropped or [0])


def test_trials_without_pauses_of_which_some_are_left_out(tmp_path):
    saved(tmp_path, "1 left, 2 hit, 2 right, 3 miss, 3 feet, 4 hit, 4 left, 5.5 hit, 5.5 right, 6.5 hit")
    assert starts(load(tmp_path, **KEYS)) == [1, 2, 4, 4.5, 5.5]
    assert starts(load(tmp_path, **KEYS | {"end_events": ("left", "right", "feet")})) == [1, 2, 4, 4.5]


def test_the_windows_of_a_trial_are_one_unit_and_names_match_loosely(tmp_path):
    saved(tmp_path, "1 left, 3 Stimulus/S  7, 5 right, 7 Time out")
    keys = KEYS | {"end_events": (7, "time_out"), "window": (0.5, 1)}
    trials = load(tmp_path, **keys)
    assert starts(trials) == [1.5, 2, 2.5, 5.5, 6, 6.5]
    assert np.unique(find_units(trials).numbers, return_counts=True)[1].tolist() == [3, 3]
    assert starts(load(tmp_path, **keys | {"stride": None})) == [1.5, 5.5]


def test_rounding_neither_passes_the_end_nor_counts_as_a_drop(tmp_path):
    trials = load(saved(tmp_path, WHOLE), **KEYS | {"window": (0.025, 0.6), "stride": 0.1})
    assert trials.X[trials.y == 0, 0].max().round() < 3 * RATE and not facts(trials, Kind.DROPPED_TRIALS, "n")


def test_end_events_that_are_lacking(tmp_path):
    saved(saved(tmp_path, WHOLE, "anna"), "1 left, 3 hit, 5 right, 6 hit", "ben")
    assert starts(load(tmp_path, subjects=("ben",), **KEYS)) == [1, 1.5, 2, 5]
    for keys in ({"end_events": ("hit", "miss", "mis")}, {"end_events": ("hit", "mis"), "subjects": ("anna",)}):
        with pytest.raises(UserError, match=r"data\.end_events.* mis,.*'miss' × 1"):
            load(tmp_path, **KEYS | keys)
    offline = load(saved(tmp_path, "1 left, 5 right", "cara"), **KEYS)
    assert starts(offline.take(offline.subject == "cara")) == [1, 5] and Kind.NO_END_EVENTS in kinds(offline)
    with pytest.raises(UserError, match=r"data\.end_events"):
        load(tmp_path, subjects=("cara",), **KEYS)


@pytest.mark.parametrize(("cues", "expected"), [(("go",), [1, 1.5]), (None, [0, 0.5, 1, 1.5])])
def test_classes_in_file_names(tmp_path, cues, expected):
    saved(saved(tmp_path, "1 go, 2.5 hit", "left"), "1 go, 2.5 miss", "right")
    assert starts(load(tmp_path, **KEYS | {"events": cues, "pattern": "{label}.fif"})) == 2 * expected


def test_new_recordings_are_cut_as_in_training(tmp_path):
    trials = load(saved(tmp_path, WHOLE), **KEYS)
    trained = Layout.of(trials), *settings(tmp_path, **KEYS)
    assert starts(prepare(raw("2 right, 3.5 hit, 9 left, 9.5 hit"), *trained)) == [2, 2.5]
    assert starts(prepare(raw(""), *trained)) == list(range(30))
    assert starts(prepare(trials.X, *trained)) == starts(trials)
