import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import eegjax
from eegjax.attention import ATTENTION
from eegjax.errors import UserError
from eegjax.layers import Mode
from tests.helpers import assert_trees_close, count_params, noise, random_variables

COUNTS = {
    "se": 3820,
    "se_l2": 3820,
    "gsop": 4120,
    "fca": 3820,
    "encnet": 4040,
    "eca": 3701,
    "ge_theta_minus": 3692,
    "ge_theta": 4716,
    "ge_theta_plus": 4844,
    "gct": 3740,
    "gct_gap": 3740,
    "srm": 3756,
    "srm_cross": 4492,
    "cbam": 3787,
    "cat": 4596,
    "catlite": 3843,
    "kam": 3693,
    "qkv": 4781,
}
every_module = pytest.mark.parametrize("name", COUNTS)


def traced(module, shape, dtype="float32"):
    def run(x):
        return module.init_with_output(jax.random.key(0), x, Mode(train=True), mutable=True)

    return jax.eval_shape(run, jax.ShapeDtypeStruct(shape, dtype))


@every_module
def test_parameters_added_to_basenet(name):
    module = eegjax.create_model("basenet", 4, name).attention
    _, variables = traced(module, (1, 16, 62))
    assert 3692 + sum(leaf.size for leaf in jax.tree.leaves(variables.get("params"))) == COUNTS[name]


def test_published_count_of_eca_fits_a_kernel_of_three():
    assert count_params(eegjax.create_model("basenet", 4, "eca", kernel_size=3), 22, 1000) == 3695


@every_module
@pytest.mark.parametrize(("shape", "dtype"), [((2, 1, 7), "bfloat16"), ((2, 5, 1), "float64")])
def test_keeps_shape_and_precision_and_records_its_attention(name, shape, dtype):
    with jax.enable_x64(dtype == "float64"):
        y, variables = traced(ATTENTION.get(name)(), shape, dtype)
    assert (y.shape, y.dtype) == (shape, jnp.dtype(dtype))
    assert {leaf.dtype for leaf in jax.tree.leaves(variables["intermediates"])} == {jnp.dtype(dtype)}
    assert all(leaf.dtype == jnp.promote_types(dtype, "float32") for leaf in jax.tree.leaves(variables.get("params")))


def training_step(module, variables):
    def loss(params, x, mask):
        y, state = module.apply(variables | {"params": params}, x, Mode(train=True, mask=mask), mutable=["batch_stats"])
        return (jnp.sin(y) * mask[:, None, None]).sum(), (y, state)

    step = jax.jit(jax.grad(loss, (0, 1), has_aux=True))
    return lambda x, mask: step(variables.get("params", {}), x, np.array(mask, bool))


def assert_finite(tree):
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(tree))


@every_module
def test_flat_trials_stay_finite_and_padding_changes_nothing(name):
    module, x = ATTENTION.get(name)(), noise(4, 4, 6).astype("f4")
    step = training_step(module, random_variables(module, x, Mode()))
    for level in (0.0, 3.0):
        for mask in ([1, 1, 1, 1], [1, 0, 0, 0], [0, 0, 0, 0]):
            assert_finite(step(np.full_like(x, level), mask))

    def with_padding(value):
        (by_params, by_x), (y, state) = step(np.concatenate([x[:3], value * x[3:]]), [1, 1, 1, 0])
        assert_finite((by_params, by_x, y, state))
        return by_params, by_x, y[:3], state

    assert_trees_close(with_padding(0), with_padding(50), atol=1e-6)


@pytest.mark.parametrize("name", ["gsop", "srm", "cat"])
def test_statistics_of_a_single_sample_are_finite(name):
    module, x = ATTENTION.get(name)(), noise(2, 1, 1).astype("f4")
    assert_finite(training_step(module, random_variables(module, x, Mode()))(x, [1, 1]))


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("se", "reduction", 0),
        ("se", "weight_init", "xavier"),
        ("gsop", "reduction", 1.5),
        ("eca", "kernel_size", 0),
        ("cbam", "kernel_size", -3),
        ("cat", "kernel_size", 0),
        ("fca", "frequencies", ()),
        ("fca", "frequencies", (6,)),
        ("fca", "frequencies", (-1,)),
        ("fca", "frequencies", (0, 1, 2, 3, 4)),
        ("encnet", "codewords", 0),
        ("catlite", "descriptors", ()),
        ("catlite", "descriptors", ("mean", "mean")),
        ("catlite", "descriptors", ("median",)),
        ("kam", "heads", 0),
        ("kam", "heads", 5),
        ("kam", "over", "electrodes"),
        ("kam", "alpha_bounds", (1.0, 0.0)),
        ("kam", "alpha_bounds", (0.0,)),
        ("kam", "alpha_bounds", (math.nan, 1.0)),
        ("qkv", "heads", 0),
    ],
)
def test_a_bad_option_is_named(name, option, value):
    with pytest.raises(UserError, match=f"model.{option}"):
        traced(dataclasses.replace(ATTENTION.get(name)(), **{option: value}), (2, 4, 6))
