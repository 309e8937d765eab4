"""Stored runs and the stream: what they keep, the online protocol, and `eegjax replay`."""

import json
import shutil
import sys
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from mne.filter import resample
from scipy import signal

import eegjax
from eegjax.config.schema import resolve
from eegjax.notes import Kind, of_kind
from eegjax.runs.splitting import require_recorded_order
from eegjax.splits.protocols import Split
from tests import tiny

CAUSAL = {"preprocess.causal": True, "preprocess.band": (8, None), "preprocess.filter": "butterworth"}
CAUSAL |= {"preprocess.sfreq": 250, "data.sfreq": 500}


def test_a_run_from_before_causal_resampling_keeps_its_filters_and_resumes(project, tmp_path):
    X, y = tiny.trials(60)
    X, data, folder = X.repeat(2, axis=-1), tmp_path / "data", tmp_path / "runs" / "run"
    data.mkdir()
    for part, rows in {"train": np.s_[:40], "test": np.s_[40:]}.items():
        np.savez(data / f"1_{part}.npz", X=X[rows], y=y[rows])
    keys = CAUSAL | {"data.path": str(data), "preprocess.settled": False}
    eegjax.fit(project, settings=keys | {"preprocess.resampler": "fft"}, workdir=folder, quiet=True)
    manifest = json.loads((folder / "config.json").read_text())
    for key in ("resampler", "settled"):
        del manifest["config"]["preprocess"][key]
    (folder / "config.json").write_text(json.dumps(manifest | {"format_version": 1}))

    run = eegjax.restore(folder)
    high_pass = signal.butter(4, 8, "highpass", fs=250, output="sos")
    expected = signal.sosfilt(high_pass, resample(X[40:].astype(float), down=2, npad="auto"))
    np.testing.assert_allclose(run.decoder().preprocess(X[40:]).X, expected, atol=1e-4)
    with pytest.raises(eegjax.UserError, match="resample"):
        run.decoder().stream()
    with pytest.raises(eegjax.UserError, match=r"preprocess\.resampler.*fft"):
        eegjax.fit(project, settings=keys, workdir=folder, quiet=True)
    assert eegjax.fit(project, settings=keys | {"preprocess.resampler": "fft"}, workdir=folder).summary == run.summary


def test_under_loso_a_later_trial_changes_no_earlier_decision(project, tmp_path):
    data = shutil.copytree(project.parent / "data", tmp_path / "data")
    keys = {"data.path": str(data), "split.name": "loso", "preprocess.align": "train_and_test"}
    keys |= {"train.adapt_batch_norm": True, "train.adapt_online": True}
    run = eegjax.fit(project, settings=keys, quiet=True)
    assert run.summary["reads_test_trials"] and run.results["reads_test_trials"].all()
    assert of_kind(run.notes, Kind.READS_TEST_TRIALS)[0].facts == {"online": True}

    file = dict(np.load(data / "01_test.npz"))
    stream = run.decoder(1).stream(tiny.N_SAMPLES / tiny.SFREQ)
    streamed = [decision.probabilities for decision in stream.push(np.hstack(file["X"]))]
    np.testing.assert_allclose(streamed, run.probabilities(1), atol=1e-4)

    file["X"][12:] *= np.float32([[3], [1], [1]])
    np.savez(data / "01_test.npz", **file)
    changed = eegjax.fit(project, settings=keys, quiet=True).probabilities(1) != run.probabilities(1)
    assert np.flatnonzero(changed.any(axis=1)).tolist() == list(range(12, 20))


@pytest.mark.parametrize("is_sorted", [False, True])
def test_trials_that_are_sorted_by_class_are_refused(is_sorted):
    X, y = tiny.trials(40)
    trials = eegjax.Trials(X, np.sort(y) if is_sorted else y, tiny.SFREQ, tiny.CHANNELS, ("a", "b"))
    config = resolve({"train.adapt_batch_norm": True, "train.adapt_online": True})
    with pytest.raises(eegjax.UserError, match="adapt_online") if is_sorted else nullcontext():
        require_recorded_order(config, trials, [Split("1", 0, y[:0], y[:0], np.arange(40))])


def test_replay_gives_the_runs_own_score_and_knows_its_training_files(cli, project, finished, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command, run = ("replay", finished, "--subject=1", "--seed=0"), eegjax.restore(finished)
    output = cli.run(*command, test := project.parent / "data/01_test.npz")
    assert f"{100 * run.results['accuracy'][0]:.1f}% accuracy on 20 cues" in output and "too high" not in output
    table = pd.read_csv("01_test_replay/decisions.csv").dropna(subset="predicted")
    np.testing.assert_allclose(table[["p_left", "p_right"]], run.probabilities(1), atol=1e-4)
    for name in ("replay", "predict"):
        output = cli.run(name, *command[1:], project.parent / "data/01_train.npz")
        assert "trained on 40 trials of this file" in output and "accuracy" not in output

    assert "--overwrite" in cli.refused(*command, test)
    assert "Give a probability" in cli.refused(*command, test, "--overwrite", "--threshold=80")
    assert "left" in cli.refused(*command, test, "--overwrite", "--idle=lift")
    assert "not a file" in cli.refused(*command, "nothing.edf")


def test_live_checks_its_flags_and_its_extra_before_any_socket(cli, finished, monkeypatch):
    monkeypatch.setitem(sys.modules, "pylsl", None)
    command = "live", finished, "--subject=1", "--stream=EEG"
    assert "'.[live]'" in cli.refused(*command)
    assert "ohm" in cli.refused(*command, "--unit=ohm")
    assert "--timeout" in cli.refused(*command, "--timeout=0")
    assert "--publish" in cli.refused(*command, "--publish=EEG")
