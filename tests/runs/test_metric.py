"""Imbalanced classes: what a result goes by, and how training weighs them."""

import re
import shutil
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

import eegjax
from eegjax.config.loading import configure
from eegjax.notes import Kind
from eegjax.report.notes import notes_of
from eegjax.report.topics.run import LEAKY
from eegjax.report.verdict import verdict_of
from eegjax.runs.loader import make_loader
from eegjax.runs.plan import make_plan
from eegjax.store.results import read_record
from eegjax.store.sweep_files import read_ranking
from eegjax.training.augment import Batch
from eegjax.training.step import totals
from tests.helpers import assert_trees_equal, kinds, noise, stored_states
from tests.results.synthetic import member, members_scoring, write_run, write_sweep


def oddball(test_share=0.15, n_trials=200):
    """Targets are a little louder on one channel."""
    rng = np.random.default_rng(0)
    y = np.concatenate([rng.permutation(n_trials) < share * n_trials for share in (0.15, test_share)]).astype(int)
    X = 10 * noise(len(y), 3, 64)
    X[:, 0] *= 1 + 0.12 * y[:, None]
    return eegjax.Trials.from_arrays(X, y, 250, part=np.repeat(["train", "test"], n_trials))


@pytest.mark.slow
def test_an_oddball_task_goes_by_balanced_accuracy_and_class_weights_raise_it(project):
    settings = {"seeds": 0, "split.validation": 0.2, "model.dropout": 0.0}
    study = eegjax.compare(project, oddball(), vary={"train.class_weight": ["none", "balanced"]}, settings=settings)
    plain, weighted = study.runs.values()
    assert list(study.table.index) == ["class_weight=balanced", "class_weight=none"]
    assert plain.summary["accuracy_mean"] > weighted.summary["accuracy_mean"]
    assert study.table["difference"].iloc[0] == pytest.approx(-study.table["balanced_accuracy"].diff().iloc[1])
    y, p = weighted.trials().y, weighted.probabilities()
    assert weighted.summary["metric"] == "balanced_accuracy"
    assert weighted.summary["balanced_accuracy_mean"] == pytest.approx(metrics.balanced_accuracy_score(y, p.argmax(1)))
    assert weighted.summary["roc_auc_mean"] == pytest.approx(metrics.roc_auc_score(y, p[:, 1]))
    assert "% balanced accuracy (1 seed) on 1 subject, which is above chance" in weighted.verdict
    assert "points of balanced accuracy" in study.verdict
    assert weighted.figures()["scores"].axes[0].get_xlabel() == "Test balanced accuracy (%)"
    assert [Kind.IMBALANCED_TRAINING in kinds(run.notes) for run in (plain, weighted)] == [True, False]
    last = weighted.history()["validation_accuracy"].iloc[-1]
    assert last == pytest.approx(weighted.results["validation_balanced_accuracy"][0])


def test_the_weighted_loss_is_a_weighted_mean_without_the_padding():
    logits, y, weights = noise(6, 3), np.array([0, 0, 1, 2, 0, 2]), np.array([1.0, 3, 6])
    batch = Batch(jnp.zeros((6, 1, 1)), jnp.eye(3)[y], jnp.arange(6) < 5)
    loss, right, total = totals(jnp.asarray(logits), batch, jnp.asarray(weights))
    p, y, each = np.exp(logits[:5]) / np.exp(logits[:5]).sum(1, keepdims=True), y[:5], weights[y[:5]]
    assert loss / total == pytest.approx(metrics.log_loss(y, p, sample_weight=each))
    assert right / total == pytest.approx(metrics.accuracy_score(y, p.argmax(1), sample_weight=each))


def test_test_labels_have_no_say_in_what_a_choice_goes_by(project):
    trials = oddball()
    trials.y[:200] = np.arange(200) % 2
    manifest = make_plan(configure(project), make_loader(trials)).manifest
    assert (manifest.metric, manifest.validation_metric) == ("balanced_accuracy", "accuracy")


@pytest.mark.parametrize(("metric", "chosen"), [("accuracy", "a"), ("balanced_accuracy", "b"), ("roc_auc", "c")])
def test_a_choice_follows_the_metric(tmp_path, metric, chosen):
    runs = {name: [member(validation=0, validation_scores=0.5 + np.eye(4)[i] / 4)] for i, name in enumerate("abc")}
    ranking = read_ranking(write_sweep(tmp_path, runs, "a", ["model.attention"], metric=metric))
    assert [run.name for run in ranking.ranked] == [chosen]


def test_another_metric_scores_a_finished_run_again_without_training(cli, project, run, finished, summary):
    output = cli.run("--config", project, "--workdir", run, "--config.metric=roc_auc")
    assert ("% ROC-AUC" in output, "Compiling" in output, summary(run)["metric"]) == (True, False, "roc_auc")
    assert summary(run)["train_seconds"] == summary(finished)["train_seconds"]
    assert_trees_equal(stored_states(run), stored_states(finished))


def test_what_no_metric_can_do_is_refused(project):
    with pytest.raises(eegjax.UserError, match="metric=roc_auc"):
        eegjax.fit(project, oddball(test_share=0), settings={"metric": "roc_auc"})
    with pytest.raises(eegjax.UserError, match="metric"):
        eegjax.compare(project, vary={"metric": ["kappa", "roc_auc"]})


def test_a_run_of_format_1_keeps_its_figures_and_can_join_any_comparison(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "fixtures/format_1/run", tmp_path / "run")
    record, stored = read_record(folder), pd.read_csv(folder / "results.csv", dtype={"subject": str})
    pd.testing.assert_frame_equal(record.table[list(stored)], stored.astype({"failed_epoch": "Int64"}))
    first = record.members[0]
    assert (record.metric, "metric" in record.summary) == ("accuracy", False)
    assert record.table["roc_auc"][0] == pytest.approx(metrics.roc_auc_score(first.labels, first.probabilities[:, 1]))
    assert record.judged_by("roc_auc").table["chance_threshold"][0] != record.table["chance_threshold"][0]


def test_the_headline_says_how_many_subjects_luck_would_give(tmp_path):
    record = read_record(write_run(tmp_path, members_scoring([0.7] * 4 + [0.5] * 96, seeds=(0,), epochs=1)))
    assert re.findall(r"\d+", verdict_of(record))[-3:] == ["100", "4", "5"]


def test_strided_windows_are_tested_against_chance_by_clip_and_a_leak_reaches_the_headline(project):
    trials = eegjax.Trials.from_arrays(10 * noise(40, 3, 128), np.arange(40) % 2, 250)
    settings = {"data.window": (0, 0.256), "data.stride": 0.032, "split.name": "kfold", "split.folds": 2}
    settings |= {"model.name": "fbcsp", "model.bands": ((4, 90),), "seeds": 0}
    study = eegjax.compare(project, trials, vary={"split.allow_leaks": [False, True]}, settings=settings, quiet=True)
    whole, cut = study.runs.values()
    assert whole.results[["n_test", "chance_threshold"]].iloc[0].tolist() == [
        180,
        17 / 24,
    ]  # 40 clips, in folds that share them
    assert (whole.results["leaky"].any(), cut.results["leaky"].all(), cut.summary["leaky"]) == (False, True, True)
    assert cut.results["chance_threshold"].isna().all()
    assert [LEAKY in result.verdict for result in (whole, cut, study)] == [False, True, True]


@pytest.mark.parametrize(("key", "value"), [("split.name", "loso"), ("train.pretrain", 1.0), ("split.name", "kfold")])
def test_a_comparison_says_when_subjects_share_training_data(tmp_path, key, value):
    ranking = read_ranking(write_sweep(tmp_path, dict.fromkeys(["none", "se"], members_scoring([0.7, 0.8, 0.9]))))
    section, name = key.split(".")
    ranking.ranked[0].record.manifest.config[section][name] = value
    assert (Kind.SHARED_TRAINING in kinds(notes_of(ranking))) == (value != "kfold")


def test_another_metric_is_refused_where_the_weights_are_gone(cli, project, run):
    shutil.rmtree(run / "checkpoints")
    assert "metric=kappa" in cli.refused("--config", project, "--workdir", run, "--config.metric=kappa")
