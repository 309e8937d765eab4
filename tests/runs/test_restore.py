import json
import shutil
from pathlib import Path

import mne
import numpy as np
import pytest

import eegjax
from eegjax.data.loading import cut
from eegjax.models import MODELS
from tests import tiny

FORMAT_2 = Path(__file__).parents[1] / "fixtures/format_2"


def test_a_fresh_process_gives_the_stored_probabilities(project, finished):
    code = f"""
import json, numpy, eegjax
X = numpy.load({str(project.parent / "data/02_test.npz")!r})["X"]
print(json.dumps(eegjax.restore({str(finished)!r}).decoder(2, 1).predict_proba(X).tolist()))"""
    np.testing.assert_allclose(
        json.loads(tiny.python(code)), eegjax.restore(finished).probabilities("02", 1), atol=1e-6
    )


def test_decoders(finished):
    run = eegjax.restore(finished)
    test = run.trials("01", "test")
    mean = run.decoder(1, seed=None).predict_proba(test.X, preprocessed=True)
    np.testing.assert_allclose(mean, (run.probabilities(1, 0) + run.probabilities(1, 1)) / 2, atol=1e-6)
    np.testing.assert_allclose(run.decoder(1).predict_proba(test.X[3]), run.probabilities(1)[3:4], atol=1e-6)
    assert (run.decoder(1).predict(test) == np.array(["left", "right"])[test.y]).mean() == run.results.accuracy[0]


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda run: run.decoder(7), "no subject 7. Choose one of: 01, 02"),
        (lambda run: run.decoder(), "several subjects"),
        (lambda run: run.decoder(1, seed=5), r"no seed 5 .* \[0, 1\]"),
        (lambda run: run.trials(1, "tset"), "Did you mean 'test'"),
        (lambda run: run.decoder(1).predict_proba(np.ones((2, 3, 9)), preprocessed=True), r"\(trials, 3, 64\)"),
        (lambda run: run.decoder(1).predict_proba(run.trials(1).X * 1e-6), "units"),
    ],
)
def test_mistakes(finished, ask, message):
    with pytest.raises(eegjax.UserError, match=message):
        ask(eegjax.restore(finished))


def test_moved_data_is_found_and_changed_data_is_refused(project, run, tmp_path):
    data = shutil.copytree(project.parent / "data", tmp_path / "moved")
    tiny.write_subject(data, "00")
    np.testing.assert_array_equal(eegjax.restore(run, data_path=data).trials(2).X, eegjax.restore(run).trials(2).X)
    tiny.write_subject(data, "02", n_train=28, seed=9)
    with pytest.raises(eegjax.UserError, match="no longer gives the test trials"):
        eegjax.restore(run, data_path=data).trials(2)


def test_someone_elses_code_runs_only_when_trusted(run, tmp_path):
    with (run / "code/name.py").open("a") as file:
        file.write(f"\nopen({str(tmp_path / 'ran')!r}, 'w').close()\n")
    MODELS.custom.clear()
    with pytest.raises(eegjax.UserError, match="--trust"):
        eegjax.restore(run)
    assert not (tmp_path / "ran").exists()
    assert eegjax.restore(run, trust=True).decoder(1).classes == ("left", "right")
    assert (tmp_path / "ran").exists()


def test_a_newer_format_is_refused(run):
    manifest = json.loads((run / "config.json").read_text())
    (run / "config.json").write_text(json.dumps(manifest | {"format_version": 99}))
    with pytest.raises(eegjax.UserError, match=r"\b99\b"):
        eegjax.restore(run)


@pytest.mark.parametrize("stored", sorted((Path(__file__).parents[1] / "fixtures").glob("format_*")), ids=str)
def test_stored_run_folders_open_with_the_same_predictions(stored, tmp_path, cli):
    """These folders are never written again: each stands for the runs that users have stored."""
    folder = shutil.copytree(stored, tmp_path / "copy")
    run = eegjax.restore(folder / "run", data_path=folder / "data")
    assert len(run.results) == 2
    for seed in run.seeds:
        for source in (run.trials(1), np.load(folder / "data/1_test.npz")["X"]):
            np.testing.assert_allclose(
                run.decoder(1, seed).predict_proba(source), run.probabilities(1, seed), atol=1e-5
            )
    assert len(run.history(1)) == run.config["train"]["epochs"]
    cli.run("report", folder / "run")

    study = eegjax.restore(folder / "sweep", data_path=folder / "data", trust=True)
    assert list(study.runs) == ["none", "se"]
    for name, run in study.runs.items():
        assert study.table.loc[name, "accuracy"] == pytest.approx(run.summary["accuracy_mean"])
        predicted = run.decoder(fold=2).predict_proba(run.trials(fold=2))
        np.testing.assert_allclose(predicted, run.probabilities(fold=2), atol=1e-5)


def test_a_stored_search_with_every_candidate_gives_the_same_predictions(tmp_path):
    run = eegjax.restore(shutil.copytree(FORMAT_2 / "search", tmp_path / "copy"))
    np.testing.assert_allclose(run.decoder(2).predict_proba(run.trials(2)), run.probabilities(2), atol=1e-4)
    assert "weighted blend" in run.methods


@pytest.mark.parametrize("name", ["auto", "causal"])
def test_stored_runs_on_recordings_read_and_predict_as_they_did(name, tmp_path):
    folder = shutil.copytree(FORMAT_2, tmp_path / "copy")
    run = eegjax.restore(folder / name, data_path=folder / "recordings")
    for subject, fold in run.results[["subject", "fold"]].values:
        predicted = run.decoder(subject, fold=fold).predict_proba(run.trials(subject, fold=fold))
        np.testing.assert_allclose(predicted, run.probabilities(subject, fold=fold), atol=1e-4)


def test_a_stored_causal_run_streams_as_it_did():
    signal = 1e6 * mne.io.read_raw_fif(FORMAT_2 / "recordings/1_raw.fif", verbose="error").get_data()[:3, :1280]
    decisions = eegjax.restore(FORMAT_2 / "causal").decoder().stream(0.5, sfreq=128).push(signal)
    expected = np.load(FORMAT_2 / "causal-streamed.npz")["probabilities"]
    np.testing.assert_allclose([decision.probabilities for decision in decisions], expected, atol=1e-4)


def test_other_rounding_in_preprocessing_is_not_a_change_of_data(finished, tmp_path, monkeypatch):
    before, preprocess = eegjax.restore(finished).trials(1).X, cut.preprocessed_windows
    monkeypatch.setenv("EEGJAX_CACHE", str(tmp_path))
    monkeypatch.setattr(cut, "preprocessed_windows", lambda *inputs: np.nextafter(preprocess(*inputs), np.inf))
    assert (before < eegjax.restore(finished, trust=True).trials(1).X).all()


def test_a_restored_run_never_takes_the_weights_of_a_later_one(project, run):
    earlier = eegjax.restore(run)
    eegjax.fit(project, settings={"train.learning_rate": 0.01}, workdir=run, overwrite=True)
    with pytest.raises(eegjax.UserError, match="no longer holds the run"):
        earlier.decoder(1)
