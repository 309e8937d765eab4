"""Activations and dropout."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from eegjax.layers.mode import Mode
from eegjax.ops.dropout import Draw, dropout


def safe_log(x: Float[Array, "*shape"], floor: float = 1e-6) -> Float[Array, "*shape"]:
    return jnp.log(jnp.maximum(x, floor))


def safe_sqrt(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """With a gradient of zero, not infinity, at zero."""
    return jnp.where(x > 0, jnp.sqrt(jnp.where(x > 0, x, 1)), 0)


class Dropout(nn.Module):
    """A trial's mask does not depend on how many trials follow it. The rate may differ between vmapped members."""

    rate: float | Float[Array, ""]

    def __call__(self, x: Float[Array, "batch ..."], mode: Mode) -> Float[Array, "batch ..."]:
        draw = self.draw(mode)
        return x if draw is None else dropout(x, *draw)

    @nn.compact
    def draw(self, mode: Mode) -> Draw | None:
        """For an op that drops out within itself."""
        if not mode.train or (isinstance(self.rate, int | float) and self.rate == 0):
            return None
        return jax.random.key_data(self.make_rng("dropout")), self.rate
