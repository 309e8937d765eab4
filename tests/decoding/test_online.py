"""Alignment and batch norms that follow the trials, against NumPy."""

import flax.linen as nn
import jax
import numpy as np
import pytest
from scipy.linalg import fractional_matrix_power

import eegjax
from eegjax.decoding.adaptation import session_probabilities
from eegjax.decoding.forward import Forward
from eegjax.decoding.streaming.online import OnlineAdapter
from eegjax.layers import BatchNorm, Mode
from eegjax.training.alignment import fit_whitener
from eegjax.training.settings import Adaptation
from tests.helpers import noise


class LogPower(eegjax.Network):
    @nn.compact
    def classify(self, x, mode):
        return BatchNorm(name="late")(jax.numpy.log((BatchNorm(name="early")(x, mode) ** 2).mean(-1) + 1e-6), mode)


FORWARD = Forward(LogPower(3), "none")
UNIT = {"mean": np.zeros(3, np.float32), "var": np.ones(3, np.float32)}
VARIABLES = {
    "params": dict.fromkeys(("early", "late"), {"scale": UNIT["var"], "bias": UNIT["mean"]}),  # noqa: RUF024
    "batch_stats": {"early": UNIT, "late": UNIT},
}
MIXING = np.array([[3, 1, 0], [0, 2, 1], [1, 0, 1]])
X = np.float32(MIXING @ noise(20, 3, 50) + noise(20, 3, 1, seed=1))
SCALER = {"whitener": fit_whitener(noise(9, 3, 50, seed=2), np.arange(9), 3)}


def followed(x, scaler, what):
    follower = OnlineAdapter(FORWARD, VARIABLES, scaler, what)
    return follower, np.array([follower.probabilities(trial, 1.0) for trial in x])


def test_the_alignment_is_that_of_the_trials_so_far_and_eight_of_the_training():
    own = np.mean([np.cov(trial, bias=True) for trial in X[:5]], axis=0)
    trained = fractional_matrix_power(SCALER["whitener"][0], -2)
    expected = fractional_matrix_power((5 * own + 8 * trained * own.trace() / trained.trace()) / 13, -0.5)
    np.testing.assert_allclose(
        followed(X[:5], SCALER, Adaptation(True, False))[0].scaler["whitener"][0], expected, 1e-4
    )


def test_alignment_undoes_a_gain_from_the_first_trial_on():
    first, second = (followed(gain * X, SCALER, Adaptation(True, False))[1] for gain in (1, 50))
    np.testing.assert_allclose(first, second, atol=1e-4)


def test_an_average_reference_is_not_blown_up():
    x = X - X.mean(1, keepdims=True)
    follower, found = followed(x[10:], {"whitener": fit_whitener(x, np.arange(10), 3)}, Adaptation(True, False))
    assert np.isfinite(found).all()
    assert np.linalg.matrix_rank(follower.scaler["whitener"][0], tol=1e-4) == 2


def test_batch_norms_pool_the_trials_so_far_with_eight_of_the_training():
    statistics = followed(X, {}, Adaptation(False, True))[0].variables["batch_stats"]
    like_training = np.resize([1.0, -1.0], (8, 3, 50))
    pooled = np.concatenate([like_training, X])
    np.testing.assert_allclose(statistics["early"]["mean"], pooled.mean((0, 2)), atol=1e-5)
    np.testing.assert_allclose(statistics["early"]["var"], pooled.var((0, 2)), rtol=1e-5)


@pytest.mark.parametrize("name", ["basenet", "ifnet"])
def test_norms_that_are_folded_into_filters_follow_too(name):
    """A share of one is the batch's own statistics, which `adapt` takes by another path."""
    model, x = eegjax.create_model(name, 2), np.float32(noise(2, 3, 1000))
    variables = jax.eval_shape(model.init, jax.random.key(0), x)
    variables = jax.tree.map(lambda leaf: np.float32(0.3 + 0.1 * noise(leaf.size)).reshape(leaf.shape), variables)

    @jax.jit
    def both(variables):
        modes = Mode(share=np.float32(1)), Mode(adapt=True)
        return [model.apply(variables, x, mode, mutable="batch_stats")[0] for mode in modes]

    np.testing.assert_allclose(*both(variables), rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("what", [(True, False), (False, True), (True, True)])
def test_a_later_trial_never_changes_an_earlier_decision(what):
    def classified(x, online):
        return session_probabilities(FORWARD, VARIABLES, SCALER, Adaptation(*what, online), x, np.arange(20) // 15)

    changed = X.copy()
    changed[6] *= np.float32([[5], [1], [1]])
    differs = (classified(X, 1.0) != classified(changed, 1.0)).any(axis=1)
    assert np.flatnonzero(differs).tolist() == list(range(6, 15))  # the next session starts anew
