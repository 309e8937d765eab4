from unittest.mock import Mock

import jax
import numpy as np
import pytest

import eegjax
from eegjax.training import epoch
from tests import tiny
from tests.helpers import assert_trees_close, assert_trees_equal
from tests.training.engine import X, Y, member, train, trainer

OTHERS = [member("b", train=range(40, 97)), member("c", train=range(100, 107)), member("a", seed=1)]
AUGMENTED = {"segments": 4, "mixup": 0.4, "time_shift": 0.1, "channel_dropout": 0.2, "noise": 0.1}


@pytest.fixture(scope="module")
def basenet_alone():
    model = eegjax.create_model("basenet", 2, "se", **tiny.SMALL_BASENET)
    with jax.enable_x64():
        return model, train([member(train=range(21))], model, x=X.astype(float))[0]


@pytest.mark.parametrize(
    ("width", "n_devices"),
    [(4, 2), pytest.param(1, 2, marks=pytest.mark.slow), pytest.param(4, 1, marks=pytest.mark.slow)],
)
def test_a_member_trains_among_others_as_it_does_alone(basenet_alone, width, n_devices):
    model, alone = basenet_alone
    members = [*OTHERS, member(train=range(21)), *(member("d", seed) for seed in range(4))]
    with jax.enable_x64():
        engine = trainer(members, model, x=X.astype(float), n_devices=n_devices, vmap_width=width)
        list(engine.waves())
    assert engine.program.lanes == width * n_devices
    assert alone["adam"]["count"] == 4 * 2
    assert_trees_close(engine.states[3], alone, atol=1e-6)


@pytest.mark.slow
def test_augmentation_ignores_the_padding_and_the_batch_size():
    small = member(train=range(11))  # alone, its batches shrink to 11 trials
    (alone,) = train([small], **AUGMENTED)
    assert_trees_close(train([*OTHERS, small], vmap_width=4, **AUGMENTED)[3], alone, atol=2e-5)


def test_an_unpadded_last_batch_changes_nothing(monkeypatch):
    members = [member(), member("b", train=range(40, 74)), member("c", train=range(100, 120))]
    padded = train(members)
    monkeypatch.setattr(epoch, "batch_sizes", unpadded := Mock(return_value=(16, 2, 8)))
    assert_trees_close(train(members, plateau_epochs=77), padded, atol=2e-5)  # an idle setting forces a new program
    unpadded.assert_called()


def test_other_trials_leave_the_weights_bit_identical():
    x, y = X.copy(), Y.copy()
    x[40:], y[40:] = np.nan, 1 - y[40:]
    assert_trees_equal(train([member()], x=x, y=y), train([member()]))


def test_the_cut_into_waves_leaves_the_weights_bit_identical():
    whole, stepwise = trainer([member()]), trainer([member()])
    whole.train_wave(4)
    for n_epochs in (1, 2, 5):
        stepwise.train_wave(n_epochs)
    assert_trees_equal(stepwise.states, whole.states)


def test_seeds_and_subjects_differ():
    kernels = [s["variables"]["params"]["head"]["kernel"] for s in train([member(), member(seed=1), member("b")])]
    assert len({kernel.tobytes() for kernel in kernels}) == 3


def test_a_diverged_member_is_marked_and_affects_no_other():
    (alone,) = train([member()])
    wild, sane = train([member("b", learning_rate=1e30), member()], vmap_width=2)
    assert (wild["failed_epoch"], wild["epoch"], sane["failed_epoch"]) == (1, 4, 0)
    assert np.isnan(wild["history"]["loss"]).all()
    assert_trees_close(sane, alone, atol=2e-5)


def test_rate_decay_and_dropout_vary_within_one_program():
    settings = [(0.02, 0.0, 0.25), (0.005, 0.1, 0.6)]
    members = [member(learning_rate=rate, weight_decay=decay, dropout=drop) for rate, decay, drop in settings]
    for state, (rate, decay, drop) in zip(train(members, vmap_width=2), settings, strict=True):
        (alone,) = train([member(learning_rate=rate, weight_decay=decay)], tiny.Power(2, dropout=drop))
        assert_trees_close(state, alone, atol=2e-5)
