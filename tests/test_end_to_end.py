"""The shipped configs, as users run them."""

import json

import numpy as np
import pytest
import scipy.io

import eegjax
from tests.data import standins
from tests.data.conftest import offline  # noqa: F401 - a fixture that applies to every test here


def accuracy(folder):
    return json.loads((folder / "summary.json").read_text())["accuracy_mean"]


def test_the_demo_is_learned_but_not_perfectly(cli, tmp_path, optimised):
    assert "simulated" in cli.run("--config", "demo", "--workdir", tmp_path, "--config.seeds=0")
    assert 0.75 < accuracy(tmp_path) < 0.92


@pytest.mark.parametrize("size", [(1, 8), pytest.param((6, 48), marks=pytest.mark.slow, id="full")])
def test_the_main_job_on_stand_ins(cli, tmp_path, size):
    standins.write_bcic2a(tmp_path, range(1, 10), *size)
    flags = "--config", "configs/bcic2a_se.py", "--workdir", tmp_path / "run", f"--config.data.path={tmp_path}"
    output = cli.run(*flags, "--config.train.epochs=2")
    assert "22 channels × 1000 samples at 250 Hz" in output
    run = eegjax.restore(tmp_path / "run")
    assert (len(run.results), run.summary["n_params"], run.summary["published"]) == (45, 3820, None)
    assert set(run.results.n_train) == set(run.results.n_test) == {size[0] * size[1]}
    recording = next(tmp_path.rglob("A09E.mat"))
    np.testing.assert_allclose(run.decoder(9, 4).predict_proba(recording), run.probabilities(9, 4), atol=1e-6)


@pytest.mark.recordings
@pytest.mark.parametrize("name", ["physionet", "PhysionetMI"])
def test_physionet_trains_offline(cli, tmp_path, recordings_folder, name):
    data = f"name={name}", f"path={recordings_folder / 'mne_data'}", "subjects=1,2,3", "events=left_hand,right_hand"
    flags = "--config.split.name=kfold", "--config.seeds=0", "--config.train.epochs=3"
    cli.run("--config", "own_data", "--workdir", tmp_path, *flags, *(f"--config.data.{key}" for key in data))
    assert eegjax.restore(tmp_path).results.groupby("subject").n_test.sum().tolist() == [45, 45, 45]


@pytest.mark.recordings
def test_shuffled_labels_give_chance(cli, tmp_path, recordings_folder):
    """Under the very recipe that reaches about 79% with the true ones."""
    rng = np.random.default_rng(0)
    for path in sorted((recordings_folder / "bcic2b").glob("*.mat")):
        file = scipy.io.loadmat(path)
        scipy.io.savemat(tmp_path / path.name, {"data": file["data"], "label": rng.permutation(file["label"])})
    keys = f"data.path={tmp_path}", "data.sfreq=250", "model.attention=se", "train.epochs=200", "seeds=0"
    cli.run("--config", "own_data", "--workdir", tmp_path / "run", *(f"--config.{key}" for key in keys))
    print(accuracy(tmp_path / "run"))
    assert accuracy(tmp_path / "run") == pytest.approx(0.5, abs=0.04)  # three standard errors of 1,440 trials
