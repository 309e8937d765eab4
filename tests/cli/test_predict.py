import shutil

import mne
import numpy as np
import pandas as pd
import pytest
from rich.console import Console
from scipy.signal import resample

import eegjax
from eegjax.main import main
from tests.analysis.planted import CHANNELS, planted, planted_run

X, Y = planted(64, seed=1)  # the run's test file
COLUMNS = ["p_=rest", "p_move <b>"]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return planted_run(tmp_path_factory)


@pytest.fixture(scope="module")
def stored(run):
    return np.array([eegjax.restore(run).probabilities(seed=seed) for seed in (0, 1)])


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("eegjax.cli.predict.start_jax", Console)


def predict(run, *flags, **arrays):
    np.savez("new.npz", **arrays)
    return main(["predict", str(run), "new.npz", *flags])


def written():
    return pd.read_csv("new_predictions.csv")


def test_a_moved_run_without_its_data_reproduces_the_stored_probabilities(run, stored, capsys):
    shutil.copytree(run, "moved")
    data = (run.parent / "data").rename(run.parent / "away")
    try:
        assert main(["predict", "moved", str(data / "1_test.npz"), "--seed", "1"]) == 0
    finally:
        data.rename(run.parent / "data")
    table = pd.read_csv("1_test_predictions.csv")
    np.testing.assert_array_equal(table[COLUMNS].to_numpy(np.float32), stored[1])
    assert list(table["predicted"]) == list(np.array(["'=rest", "move <b>"])[stored[1].argmax(-1)])
    accuracy = eegjax.restore(run).results["accuracy"][1]
    assert (table["predicted"] == table["label"]).mean() == accuracy
    assert f"{100 * accuracy:.1f}%" in capsys.readouterr().out


def test_without_labels_all_seeds_predict_and_nothing_is_scored(run, stored, capsys):
    assert predict(run, X=X) == 0
    np.testing.assert_allclose(written()[COLUMNS], stored.mean(0), atol=1e-6)
    assert "label" not in written() and "%" not in capsys.readouterr().out


def test_another_order_and_rate_are_aligned(run, stored):
    assert (
        predict(run, "--channels", ",".join(CHANNELS[::-1]), "--sfreq", "128", X=resample(X, 256, axis=-1)[:, ::-1])
        == 0
    )
    assert abs(written()[COLUMNS] - stored.mean(0)).mean().max() < 0.01


def test_a_continuous_recording_is_cut_at_its_events(run, stored):
    raw = mne.io.RawArray(1e-6 * np.hstack(X), mne.create_info(list(CHANNELS), 64, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(2.0 * np.arange(64), 0, Y)).save("new.fif", verbose="error")
    assert main(["predict", str(run), "new.fif"]) == 0
    np.testing.assert_allclose(written()[COLUMNS], stored.mean(0), atol=1e-4)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [({"X": X[:, 1:], "channels": CHANNELS[1:]}, "F3"), ({"X": 1e-6 * X}, "10 µV")],
)
def test_missing_channels_and_wrong_units_are_refused(run, capsys, tmp_path, arrays, message):
    assert predict(run, **arrays) == 2
    error = capsys.readouterr().err
    assert "new.npz" in error and message in error
    assert not (tmp_path / "new_predictions.csv").exists()


def test_files_are_replaced_only_on_request_and_the_recording_never(run, tmp_path):
    (output := tmp_path / "new_predictions.csv").write_text("mine")
    assert predict(run, X=X) == 2
    assert output.read_text() == "mine"
    assert predict(run, "--overwrite", X=X) == 0
    assert len(written()) == 64
    assert predict(run, "--overwrite", "--output", "new.npz", X=X) == 2
    np.testing.assert_array_equal(np.load("new.npz")["X"], X)


def test_a_rate_or_names_that_contradict_the_file_are_refused(run):
    stated = {"X": X, "sfreq": eegjax.restore(run).decoder().sfreq, "channels": CHANNELS}
    assert (
        predict(run, "--sfreq", "999", **stated) == predict(run, "--channels", ",".join(CHANNELS[::-1]), **stated) == 2
    )
    assert predict(run, "--sfreq", str(stated["sfreq"]), "--channels", ",".join(CHANNELS), **stated) == 0
