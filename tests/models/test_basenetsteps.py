import jax
import jax.numpy as jnp
import numpy as np
import pytest

import eegjax
from eegjax.errors import UserError
from tests.helpers import count_params, noise, random_variables
from tests.layers import literal

SHALLOW_STEM = 40 * 25 + 80 + 40 * 22 + 80
EEGNET_WITHOUT_FILTERS = 16 + 16 * 22 + 32 + 16 * 16 + 16 * 16 + 32


@pytest.mark.parametrize(
    ("step", "body", "features"),
    [
        ("shallownet_simplified", SHALLOW_STEM, 40 * 61),
        ("shallownet_elu", SHALLOW_STEM, 40 * 61),
        ("eegnet_simplified", 8 * 32 + EEGNET_WITHOUT_FILTERS, 16 * 31),
        ("eegnet_kernels", 8 * 25 + EEGNET_WITHOUT_FILTERS, 16 * 7),
    ],
)
def test_parameter_count(step, body, features):
    assert count_params(eegjax.create_model("basenetsteps", 4, step=step), 22, 1000) == body + 4 * features + 4


@pytest.mark.parametrize(
    ("step", "before_pool", "after_pool"),
    [("shallownet_simplified", jnp.square, jnp.log), ("shallownet_elu", jax.nn.elu, lambda y: y)],
)
def test_activations_of_the_shallow_steps(step, before_pool, after_pool):
    model, x = eegjax.create_model("basenetsteps", 2, step=step), noise(2, 3, 114).astype("f4")
    variables = random_variables(model, x)

    def written_out(p, tracked):
        y = before_pool(literal.stem(x, p["stem"], tracked["stem"], False, (0, 0))[0])
        y = after_pool(jnp.stack([y[..., :75].mean(-1), y[..., 15:].mean(-1)], axis=-1))
        return y.reshape(2, -1) @ p["head"]["kernel"].T + p["head"]["bias"]

    expected = jax.jit(written_out)(variables["params"], variables["batch_stats"])
    np.testing.assert_allclose(jax.jit(model.apply)(variables, x), expected, atol=1e-4)


def test_an_unknown_step_suggests_the_nearest():
    with pytest.raises(UserError, match=r"model\.step.*'shallownet_elu'"):
        count_params(eegjax.create_model("basenetsteps", 4, step="shallow_elu"), 3, 500)
