import flax.linen as nn
import jax
import numpy as np
import pytest
from scipy.special import softmax
from sklearn.preprocessing import StandardScaler

import eegjax
from eegjax.decoding.forward import Forward
from eegjax.layers import Dense
from eegjax.training.member import kept_variables
from eegjax.training.optimiser import learning_rate
from eegjax.training.scaler import fit_scaler, scale
from eegjax.training.settings import TrainSettings
from tests import tiny
from tests.helpers import assert_trees_close, assert_trees_equal
from tests.training.engine import X, Y, member, train, trainer


class Linear(eegjax.Network):
    penalty: float = 0.0

    @nn.compact
    def classify(self, x, mode):
        logits = Dense(2, bias=False, name="head")(x[..., 0])
        self.sow("losses", "ridge", self.penalty / 2 * (self.variables["params"]["head"]["kernel"] ** 2).sum())
        return logits


@pytest.mark.parametrize("optimizer", ["adam", "adamw"])
def test_steps_are_adam_on_the_smoothed_cross_entropy_and_the_models_own_loss(optimizer):
    settings = {"optimizer": optimizer, "beta1": 0.5, "label_smoothing": 0.1, "schedule": "constant", "batch_size": 64}
    engine = trainer([member(weight_decay=0.3)], Linear(2, penalty=0.2), **settings)
    w = engine.states[0]["variables"]["params"]["head"]["kernel"].astype(float)
    list(engine.waves())

    x, targets, m, v = StandardScaler().fit_transform(X[:40, :, 0]), 0.9 * np.eye(2)[Y[:40]] + 0.05, 0, 0
    for step in range(1, 5):
        grad = (softmax(x @ w.T, axis=1) - targets).T @ x / 40 + 0.2 * w + 0.3 * w * (optimizer == "adam")
        m, v = 0.5 * m + 0.5 * grad, 0.999 * v + 0.001 * grad**2
        update = m / (1 - 0.5**step) / (np.sqrt(v / (1 - 0.999**step)) + 1e-8)
        w = w - 0.02 * (update + 0.3 * w * (optimizer == "adamw"))
    np.testing.assert_allclose(engine.states[0]["variables"]["params"]["head"]["kernel"], w, atol=1e-5)


def test_each_epoch_sees_each_training_trial_once():
    engine = trainer([member(train=range(3, 40), learning_rate=0.0)], Linear(2), scale="none")
    list(engine.waves())
    (state,) = engine.states
    p = softmax(X[3:40, :, 0].astype(float) @ state["variables"]["params"]["head"]["kernel"].T, axis=1)
    np.testing.assert_allclose(state["history"]["loss"], -np.log(p[np.arange(37), Y[3:40]]).mean(), rtol=1e-5)


@pytest.mark.parametrize(
    ("settings", "epoch", "lowerings", "share"),
    [
        ({}, 0, 0, 0),
        ({}, 5, 0, 0.25),
        ({}, 20, 0, 1),
        ({}, 510, 0, 0.5),
        ({}, 1000, 0, 0),
        ({"schedule": "constant", "warmup_epochs": 0}, 0, 0, 1),
        ({"schedule": "plateau"}, 50, 2, 0.75**2),
        ({"schedule": "plateau"}, 50, 99, 0.01),
    ],
)
def test_schedules(settings, epoch, lowerings, share):
    assert learning_rate(TrainSettings(**settings), 0.01, epoch, lowerings) == pytest.approx(0.01 * share, abs=1e-9)


def epoch_by_epoch(engine):
    states = []
    while engine.unfinished():
        engine.train_wave(1)
        states.append(engine.states[0])
    return states


def test_the_best_validation_epoch_is_kept_and_plateaus_lower_the_rate():
    settings = {"keep": "best", "schedule": "plateau", "plateau_epochs": 3, "epochs": 25}
    engine = trainer([member(validation=range(60, 93))], **settings)
    states = epoch_by_epoch(engine)
    accuracy = states[-1]["history"]["validation_accuracy"]
    assert 0 < accuracy.argmax() < 24
    assert_trees_equal(kept_variables(states[-1]), states[accuracy.argmax()]["variables"])
    p = Forward(engine.recipe.model, "channel_time").probabilities(
        kept_variables(states[-1]), states[-1]["scaler"], X[60:93]
    )
    assert (p.argmax(1) == Y[60:93]).mean() == pytest.approx(accuracy.max())

    stale, lowerings = 0, 0
    for epoch, state in enumerate(states):
        stale = 0 if accuracy[epoch] > max(accuracy[:epoch], default=-1) else stale + 1
        stale, lowerings = (0, lowerings + 1) if stale == 3 else (stale, lowerings)
        assert state["lowerings"] == lowerings
    assert lowerings > 0


def test_weight_averaging_is_the_mean_of_the_last_epochs():
    states = epoch_by_epoch(trainer([member()], keep="average", average_share=0.5, epochs=6))
    expected = jax.tree.map(lambda *leaves: np.mean(leaves, axis=0), *(state["variables"] for state in states[3:]))
    assert_trees_close(kept_variables(states[-1]), expected, atol=1e-6)


def test_max_norm_holds_for_every_member_at_a_huge_rate():
    members = [member(seed=seed, learning_rate=50.0) for seed in range(4)]
    for state in train(members, tiny.Power(2, max_norm=0.5), vmap_width=4):
        np.testing.assert_allclose(np.linalg.norm(state["variables"]["params"]["spatial"]["kernel"], axis=1), 0.5, 1e-5)


def test_bfloat16_keeps_float32_state_and_learns_alike():
    (half,), (full,) = train([member()], precision="bfloat16", epochs=20), train([member()], epochs=20)
    assert {leaf.dtype for leaf in jax.tree.leaves((half["variables"], half["adam"]["mu"]))} == {np.dtype("f4")}
    assert 0 < abs(half["history"]["loss"] - full["history"]["loss"]).max() < 0.03
    assert half["history"]["loss"][-1] < half["history"]["loss"][0] / 2


@pytest.mark.parametrize(("kind", "axes"), [("channel_time", 0), ("channel", (0, 2)), ("global", None), ("trial", 2)])
def test_scalers(kind, axes):
    x = X + np.float32(300)
    fitted_on = (x[50:] if kind == "trial" else x[:50]).astype(float)
    expected = (x[50:] - fitted_on.mean(axes, keepdims=True)) / fitted_on.std(axes, keepdims=True)
    np.testing.assert_allclose(scale(kind, fit_scaler(kind, x, np.arange(50)), x[50:]), expected, atol=1e-4)


@pytest.mark.parametrize("kind", ["channel_time", "channel", "trial"])
@pytest.mark.parametrize("level", [0.0, 1234.567])
def test_a_flat_channel_scales_to_zero(kind, level):
    x = X.copy()
    x[:, 1] = level
    np.testing.assert_array_equal(scale(kind, fit_scaler(kind, x, np.arange(50)), x)[:, 1], 0)
