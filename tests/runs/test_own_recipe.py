"""A user's own loss, augmentation and optimiser."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import eegjax
from eegjax.training import user_functions as own
from eegjax.training.augment import Batch, augment
from eegjax.training.settings import TrainSettings
from eegjax.training.step import totals
from tests import tiny
from tests.helpers import noise

TRIALS = eegjax.Trials.from_arrays(*tiny.trials(40), tiny.SFREQ, part=["train"] * 28 + ["test"] * 12)
CONFIG = {"model.name": "power", "seeds": 0, "train.epochs": 8, "train.warmup_epochs": 0, "train.batch_size": 16}
CONFIG |= {"train.learning_rate": 0.05, "train.weight_decay": 0.1}
OWN = {"train.loss": "mine", "train.augment": "mine", "train.optimizer": "mine"}


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    for registry in (own.LOSSES, own.AUGMENTATIONS, own.OPTIMIZERS):
        monkeypatch.setattr(registry, "custom", {})
    eegjax.register_model("power")(tiny.Power)
    eegjax.register_loss("mine")(optax.softmax_cross_entropy)
    eegjax.register_augmentation("mine")(lambda key, x: x)
    eegjax.register_optimizer("mine")(optax.adam)


def fit(settings, **how):
    return eegjax.fit(CONFIG, TRIALS, settings=settings, quiet=True, **how)


def test_the_built_in_recipe_written_by_hand_trains_alike_and_a_changed_one_does_not_resume(tmp_path):
    built_in, by_hand = fit({"train.optimizer": "adamw"}), fit(OWN, workdir=tmp_path)
    np.testing.assert_allclose(by_hand.history(), built_in.history(), atol=1e-3)

    eegjax.register_loss("mine")(lambda logits, targets: 2 * optax.softmax_cross_entropy(logits, targets))
    with pytest.raises(eegjax.UserError, match="loss, augmentation or optimiser has changed"):
        fit(OWN, workdir=tmp_path)
    own.LOSSES.custom.clear()
    assert eegjax.restore(tmp_path).decoder().predict(TRIALS.X).shape == (40,)


def test_each_of_them_is_used():
    eegjax.register_loss("mine")(lambda logits, targets: 7 + 0 * logits.sum(-1))
    eegjax.register_augmentation("mine")(lambda key, x: jnp.zeros_like(x))
    eegjax.register_optimizer("mine")(
        lambda rate: optax.stateless(lambda _, params: jax.tree.map(lambda p: 3 - p, params))
    )
    run = fit(OWN | {"train.weight_decay": 0, "model.dropout": 0.0})
    assert set(run.history().loss) == {7}
    assert all(np.allclose(leaf, 3) for leaf in jax.tree.leaves(run.decoder().variables["params"]))
    assert np.allclose(run.decoder().variables["batch_stats"]["norm"]["mean"], 0)


def test_the_loss_leaves_out_padding_and_weighs_classes():
    batch = Batch(jnp.zeros((3, 1, 1)), jnp.eye(2)[np.array([0, 1, 1])], jnp.array([True, True, False]))
    logits = jnp.array([[1.0, 0], [2, 0], [4, 0]])
    assert totals(logits, batch, jnp.array([1.0, 3]), own=lambda logits, _: logits[:, 0]).tolist() == [7, 1, 4]


def test_each_trial_has_its_own_draw_whatever_the_batch():
    def augmented(n):
        batch = Batch(jnp.asarray(noise(6, 1, 2), "f4")[:n], jnp.ones((n, 2)), jnp.ones(n, bool))
        return augment(jax.random.key(0), batch, TrainSettings(), 1, [lambda key, x: jax.random.normal(key, x.shape)]).x

    assert len(np.unique(augmented(6))) == 12 and np.array_equal(augmented(6)[:3], augmented(3))


@pytest.mark.parametrize(
    ("key", "function", "message"),
    [
        ("loss", lambda logits, targets: logits.mean(), "one loss for each trial"),
        ("augment", lambda key, x: x[:, 1:], r"shape \(3, 63\), and not \(3, 64\)"),
        ("augment", lambda key, x: np.fft.fft(x).real, "jax.numpy"),
        ("optimizer", optax.lbfgs, "needs only gradients"),
        ("optimizer", lambda: optax.sgd(0.1), "take a learning rate"),
    ],
)
def test_one_that_cannot_work_is_refused_before_compiling(key, function, message):
    getattr(eegjax, f"register_{'augmentation' if key == 'augment' else key}")("bad")(function)
    with pytest.raises(eegjax.UserError, match=f"train.{key}=bad fails.*{message}"):
        fit({f"train.{key}": "bad"})


def test_an_unknown_name_says_how_to_add_it():
    with pytest.raises(eegjax.UserError, match=r"train\.optimizer 'sgd'.*adamw.*register_optimizer"):
        fit({"train.optimizer": "sgd"})
