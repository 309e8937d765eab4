"""Attention modules in every backbone that has a slot."""

import itertools

import flax.linen as nn
import jax
import numpy as np
import pytest
from flax.traverse_util import flatten_dict

import eegjax
from eegjax.attention import ATTENTION
from eegjax.layers import Mode
from eegjax.models import MODELS, attention_keys, has_slot
from eegjax.training.check import outcome
from tests.helpers import noise, random_variables
from tests.models.test_contract import SMALL

#: The maps and steps that reach the slot from 22 × 1000 samples, as docs/attention.md states them.
SLOTS = {
    "atcnet": (32, 126),
    "basenet": (16, 62),
    "deepconvnet": (200, 7),
    "eegconformer": (40, 61),
    "eegnet": (16, 251),
    "eegsimpleconv": (180, 82),
    "eegtcnet": (16, 125),
    "fbcnet": (288, 4),
    "fbmsnet": (288, 4),
    "ifnet": (64, 8),
    "kamnet": (16, 500),
    "msattnet": (64, 8),
    "shallownet": (40, 61),
}
MODULES = [name for name in ATTENTION.names() if name not in ATTENTION.custom]
WEIGHTLESS = "ge_theta_minus"


class Multiply(nn.Module):
    factor: float = 1.0

    def __call__(self, x, mode):
        self.sow("intermediates", "seen", x)
        return self.factor * x


def test_these_are_all_the_slots():
    assert [name for name in MODELS.names() if name not in MODELS.custom and has_slot(name)] == list(SLOTS)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in ("eegnet", "shallownet") else pytest.mark.slow) for name in SLOTS]
)
def test_what_reaches_the_slot(name):
    model, x = eegjax.create_model(name, 4).clone(attention=Multiply()), np.zeros((1, 22, 1000), "f4")
    variables = jax.eval_shape(lambda: model.init(jax.random.key(0), x, mutable=True))
    assert variables["intermediates"]["attention"]["seen"][0].shape == (1, *SLOTS[name])


@pytest.mark.slow
@pytest.mark.parametrize("name", SLOTS)
def test_a_module_that_passes_all_changes_neither_first_weights_nor_dropout(name, quick_compilation):
    x = noise(3, 4, 256).astype("f4")

    def first_step(attention):
        model = eegjax.create_model(name, 3, **SMALL[name]).clone(attention=attention)
        variables = jax.jit(model.init)(jax.random.key(0), x)
        rngs = {"dropout": jax.random.key(1)}
        return jax.jit(lambda: model.apply(variables, x, Mode(train=True), rngs=rngs, mutable=["batch_stats"])[0])()

    empty, passing, halving = map(first_step, (None, Multiply(1.0), Multiply(0.5)))
    np.testing.assert_allclose(passing, empty, atol=1e-6)
    assert abs(halving - empty).max() > 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("name", SLOTS)
def test_every_module_fits_every_slot(name):
    x = jax.ShapeDtypeStruct((2, 3, 500), "f4")
    for attention in MODULES:
        model = eegjax.create_model(name, 3, attention)
        logits, variables = jax.eval_shape(model.init_with_output, jax.random.key(0), x)
        assert logits.shape == (2, 3)
        assert "attention" in variables["params"] or attention == WEIGHTLESS


@pytest.mark.slow
@pytest.mark.parametrize(("name", "attention"), list(zip(itertools.cycle(SLOTS), MODULES)))
def test_a_module_in_a_slot_gets_a_gradient(name, attention, quick_compilation):
    key = attention_keys(name, attention).get("reduction")  # a lone hidden unit may start dead
    model = eegjax.create_model(name, 3, attention, **SMALL[name], **({key: 1} if key else {}))
    x = noise(4, 4, 256).astype("f4")
    variables = random_variables(model, x, scale=0.2)
    step = jax.jit(lambda variables: outcome(model, variables, model.transform(x), np.arange(4) < 3))
    gradients = flatten_dict(step(variables).gradients, sep="/")
    assert all(np.isfinite(gradient).all() for gradient in gradients.values())
    own = [gradient.any() for path, gradient in gradients.items() if path.startswith("attention/")]
    assert any(own) or attention == WEIGHTLESS


def test_an_option_that_the_model_has_too_gets_a_prefix():
    model = eegjax.create_model("msattnet", 2, "cbam", reduction=2, attention_reduction=16, kernel_size=3)
    assert (model.reduction, model.attention.reduction, model.attention.kernel_size) == (2, 16, 3)
    model = eegjax.create_model("atcnet", 2, "qkv", heads=1)
    assert (model.heads, model.attention.heads) == (1, 4)
    with pytest.raises(eegjax.UserError, match="attention_reduction"):
        eegjax.create_model("eegnet", 2, "se", attention_reduction=2)


def test_an_option_whose_prefixed_name_is_taken_too_is_refused(monkeypatch):
    class Dropping(Multiply):
        dropout: float = 0.1

    monkeypatch.setattr(ATTENTION, "custom", {"dropping": Dropping})
    assert eegjax.create_model("eegnet", 2, "dropping", attention_dropout=0.3).attention.dropout == 0.3
    with pytest.raises(eegjax.UserError, match="'attention_dropout'"):
        eegjax.create_model("atcnet", 2, "dropping")
