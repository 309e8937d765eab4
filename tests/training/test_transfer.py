"""Pretraining, alignment and adaptation in the engine."""

from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pytest
from scipy.linalg import fractional_matrix_power

import eegjax
from eegjax.decoding.adaptation import adapt
from eegjax.decoding.forward import Forward
from eegjax.layers.scaling import align
from eegjax.training.alignment import fit_alignments, fit_whitener
from eegjax.training.member import first_states
from eegjax.training.optimiser import learning_rate
from eegjax.training.settings import Adaptation, TrainSettings
from tests import tiny
from tests.helpers import assert_trees_equal
from tests.training.engine import NOTHING, X, Y, member, train, trainer

MIXING = np.random.default_rng(0).normal(size=(3, 3)).astype(np.float32)


def covariance(x):
    return np.mean([np.cov(trial, bias=True) for trial in x], axis=0)


def test_the_whitener_is_the_inverse_root_of_each_bands_covariance():
    bands = [MIXING @ X[:30] + 500, X[30:60]]
    found = fit_whitener(np.concatenate(bands, axis=1), np.arange(20), 3)
    expected = [fractional_matrix_power(covariance(band[:20]), -0.5) for band in bands]
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_an_average_reference_leaves_one_direction_silent():
    x = X - X.mean(1, keepdims=True)
    powers = np.linalg.eigvalsh(covariance(align(fit_whitener(x, np.arange(len(x)), 3), x)))
    np.testing.assert_allclose(powers, [0, 1, 1], atol=1e-4)


def test_aligning_in_the_program_equals_training_on_trials_aligned_beforehand():
    groups, rows = np.arange(len(X)) // 20, np.arange(40)
    x = np.where((groups == 1)[:, None, None], MIXING @ X, X)
    aligned = np.concatenate([fractional_matrix_power(covariance(part), -0.5) @ part for part in np.split(x, 6)])
    members = [member(pretrain=np.arange(60, 100))]
    [alignment] = fit_alignments(x, groups, 3, [(rows, members[0].pretrain)])
    [found] = train([replace(members[0], alignment=alignment)], x=x, pretrain=1.0)
    [expected] = train(members, x=aligned.astype(np.float32), pretrain=1.0)
    np.testing.assert_allclose(found["history"]["loss"], expected["history"]["loss"], rtol=1e-3)
    np.testing.assert_allclose(
        found["scaler"]["whitener"][0], fractional_matrix_power(covariance(x[rows]), -0.5), atol=1e-5
    )


def test_pretraining_learns_the_pool_and_then_the_own_trials():
    y = np.where(np.arange(len(Y)) < 40, Y, 1 - Y).astype(np.int32)  # the pool teaches the opposite
    members = [member(validation=range(30, 40), train=range(30), pretrain=np.arange(40, 120), learning_rate=0.1)]
    [state] = train(members, y=y, epochs=40, pretrain=0.25)
    right = state["history"]["validation_accuracy"]
    assert (len(right), state["epoch"]) == (50, 50)
    assert right[9] < 0.2 < 0.8 < right[-1]


def test_a_pretraining_epoch_is_never_the_best():
    y = np.where(np.arange(len(Y)) < 30, 1 - Y, Y).astype(np.int32)  # only the pool agrees with the validation trials
    members = [member(validation=range(30, 40), train=range(30), pretrain=np.arange(40, 120), learning_rate=0.1)]
    engine = trainer(members, y=y, epochs=20, pretrain=0.5, keep="best")
    first = engine.states[0]["kept"]
    engine.train_wave(10)
    assert engine.states[0]["history"]["validation_accuracy"][9] > 0.8
    assert_trees_equal(engine.states[0]["kept"], first)


@pytest.mark.parametrize(("epoch", "rate"), [(1, 0.05), (2, 0.1), (11, 0.05), (20, 0), (22, 0.01), (26, 0.005)])
def test_each_phase_has_its_own_schedule(epoch, rate):
    settings = TrainSettings(epochs=10, warmup_epochs=2, pretrain=2.0, pretrain_learning_rate=0.1)
    assert learning_rate(settings, 0.01, epoch, 0) == pytest.approx(rate, abs=1e-8)


@pytest.mark.parametrize(("n_trials", "tolerance"), [(50, 1e-4), (300, 0.02)])
def test_adapted_norms_hold_the_sessions_statistics(n_trials, tolerance):
    model = eegjax.create_model("basenet", 2, **tiny.SMALL_BASENET)
    recipe = replace(trainer([member()]).recipe, model=model, scale="none")
    variables = first_states(recipe, [member(validation=NOTHING)], X, Y)[0]["variables"]
    x = tiny.trials(n_trials, 3)[0] + 5
    adapted, _ = adapt(Forward(model, "none"), variables, {}, Adaptation(False, True), x)

    kernels = variables["params"]["stem"]["temporal"]["kernel"][:, 0]
    filtered = np.lib.stride_tricks.sliding_window_view(np.pad(x, [(0, 0), (0, 0), (2, 2)]), 5, axis=-1) @ kernels.T
    found = adapted["batch_stats"]["stem"]["temporal_norm"]
    np.testing.assert_allclose(found["mean"], filtered.mean((0, 1, 2)), rtol=tolerance)
    np.testing.assert_allclose(found["var"], filtered.var((0, 1, 2), ddof=1), rtol=tolerance)

    # A late norm sees what evaluation feeds it: no dropout, and the adapted norms before it.
    _, seen = jax.jit(partial(model.apply, capture_intermediates=True, mutable="intermediates"))(adapted, x)
    [maps] = jax.device_get(seen["intermediates"]["pointwise"]["__call__"])
    found = adapted["batch_stats"]["separable_norm"]["var"]
    np.testing.assert_allclose(found, maps.var((0, 2), ddof=1), rtol=max(tolerance, 5e-3))
    assert_trees_equal(adapted["params"], variables["params"])
