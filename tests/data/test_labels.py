"""Labels that look alike, and labels that are no classes."""

import numpy as np
import pytest

import eegjax
from eegjax import Trials, UserError
from eegjax.notes import Kind
from tests.data import standins
from tests.data.common import NAMES, facts, load
from tests.helpers import noise

X = 10 * noise(12, 3, 16)
CODES = [("A", "a", "b"), ("001", "01", "2")]


@pytest.mark.parametrize("classes", CODES)
def test_codes_that_differ_in_case_or_zeros_are_different_classes(tmp_path, classes):
    y = classes * 4
    np.savez(tmp_path / "1_train.npz", X=X, y=y, sfreq=100)
    raw = standins.make_raw(10 * noise(len(NAMES), 1400), NAMES, 100, list(enumerate(y, 1)))
    raw.save(tmp_path / "raw.fif", verbose="error")
    from_raw = load(tmp_path / "raw.fif", events=classes, window=(0, 0.5))
    for trials in (Trials.from_arrays(X, y, 100), load(tmp_path / "1_train.npz"), from_raw):
        assert tuple(trials.classes[index] for index in trials.y) == y
    assert len(load(tmp_path / "1_train.npz", events=classes[1:])) == 8


@pytest.mark.parametrize("classes", CODES)
def test_a_decoder_tells_those_apart_too(classes):
    trials = Trials.from_arrays(X, classes * 4, 100)
    decoder = eegjax.fit({"model.name": "mdm", "split.name": "all", "seeds": 0}, trials, quiet=True).decoder()
    assert decoder.preprocess(trials).y.tolist() == trials.y.tolist() == [0, 1, 2] * 4


def test_the_spellings_of_a_word_or_of_two_files_are_one_class_and_are_named(tmp_path):
    np.savez(tmp_path / "1_train.npz", X=X, y=["Left", "left", "r"] * 4, sfreq=100)
    np.savez(tmp_path / "1_test.npz", X=-X, y=["left", "R"] * 6, sfreq=100)
    trials = load(tmp_path)
    assert trials.classes == ("Left", "R")
    assert facts(trials, Kind.MERGED_LABELS, "labels") == [[["Left", "left"], ["R", "r"]]]


@pytest.mark.parametrize("digits", [0, 2, 6])
def test_reaction_times_are_refused(digits):
    x, y = 10 * noise(120, 3, 16), (0.5 + 0.1 * noise(120)).round(digits or 3) * (1 if digits else 1000)
    trials = Trials.from_arrays(x, y, 100, part=["train", "test"] * 60)
    with pytest.raises(UserError, match="continuous"):
        eegjax.fit("own_data", trials)
    with pytest.raises(UserError, match="continuous"):
        eegjax.EEGClassifier(sfreq=100).fit(x, y)


def test_many_frequencies_are_classes(tmp_path):
    np.savez(tmp_path / "1_train.npz", X=10 * noise(80, 3, 16), y=np.tile(8 + np.arange(40) / 5, 2), sfreq=100)
    assert len(load(tmp_path).classes) == 40
