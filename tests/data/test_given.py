"""Trials from `load_trials` are preprocessed from their files for as long as neither has changed."""

from dataclasses import replace

import numpy as np
import pytest

import eegjax
from eegjax.data.loading import given
from eegjax.notes import Kind
from tests.data import standins
from tests.data.common import CUT, EVENTS, NAMES, SFREQ, kinds, load, settings, sine_and_spikes

BAND = {"band": (4, 30)}


def write(folder, x):
    standins.write_continuous(folder / "s1.csv", x, NAMES, SFREQ, EVENTS)


@pytest.fixture
def loaded(tmp_path):
    write(tmp_path, sine_and_spikes())
    return eegjax.load_trials("own_data", settings={f"data.{key}": v for key, v in (CUT | {"path": tmp_path}).items()})


def preprocessed(trials):
    """Returns the filtered trials, and whether reading the files gives them again."""
    return given.preprocess_given(trials, *settings(**BAND))[1:]


@pytest.mark.parametrize(
    ("change", "rows", "from_files"),
    [
        (lambda trials: trials, slice(None), True),
        (lambda trials: trials.take([3, 1]), [3, 1], False),
        (lambda trials: replace(trials, y=1 - trials.y), slice(None), False),
    ],
    ids=["unchanged", "selected", "relabelled"],
)
def test_unchanged_samples_need_only_the_filtered_read(tmp_path, monkeypatch, loaded, change, rows, from_files):
    reads, read_trials = [], given.read_trials
    monkeypatch.setattr(given, "read_trials", lambda data, steps: reads.append(steps) or read_trials(data, steps))
    trials, again = preprocessed(change(loaded))
    np.testing.assert_array_equal(trials.X, load(tmp_path, **CUT, **BAND).X[rows])
    assert (trials.y.tolist(), again, reads) == (change(loaded).y.tolist(), from_files, [settings(**BAND)[1]])


def test_one_sample_changed_in_place_is_noticed(loaded):
    loaded.X[2, 1, 50] += 1e-3
    assert Kind.PREPROCESSED_BY_WINDOW in kinds(preprocessed(loaded)[0])


def test_a_file_that_is_saved_again_counts_only_if_it_differs(tmp_path, loaded):
    write(tmp_path, sine_and_spikes())
    assert preprocessed(loaded)[1]
    write(tmp_path, 2 * sine_and_spikes())
    assert Kind.PREPROCESSED_BY_WINDOW in kinds(preprocessed(loaded)[0])
    (tmp_path / "s1.csv").unlink()
    assert Kind.PREPROCESSED_BY_WINDOW in kinds(preprocessed(loaded)[0])
