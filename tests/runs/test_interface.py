"""`fit`, `compare` and what they return, as a notebook uses them."""

import re
import shutil
import signal
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import eegjax
from eegjax import Trials, UserError, analysis
from eegjax.config.loading import configure
from eegjax.models import MODELS
from eegjax.notes import Kind
from eegjax.runs.loader import make_loader
from eegjax.runs.plan import make_plan
from eegjax.training.learners.progress import TrainingBar
from tests import tiny
from tests.data import standins
from tests.data.common import EVENTS, NAMES, SFREQ, sine_and_spikes
from tests.helpers import assert_trees_equal, kinds, noise, stored_states

ATTENTION = {"model.attention": ["none", "se"]}


@pytest.fixture
def config(project):
    return eegjax.load_config(project)


@pytest.fixture
def arrays(config):
    """The project's trials, without a trace of their files."""
    read = eegjax.load_trials(config)
    tags = {"channels": read.channels, "subject": read.subject, "part": read.part}
    return Trials.from_arrays(read.X, np.array(read.classes)[read.y], 250, **tags)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def interrupt(monkeypatch, after_runs=0):
    bars = {}

    def update(bar, now, loss):
        if bars.setdefault(bar, len(bars)) >= after_runs and now >= 1:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(TrainingBar, "update", update)


def test_arrays_score_as_the_command_line_does_and_nothing_is_written(config, arrays, finished, tmp_path):
    run, stored = eegjax.fit(config, arrays), eegjax.restore(finished)
    assert not list(tmp_path.iterdir())
    assert run.folder is None
    pd.testing.assert_frame_equal(run.results, stored.results)
    np.testing.assert_array_equal(run.probabilities(2, 1), stored.probabilities(2, 1))
    np.testing.assert_array_equal(run.trials(2).X, stored.trials(2).X)
    assert run.verdict == stored.verdict
    assert run.verdict in " ".join(str(run).split())


def test_a_saved_run_comes_back_whole_and_resumes(config, arrays, finished, tmp_path):
    run = eegjax.fit(config, arrays, settings={"seeds": 0})
    assert run.save("run") == run.save("run")
    MODELS.custom.clear()
    back = eegjax.restore(shutil.move("run", "moved"))
    assert (back.summary, back.config) == (run.summary, run.config)
    pd.testing.assert_frame_equal(back.results, run.results)
    pd.testing.assert_frame_equal(back.history(1), run.history(1))
    np.testing.assert_allclose(back.decoder(1).predict_proba(back.trials(1)), run.probabilities(1), atol=1e-6)
    assert (tmp_path / "moved/report.html").is_file()

    eegjax.fit(config, arrays, workdir="moved")
    assert_trees_equal(stored_states(tmp_path / "moved"), stored_states(finished))
    with pytest.raises(UserError, match="moved"):
        run.save("moved")
    eegjax.restore(finished).save("moved", overwrite=True)
    assert eegjax.restore("moved").summary == eegjax.restore(finished).summary
    assert not list(tmp_path.glob("moved/trials-*"))


def test_loaded_trials_continue_the_command_lines_run(config, run, no_training):
    with no_training():
        assert eegjax.fit(config, eegjax.load_trials(config), workdir=run).folder == run


def test_loaded_trials_are_filtered_within_their_recordings_unless_they_were_changed(tmp_path):
    for name, x in {"1_train": sine_and_spikes(), "1_test": 2 * noise(3, 1300)}.items():
        standins.write_continuous(tmp_path / f"{name}.fif", x, NAMES, SFREQ, EVENTS)
    keys = {"data.path": tmp_path, "data.events": (769, 770), "data.classes": ("r", "l"), "data.window": (0.5, 2)}
    config = configure("own_data", keys | {"preprocess.band": (4, 20), "preprocess.sfreq": 50, "model.name": "fbcsp"})
    loaded, expected = eegjax.load_trials(config), make_plan(config, make_loader(None)).trials
    assert (loaded.sfreq, loaded.start) == (SFREQ, 0.5)
    np.testing.assert_allclose(loaded.X[4], sine_and_spikes()[:, 150:300], atol=1e-4)

    wider = replace(config, data=replace(config.data, window=(0, 2.5)))
    assert len({make_plan(wider, make_loader(given)).trials.fingerprint() for given in (loaded, None)}) == 1

    rows = [7, 6, 5, 4, 0]
    part = make_plan(config, make_loader(loaded.take(rows)))
    assert (part.trials.fingerprint(), part.notes, part.from_files) == (expected.fingerprint(rows), [], False)
    changed = make_plan(config, make_loader(replace(loaded, X=-loaded.X)))
    assert kinds(changed.notes) == [Kind.PREPROCESSED_BY_WINDOW]
    assert changed.trials.classes == ("r", "l")
    assert np.corrcoef(changed.trials.X.ravel(), expected.X.ravel())[0, 1] < -0.8
    with pytest.raises(eegjax.UserError, match="preprocessed already"):
        make_plan(replace(config, data=replace(config.data, events=None, classes=None)), make_loader(expected))


def test_the_configs_keys_choose_and_cut_given_trials(config, arrays):
    def plan(trials=arrays, **keys):
        return make_plan(configure(config, {f"data.{key}": value for key, value in keys.items()}), make_loader(trials))

    cut = plan(
        replace(arrays, start=-0.1), subjects=2, channels=("C4", "C3"), window=(0, 0.1), events=("right", "left")
    )
    assert cut.trials.classes == ("right", "left")
    np.testing.assert_array_equal(cut.trials.X, arrays.X[arrays.subject == "02"][:, [2, 0], 25:50])
    assert plan(replace(arrays, channels=("C3", "EOG", "C4"))).notes[0].facts == {"channels": ["EOG"]}

    copied = arrays.X.copy()
    copied[:3] = copied[20:23]
    with pytest.raises(eegjax.UserError, match="3 test trials"):
        plan(replace(arrays, X=copied))


def test_trials_that_an_earlier_run_saw_are_found_among_arrays(config, arrays, finished):
    swapped = replace(arrays, part=np.where(arrays.part == "test", "train", "test"))
    for window in (None, (0.02, 0.2)):
        keys = {"train.start_from": finished, "data.window": window}
        with pytest.raises(eegjax.UserError, match="68 test trials"):
            make_plan(configure(config, keys), make_loader(swapped))
    plan = make_plan(configure(config, keys | {"split.allow_leaks": True}), make_loader(swapped))
    assert plan.manifest.leaky_subjects == ["01", "02"]


def test_a_decoder_filters_loaded_trials_as_training_did():
    keys = {"data.subjects": 1, "model.name": "fbcsp", "model.attention": None, "model.bands": (8, 30), "seeds": 0}
    loaded, run = eegjax.load_trials("demo", settings=keys), eegjax.fit("demo", settings=keys)
    np.testing.assert_array_equal(run.decoder().preprocess(loaded.take(loaded.part == "test")).X, run.trials().X)


def test_a_decoder_preprocesses_trials_that_are_not_yet(config, arrays):
    run = eegjax.fit(config, arrays, settings={"preprocess.band": (20, 90), "preprocess.filter": "butterworth"})
    test, decoder = arrays.take((arrays.subject == "01") & (arrays.part == "test")), run.decoder(1)
    np.testing.assert_allclose(decoder.predict_proba(test), run.probabilities(1), atol=1e-6)
    assert abs(decoder.predict_proba(test.X, preprocessed=True) - run.probabilities(1)).max() > 0.01
    found = (analysis.activations(decoder, trials, "Dense_0") for trials in (test, run.trials(1)))
    assert_trees_equal(*found)


def test_a_run_on_all_trials_has_a_decoder_and_no_score(cli, project, tmp_path):
    cli.run("--config", project, "--config.split.name=all", "--workdir", "all")
    run = eegjax.restore("all")
    assert (run.results.n_train[0], run.summary["accuracy_mean"], run.summary["n_failed"]) == (60, None, 0)
    X, y = tiny.trials(40, seed=77)
    assert np.mean(run.decoder(1).predict_proba(X).argmax(-1) == y) > 0.9


def test_the_decoders_function_is_pure(finished):
    run = eegjax.restore(finished)
    x, one, both = run.trials(1).X[:4], run.decoder(1), run.decoder(1, seed=None)
    for decoder in (one, both):
        logits = jax.jit(jax.vmap(decoder.apply, (None, 0)))(decoder.variables, x)
        np.testing.assert_allclose(jax.nn.softmax(logits), decoder.predict_proba(x, preprocessed=True), atol=1e-6)

    by_weights, by_input = jax.jit(jax.grad(lambda v, x: one.apply(v, x)[:, 1].sum(), (0, 1)))(one.variables, x)
    np.testing.assert_allclose(by_weights["params"]["Dense_0"]["bias"], [[0, 4]])
    ends = (jax.jit(one.apply)(one.variables, x * (1 + step))[:, 1].sum() for step in (0.01, -0.01))
    assert (by_input * x).sum() == pytest.approx(np.subtract(*ends) / 0.02, rel=1e-3)


def test_an_interrupted_call_resumes_without_a_folder(config, arrays, finished, monkeypatch, tmp_path):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt, match="Kept in memory") as stop:
        interrupt(patch)
        eegjax.fit(config, arrays)
    assert not list(tmp_path.iterdir())
    run = eegjax.fit(config, arrays)
    assert 0 < run.summary["resumed_from_epoch"] <= int(re.search(r"epoch (\d+)", str(stop.value))[1]) < 30
    np.testing.assert_array_equal(run.probabilities(2), eegjax.restore(finished).probabilities(2))
    assert eegjax.fit(config, arrays).summary["resumed_from_epoch"] == 0


@pytest.mark.slow
def test_a_comparison_survives_an_interrupt_and_its_folder(config, arrays, finished, monkeypatch, tmp_path, capsys):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        interrupt(patch, after_runs=1)
        eegjax.compare(config, arrays, vary=ATTENTION, quiet=True)
    study = eegjax.compare(config, arrays, vary=ATTENTION, quiet=True)
    assert [run.summary["resumed_from_epoch"] > 0 for run in study.runs.values()] == [True, True]
    assert (list(tmp_path.iterdir()), capsys.readouterr().out) == ([], "")
    pd.testing.assert_frame_equal(study.runs["none"].results, eegjax.restore(finished).results)
    gap = study.runs["se"].summary["accuracy_mean"] - study.runs["none"].summary["accuracy_mean"]
    assert study.table.loc["se", ["difference", "verdict"]].tolist() == [pytest.approx(gap), "too few subjects"]
    assert isinstance(study.figures()["differences"], Figure)

    study.save("study")
    back = eegjax.restore("study")
    assert (type(back), back.verdict, len(list(tmp_path.rglob("trials-*")))) == (eegjax.Comparison, study.verdict, 1)
    pd.testing.assert_frame_equal(back.table, study.table)
    np.testing.assert_array_equal(back.runs["se"].trials(2).X, study.runs["se"].trials(2).X)
    with pytest.raises(UserError, match="has changed"):
        eegjax.compare(config, replace(arrays, X=2 * arrays.X), vary=ATTENTION, workdir="study")
    assert eegjax.restore("study").verdict == study.verdict
    with pytest.raises(UserError, match="study"):
        study.runs["se"].save("study")


def test_a_run_whose_class_is_unknown_still_shows_its_scores(arrays, config):
    eegjax.register_model("cell")(tiny.Power)
    eegjax.fit(config, arrays, settings={"model.name": "cell"}, workdir="run")
    MODELS.custom.clear()
    run = eegjax.restore("run")
    assert run.summary["accuracy_mean"] > 0.9
    with pytest.raises(UserError, match="'cell'"):
        run.decoder(1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c, t: eegjax.train(eegjax.Sweep("T", c, {"a": {}})), "eegjax.compare trains a sweep"),
        (lambda c, t: eegjax.train("wimpff_table1"), "is a sweep"),
        (lambda c, t: eegjax.train(c, t), "eegjax.fit takes trials"),
        (lambda c, t: eegjax.fit(t, c), "Trials come second"),
        (lambda c, t: eegjax.fit(c, (t.X, t.y)), "from_arrays"),
        (lambda c, t: eegjax.fit(c, t, settings={"epochs": 3}), "Did you mean 'train.epochs'"),
        (lambda c, t: eegjax.fit(c, t, settings="train.epochs=3"), "Give a dictionary"),
        (lambda c, t: eegjax.fit(c, t, settings={"data.unit": "V"}), "these trials have been read"),
        (lambda c, t: eegjax.fit(c, replace(t, y=t.y - 1)), "unlabelled"),
        (lambda c, t: eegjax.fit(c, replace(t, y=t.y[:5])), "y has the shape"),
        (lambda c, t: eegjax.fit(c, replace(t, X=t.X * np.nan)), "C3 holds NaN"),
        (lambda c, t: eegjax.fit(c, t.take(t.y == 0)), "one class 'left'"),
        (lambda c, t: eegjax.fit(c, t.take(t.part == "train")), "no test trials.*split.name=kfold"),
        (lambda c, t: eegjax.compare(c, t), "vary="),
        (lambda c, t: eegjax.compare("demo", t), "vary="),
        (lambda c, t: eegjax.compare(c, t, vary={"train.epochs": 3}), "List each value"),
        (lambda c, t: eegjax.compare(c, t, vary={"data.path": ["a", "b"]}), "have been read"),
        (lambda c, t: eegjax.compare(c, t, vary=ATTENTION, baseline="eca"), "Unknown baseline"),
        (lambda c, t: eegjax.compare(c, t.take(t.part == "train"), vary=ATTENTION), "Every run failed.*no test"),
    ],
)
def test_mistakes(config, arrays, call, message):
    with pytest.raises(UserError, match=message):
        call(config, arrays)
