"""Activations and dropout."""

from functools import partial

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, UInt32

from eegjax.layers.forms import one_pass_on_cpu
from eegjax.layers.mode import Mode


@jax.custom_jvp
def elu(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """With `exp`, which is twice as fast as `expm1`, and a slope read off the output."""
    return jnp.where(x > 0, x, jnp.exp(x) - 1)


elu.defjvps(lambda tangent, y, _: tangent * jnp.where(y > 0, 1, y + 1))


def safe_log(x: Float[Array, "*shape"], floor: float = 1e-6) -> Float[Array, "*shape"]:
    return jnp.log(jnp.maximum(x, floor))


def safe_sqrt(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """With a gradient of zero, not infinity, at zero."""
    return jnp.where(x > 0, jnp.sqrt(jnp.where(x > 0, x, 1)), 0)


class Dropout(nn.Module):
    """A trial's mask does not depend on how many trials follow it. The rate may differ between vmapped members."""

    rate: float | Float[Array, ""]

    @nn.compact
    def __call__(self, x: Float[Array, "batch ..."], mode: Mode) -> Float[Array, "batch ..."]:
        if not mode.train or (isinstance(self.rate, int | float) and self.rate == 0):
            return x
        key = jax.random.key_data(self.make_rng("dropout"))
        gains = partial(_gains, x.size, x.dtype)
        # A CPU vectorises the hash only in a flat loop of its own. Elsewhere it fuses into the pass that uses it.
        return x * one_pass_on_cpu(gains, key, self.rate).reshape(x.shape)


def _gains(size: int, dtype: jnp.dtype, key: UInt32[Array, "2"], rate: Float[Array, ""]) -> Float[Array, " size"]:
    """From a keyed hash of the position, which is several times cheaper than `jax.random.bernoulli`."""
    draw = (_scramble(_scramble(jnp.arange(size, dtype=jnp.uint32) + key[0]) ^ key[1]) >> 8).astype(jnp.int32)
    return jnp.where(draw >= rate * 2**24, 1 / (1 - rate), 0).astype(dtype)


def _scramble(bits: UInt32[Array, "*shape"]) -> UInt32[Array, "*shape"]:
    """The finaliser of MurmurHash3 (Appleby, 2011)."""
    bits = (bits ^ (bits >> 16)) * jnp.uint32(0x85EBCA6B)
    bits = (bits ^ (bits >> 13)) * jnp.uint32(0xC2B2AE35)
    return bits ^ (bits >> 16)
