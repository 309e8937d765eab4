from functools import partial

import jax
import jax.numpy as jnp
import pytest

import eegjax
from eegjax.layers import Mode
from eegjax.layers.weights import constrain
from tests.helpers import assert_trees_close, count_params, noise, random_variables
from tests.layers import literal
from tests.models.literal import kamnet


@pytest.mark.parametrize(
    ("attention", "count"), [("none", 3851), ("kam", 3852), ("qkv", 4940), ("se", 3933), ("cbam", 4031)]
)
def test_parameter_count(attention, count):
    assert count_params(eegjax.create_model("kamnet", 3, attention), 62, 200) == count


def test_attention_sits_between_the_separable_convolution_and_its_norm():
    model, x = eegjax.create_model("kamnet", 3, "ge_theta_minus"), noise(2, 3, 16).astype("f4")

    def as_in_the_paper(p, tracked):
        def norm(y, name, p=p["stem"], tracked=tracked["stem"]):
            return literal.batch_norm(y, p[name], tracked[name], train=False, epsilon=1e-3)[0]

        def activate_and_pool(y):
            return jax.nn.elu(y).reshape(2, 16, -1, 2).mean(-1)

        y = norm(literal.temporal_filters(jnp.asarray(x), p["stem"]["temporal"], (2, 2)), "temporal_norm")
        y = (p["stem"]["spatial"]["kernel"].mT * y.repeat(2, axis=1)).sum(2)
        y = activate_and_pool(norm(y, "spatial_norm"))
        y = literal.convolve(literal.convolve(y, p["depthwise"]["kernel"], (2, 2)), p["pointwise"]["kernel"])
        y = activate_and_pool(norm(y * jax.nn.sigmoid(y.mean(-1, keepdims=True)), "separable_norm", p, tracked))
        return y.reshape(2, -1) @ p["head"]["kernel"].T + p["head"]["bias"]

    variables = random_variables(model, x)
    expected = jax.jit(as_in_the_paper)(variables["params"], variables["batch_stats"])
    assert_trees_close(jax.jit(model.apply)(variables, x), expected, atol=1e-4)


def test_spatial_weights_are_clipped_one_by_one_and_the_head_by_its_norm():
    model, x = eegjax.create_model("kamnet", 3), noise(1, 4, 16).astype("f4")
    bounds = jax.jit(lambda: model.init(jax.random.key(0), x)["bounds"])()
    params = jax.jit(constrain)(random_variables(model, x, scale=1e6)["params"], bounds)
    assert_trees_close(abs(params["stem"]["spatial"]["kernel"]), 1, atol=0)
    assert_trees_close(jnp.linalg.norm(params["head"]["kernel"], axis=1), 0.25, atol=1e-6)


def test_training_with_kam_is_the_literal_form():
    model, x = eegjax.create_model("kamnet", 3, "kam", dropout=0.0), noise(4, 3, 16).astype("f4")
    variables = random_variables(model, x)
    variables["params"]["attention"]["alpha"] = jnp.array([0.05])
    logits, changed = jax.jit(partial(model.apply, method="classify", mutable="batch_stats"))(variables, x, Mode(True))
    assert_trees_close((logits, changed["batch_stats"]), jax.jit(partial(kamnet, train=True))(variables, x), atol=1e-3)
