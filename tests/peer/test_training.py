"""Whole Adam steps of the engine that users run."""

import jax
import numpy as np
import pytest

import eegjax
from eegjax.ops import stem
from tests.peer.copying import BASENET, batch, copy_weights
from tests.peer.test_basenet import SE
from tests.training.engine import member, trainer

pytestmark = pytest.mark.peer


@pytest.mark.parametrize("weight_decay", [0.0, 0.01])
def test_adam_steps_match(peer, weight_decay, monkeypatch):
    monkeypatch.setattr(stem, "MIN_TILED_SIZE", 0)  # as with full batches
    x, y = batch(n_trials=6)
    answer = peer("AttentionBaseNet", x, y, n_outputs=4, attention_mode="se", steps=8, weight_decay=weight_decay)
    model = eegjax.create_model("basenet", 4, "se", dropout=0.0)
    # The larger member forces padding on the first.
    members = [member(train=range(6), learning_rate=1e-3, weight_decay=weight_decay), member(train=[*range(6)] * 3)]
    plain = {"scale": "none", "schedule": "constant", "class_weight": "none"}
    engine = trainer(members, model, x, y, **plain, epochs=8, batch_size=8, vmap_width=2)
    engine.states[0]["variables"] = copy_weights(model, x, answer, BASENET | SE)
    list(engine.waves())

    losses = -jax.nn.log_softmax(answer["training"])[:, np.arange(6), y].mean(1)
    np.testing.assert_allclose(engine.states[0]["history"]["loss"], losses, atol=1e-6)
    assert abs(answer["trained"] - answer["evaluation"]).max() > 0.01
    np.testing.assert_allclose(jax.jit(model.apply)(engine.states[0]["variables"], x), answer["trained"], atol=1e-6)
