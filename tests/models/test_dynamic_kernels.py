"""MSAttNet and MDConvNet, whose kernels differ from trial to trial."""

import jax
import numpy as np
import pytest

from eegjax import create_model
from eegjax.errors import UserError
from eegjax.layers import Mode
from eegjax.layers.filterbank import FOUR_HERTZ_BANDS
from tests.helpers import assert_trees_close, count_params, noise, random_variables
from tests.models import literal


def with_gradient(function, variables):
    """What `function` returns, logits first, and the gradient of an uneven sum of these by the parameters."""

    def total(params):
        outputs = function(variables | {"params": params})
        return (outputs[0] * noise(*outputs[0].shape)).sum(), outputs

    return jax.device_get(jax.jit(jax.grad(total, has_aux=True))(variables["params"]))


@pytest.mark.parametrize("train", [False, True])
@jax.enable_x64()
def test_msattnet_equals_its_literal_form_on_the_real_trials(train):
    bands = ((4, 16), (16, 40))
    model = create_model("msattnet", 3, bands=bands, temporal_sizes=(7, 3), maps=4, patch_size=10, dropout=0.0)
    variables = random_variables(model, noise(4, 6, 33))
    rows = noise(4, 12, 33) + noise(4, 12, 1, seed=1)  # the attention reads the means
    mode = Mode(train, mask=np.arange(4) < 3)

    def fast(variables):
        logits, state = model.apply(variables, rows, mode, method="classify", mutable=["batch_stats"])
        return logits[:3], state["batch_stats"]

    expected = with_gradient(lambda v: literal.msattnet(v, rows[:3], train, n_bands=2, patch_size=10), variables)
    assert abs(expected[0]["kernel_attention"]["reduce"]["kernel"]).max() > 1e-4
    assert_trees_close(with_gradient(fast, variables), expected, atol=1e-10)


@pytest.mark.parametrize("options", [{}, {"kernels": 3, "redundant_gates": True}])
@jax.enable_x64()
def test_mdconvnet_equals_its_literal_form(options):
    model = create_model("mdconvnet", 3, filters=2, temporal_size=6, second_size=4, gate_width=4, **options)
    x = noise(3, 5, 53) + noise(3, 1, 1, seed=1) * 5
    variables = random_variables(model, x, scale=1.0)
    expected = with_gradient(lambda v: [literal.mdconvnet(v, x)], variables)
    assert all(abs(leaf).max() > 1e-7 for leaf in jax.tree.leaves(expected[0]))
    assert_trees_close(with_gradient(lambda v: [model.apply(v, x)], variables), expected, atol=1e-10)


def recorded_shapes(model):
    x = np.zeros((2, 3, 250), "f4")
    state = jax.eval_shape(lambda: model.init(jax.random.key(0), x, mutable=True))
    return jax.tree.map(np.shape, state["intermediates"])


def test_kernel_weights_and_all_four_gates_are_recorded():
    assert recorded_shapes(create_model("msattnet", 2, kernels=6)) == {"kernel_weights": ((2, 6),)}
    gates = {"kernel_gate": ((2, 4),), "input_gate": ((2, 8),), "output_gate": ((2, 16),), "tap_gate": ((2, 3),)}
    assert recorded_shapes(create_model("mdconvnet", 2, kernels=4))["spatial"] == gates


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ({}, 3928),
        ({"redundant_gates": True}, 3928 + 3 + 16),
        # ODConv's defaults, less the batch norms and biases of its gates, which the paper's equations lack
        ({"kernels": 4, "gate_width": 16}, 14539 - 96 - 216),
    ],
)
def test_mdconvnet_counts(options, count):
    assert count_params(create_model("mdconvnet", 3, **options), 59, 750) == count


@pytest.mark.parametrize(
    ("options", "change"),
    [
        ({"kernels": 1}, -27 * (110 + 4) - 3 * 320 * 22),
        ({"kernels": 6}, 27 * 2 + 2 * 320 * 22),
        ({"temporal_sizes": (31,)}, 64 * (5 * 31 - 119)),
        ({"depthwise": False}, 64 * 320 * 63 + 128 - 7616 - 640),
        ({"patch_size": 25, "pooling": "max"}, 4 * 64 * 24),
        ({"pooling": "none"}, 4 * 64 * 744),
        ({"bands": FOUR_HERTZ_BANDS}, 49 * 202 - 27 * 114 + 4 * 64 * (4 * 22 + 2 + 3 + 2)),
    ],
)
def test_msattnet_ablations_change_the_count_as_their_layers_imply(options, change):
    assert count_params(create_model("msattnet", 4, **options), 22, 750) == 41674 + change


@pytest.mark.parametrize(
    ("pooling", "reduce"),
    [("average", np.mean), ("max", np.max), ("log_power", lambda x, axis: np.log(np.mean(x**2, axis)))],
)
def test_msattnet_poolings(pooling, reduce):
    x = noise(2, 3, 22)
    pooled = jax.jit(create_model("msattnet", 2, pooling=pooling, patch_size=5)._pool)(x)
    np.testing.assert_allclose(pooled, reduce(x[..., :20].reshape(2, 3, 4, 5), -1), atol=1e-5)


@pytest.mark.parametrize(
    ("option", "value"), [("pooling", "median"), ("kernels", 0), ("patch_size", 1), ("temporal_sizes", ())]
)
def test_bad_options_are_named(option, value):
    with pytest.raises(UserError, match=f"model.{option}"):
        count_params(create_model("msattnet", 2, **{option: value}), 3, 250)
