import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from eegjax.layers import BatchNorm, Mode
from eegjax.layers.bandwise import MixedConv, fold_norm
from tests.helpers import assert_trees_close, noise, random_variables
from tests.layers import literal


class Folded(nn.Module):
    @nn.compact
    def __call__(self, x, filters, mode):
        filters, shift = fold_norm(BatchNorm(name="second"), x, filters, mode, 0.3, BatchNorm(name="first"))
        return (filters @ x + shift).reshape(len(x), -1, x.shape[-1])


@pytest.mark.parametrize("train", [True, False])
def test_two_folded_norms_are_the_literal_ones_and_ignore_padding(train):
    with jax.enable_x64():
        x, filters = noise(6, 2, 3, 20) + 1, noise(2, 4, 3)
        mode = Mode(train=train, mask=np.arange(6) < 5)
        variables = random_variables(Folded(), x, filters, mode)
        statistics = variables["batch_stats"]

        def folded(params, x, filters):
            y, changed = Folded().apply(variables | {"params": params}, x, filters, mode, mutable="batch_stats")
            return jnp.sin(y[:5]).sum(), changed["batch_stats"]

        def in_turn(params, x, filters):
            y, first = literal.batch_norm(x[:5], params["first"], statistics["first"], train)
            y = (filters @ y).reshape(5, -1, 20) + 0.3
            y, second = literal.batch_norm(y, params["second"], statistics["second"], train)
            return jnp.sin(y).sum(), {"first": first, "second": second}

        inputs = variables["params"], x, filters
        assert_trees_close(
            *(jax.jit(jax.value_and_grad(f, (0, 1, 2), has_aux=True))(*inputs) for f in (folded, in_turn)), atol=1e-9
        )


def test_mixed_kernels_in_tiles_are_a_convolution_per_group():
    with jax.enable_x64():
        layer, x = MixedConv(6, (4, 9)), noise(5, 3, 8, 600)
        params = random_variables(layer, x)["params"]

        def by_group(params):
            rows = x.swapaxes(1, 2).reshape(40, 3, 600)
            groups = [
                literal.convolve(part, params[f"temporal_{i}"]["kernel"], padding)
                for i, (part, padding) in enumerate([(rows[:, :2], (1, 2)), (rows[:, 2:], (4, 4))])
            ]
            return jnp.sin(jnp.concatenate(groups, 1).reshape(5, 8, 6, 600).swapaxes(1, 2) + x[:, :1]).mean()

        def tiled(params):
            return jnp.sin(layer.apply({"params": params}, x) + x[:, :1]).mean()

        assert_trees_close(*(jax.jit(jax.value_and_grad(f))(params) for f in (tiled, by_group)), atol=1e-9)
