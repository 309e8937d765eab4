"""PhysioNet's run 1 as the class `eyes_open`."""

import mne
import numpy as np
import pytest

from tests.data import standins
from tests.data.common import load
from tests.data.test_moabb import PROVIDER, originals, servers  # noqa: F401 - a fixture

EVENTS = ("left_hand", "eyes_open")


def assert_consecutive_windows(root, count):
    trials = load(root, name="physionet", subjects=(1,), events=EVENTS)
    assert {*zip(trials.run, trials.y, strict=True)} == {("1", 1), ("4", 0), ("8", 0), ("12", 0)}
    whole = 1e6 * mne.io.read_raw_edf(next(root.rglob("S001R01.edf")), verbose="error").get_data()
    np.testing.assert_allclose(np.hstack(trials.X[trials.y == 1]), whole[:, : 480 * count], atol=1e-3)


def test_the_baseline_is_cut_into_consecutive_windows(tmp_path):
    assert_consecutive_windows(standins.write_physionet(tmp_path), 11)


@pytest.mark.recordings
def test_a_real_baseline_gives_twenty(recordings_folder):
    assert_consecutive_windows(recordings_folder / "mne_data", 20)


@pytest.mark.slow
def test_the_baseline_is_fetched_only_when_asked_for(tmp_path, servers, monkeypatch):  # noqa: F811
    monkeypatch.setenv(PROVIDER, "upstream")
    servers.authors, root = originals(tmp_path, "physionet"), tmp_path / "root"
    root.mkdir()
    assert set(load(root, name="physionet", subjects=(1,), events=("rest", "feet")).run) == {*"468", "10", "12", "14"}
    assert not list(root.rglob("*R01.edf"))
    assert_consecutive_windows(root, 11)
