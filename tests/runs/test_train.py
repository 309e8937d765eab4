import itertools
import json
import logging
import re
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest

import eegjax
from eegjax.models.shapes import least_samples
from eegjax.notes import Kind
from eegjax.training.learners import progress
from tests import tiny
from tests.helpers import assert_trees_equal, count_params, stored_states


def test_basenet_has_the_published_parameter_counts():
    assert count_params(eegjax.create_model("basenet", n_classes=4), 22, 1000) == 3692
    assert count_params(eegjax.create_model("basenet", n_classes=4, attention="se"), 22, 1000) == 3820


def test_a_run_says_what_it_found_and_repeats_exactly(cli, project, finished, tmp_path):
    output = cli.run("--config", project, "--workdir", tmp_path)
    for fact in ("2 × cpu", "(left, right)", "02: train 14/14, test 10/10", "30 parameters", "Members:  4", "s left"):
        assert fact in output
    assert str(tmp_path) in output
    assert "\x1b" not in output
    assert_trees_equal(stored_states(tmp_path), stored_states(finished))
    assert (tmp_path / "results.csv").read_bytes() == (finished / "results.csv").read_bytes()


def test_a_note_that_needs_a_look_is_printed_once_and_a_graver_one_again_with_the_scores(cli, project, tmp_path):
    flags = "--config.split.group=run", "--config.data.unit=V"
    output = cli.run("--config", project, "--workdir", tmp_path, "--config.model.name=tslr", *flags)
    times = {note.kind: output.count(note) for note in eegjax.restore(tmp_path).notes}
    assert times == {Kind.IDLE_KEYS: 1, Kind.IMPLAUSIBLE_AMPLITUDE: 2}


def test_the_run_folder(finished, summary):
    table, facts = pd.read_csv(finished / "results.csv", dtype={"subject": str}), summary(finished)
    assert {"fold", "n_test", "kappa", "precision", "recall", "f1", "balanced_accuracy", "roc_auc"} < set(table)
    assert table[["subject", "seed", "n_train"]].to_numpy().tolist()[1:3] == [["01", 1, 40], ["02", 0, 28]]
    assert facts["accuracy_mean"] == pytest.approx(table.accuracy.mean())
    assert facts["accuracy_mean"] > 0.9
    assert (facts["n_params"], facts["resumed_from_epoch"], facts["published"]) == (30, 0, None)
    assert facts["train_seconds"] > 0
    manifest = json.loads((finished / "config.json").read_text())
    assert (manifest["format_version"], manifest["versions"]["jax"]) == (3, jax.__version__)
    assert manifest["config"]["model"] == {"name": "power", "attention": "none", "dropout": 0.25}
    assert (finished / "report.html").is_file()
    assert not [
        path for path in finished.rglob("*") if path.is_file() and path.read_bytes()[:2] in (b"\x80\4", b"\x80\5")
    ]


def test_folds_are_members_and_the_score_is_that_of_the_best_validation_epoch(cli, project, tmp_path):
    kam = "split.name=kfold", "split.folds=3", "split.validation=0.167", "train.keep=best", "train.schedule=plateau"
    cli.run("--config", project, "--workdir", tmp_path, *(f"--config.{flag}" for flag in kam))
    run = eegjax.restore(tmp_path)
    assert len(run.results) == 2 * 2 * 3
    row = run.results.iloc[-1]
    assert row.validation_accuracy == pytest.approx(run.history(2, 1, 2).validation_accuracy.max())
    test = run.trials(2, "test", fold=2)
    assert row.accuracy == pytest.approx((run.decoder(2, 1, 2).predict_proba(test).argmax(1) == test.y).mean())


def test_nothing_is_compiled_twice(project, tmp_path, caplog):
    jax.clear_caches()
    config = eegjax.load_config(project)
    config.seeds, config.model.dropout, config.train.checkpoint_seconds = range(5), 0.123, 0.2
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        eegjax.train(config, tmp_path, quiet=True)
    compiled = [record.args[0] for record in caplog.records if record.msg.startswith("Compiling")]
    assert "jit(sharded)" in compiled
    assert len(compiled) == len(set(compiled))


def test_diverged_members_are_announced_and_fail_the_command(cli, project, tmp_path):
    output = cli.run("--config", project, "--workdir", tmp_path, "--config.train.learning_rate=1e30", code=1)
    assert "diverged" in output
    assert (eegjax.restore(tmp_path).results.failed_epoch == 2).all()  # the first epoch's rate is zero
    with pytest.raises(eegjax.UserError, match="diverged"):
        eegjax.restore(tmp_path).decoder(1)


def test_a_long_run_says_how_to_shorten_it(cli, project, tmp_path, monkeypatch):
    monkeypatch.setattr(progress, "_LONG_SECONDS", -1)
    monkeypatch.setattr(progress, "_SETTLED_SECONDS", 0)
    assert cli.run("--config", project, "--workdir", tmp_path).count("--config.train.epochs=6 --config.seeds=0") == 1


def test_default_folders_keep_different_runs_apart(cli, project, tmp_path, monkeypatch, no_training):
    monkeypatch.chdir(tmp_path)
    cli.run("--config", project)
    cli.run("--config", project, "--config.train.learning_rate=0.01")
    assert eegjax.restore("runs/tiny-2").config["train"]["learning_rate"] == 0.01
    with no_training():
        cli.run("train", "--config", project)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda file: file | {"X": file["X"] * np.nan}, "NaN"),
        (lambda file: file | {"y": file["y"][:-1]}, "39 labels"),
        (lambda file: file | {"y": np.full(40, "left")}, "hold only 'left'"),
    ],
)
def test_bad_files_are_refused_before_compiling(cli, tmp_path, change, message):
    tiny.write_subject(tmp_path, "a")
    np.savez(tmp_path / "a_train.npz", **change(dict(np.load(tmp_path / "a_train.npz"))))
    assert message in cli.refused("--config", "own_data", f"--config.data.path={tmp_path}", "--workdir", tmp_path / "r")
    assert not (tmp_path / "r").exists()


def test_a_short_window_reports_the_minimum(cli, project, tmp_path):
    flags = "--config", "own_data", f"--config.data.path={project.parent / 'data'}", "--workdir", tmp_path
    assert re.search(r"\b64\b.*\b180\b.*0\.72 s", cli.refused(*flags))
    assert least_samples(eegjax.create_model("basenet", 2), 3) == 75 + 7 * 15


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--config", "demoo"], "Did you mean 'demo'"),
        (["--config", "own_data"], "data.path"),
        (["--config", "own_data", "--config.data.path", "/no/such/folder"], "/no/such/folder"),
        (["--config", "demo", "--train.epochs=3"], "--config.train.epochs=3"),
        (["--config", "demo", "--config.data.name=bcic2"], "Did you mean 'bcic2"),
        (["--config", "demo", "--config.model.pool_stride=0"], "model.pool_stride"),
        (["--config", "demo", "--distributed", "2"], "HOST:PORT,RANK,COUNT"),
        (["trian"], "Did you mean 'train'"),
        (["report", "/no/such/folder"], "/no/such/folder"),
        (["list", "modles"], "Did you mean 'models'"),
    ],
)
def test_mistakes_on_the_command_line(cli, flags, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert message in cli.refused(*flags)


def test_help_imports_nothing_heavy():
    code = "import sys, eegjax.main\ntry: eegjax.main.main(['--help'])\nexcept SystemExit: print(sorted(sys.modules))"
    output = tiny.python(code)
    assert "sweep" in output
    assert not any(f"'{heavy}'" in output for heavy in ("jax", "numpy", "mne", "pandas"))


def test_list(cli):
    assert all(name in cli.run("list") for name in ("bcic2a_se", "msattnet", "catlite"))
    assert "model.candidates = ('tslr', " in cli.run("list", "auto")
    assert "model.reduction = 4" in cli.run("list", "se")


@pytest.mark.slow
def test_many_subjects_fit_a_screen_and_long_loading_shows_its_progress(cli, project, tmp_path, monkeypatch):
    for subject in range(40):
        tiny.write_subject(tmp_path / "data", subject + 1, n_train=8 + 2 * (subject % 2), n_test=6, seed=subject)
    clock = itertools.count(step=0.1)
    monkeypatch.setattr("eegjax.runs.announce.time", SimpleNamespace(monotonic=lambda: next(clock)))
    flags = f"--config.data.path={tmp_path / 'data'}", "--config.seeds=0", "--config.train.epochs=3"
    output = cli.run("--config", project, "--workdir", tmp_path / "run", *flags)
    for line in ("/80 recordings", "fewest: train 4/4, test 3/3", "most: train 5/5", "lowest three of 40"):
        assert line in output
    assert len(output.splitlines()) < 40
    assert len((tmp_path / "run/tables/subjects.csv").read_text().splitlines()) == 42
