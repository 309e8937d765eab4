"""This module holds dropout, and a logarithm and a square root that are safe at zero."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from eegjax.layers.mode import Mode
from eegjax.ops.dropout import Draw, dropout


def safe_log(x: Float[Array, "*shape"], floor: float = 1e-6) -> Float[Array, "*shape"]:
    """Returns the logarithm of `x`, or of `floor` where `x` is smaller."""
    return jnp.log(jnp.maximum(x, floor))


def safe_sqrt(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Returns the square root, with a gradient of zero, and not infinity, at zero."""
    return jnp.where(x > 0, jnp.sqrt(jnp.where(x > 0, x, 1)), 0)


class Dropout(nn.Module):
    """Zeroes each value with probability `rate` in training. A trial's mask does not depend on the trials after it."""

    rate: float | Float[Array, ""]

    def __call__(self, x: Float[Array, "batch ..."], mode: Mode) -> Float[Array, "batch ..."]:
        draw = self.draw(mode)
        return x if draw is None else dropout(x, *draw)

    @nn.compact
    def draw(self, mode: Mode) -> Draw | None:
        """Returns the random key and the rate, for an op that applies dropout itself, or None if nothing is dropped."""
        if not mode.train or (isinstance(self.rate, int | float) and self.rate == 0):
            return None
        return jax.random.key_data(self.make_rng("dropout")), self.rate
