"""This op draws dropout's mask from a keyed hash of each position, several times faster than `jax.random.bernoulli`."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, UInt32

from eegjax.ops.cpu.passes import one_pass
from eegjax.ops.forms import by_form

Rate = float | Float[Array, ""]
#: A draw is the random key's data and the rate, which together determine a mask.
Draw = tuple[UInt32[Array, "2"], Rate]


def dropout(x: Float[Array, "*shape"], key: UInt32[Array, "2"], rate: Rate) -> Float[Array, "*shape"]:
    """Zeroes each value with probability `rate`, and scales the others by 1 / (1 − rate)."""
    return by_form(x, key, rate, reference=_masked, cpu=_in_one_pass)


def _masked(x: Float[Array, "*shape"], key: UInt32[Array, "2"], rate: Rate) -> Float[Array, "*shape"]:
    return x * _gains(x.shape, x.dtype, key, rate)


@jax.custom_vjp
def _in_one_pass(x: Float[Array, "*shape"], key: UInt32[Array, "2"], rate: Rate) -> Float[Array, "*shape"]:
    """Applies the mask in a flat loop of its own, where a CPU vectorises the hash.

    That is cheaper than storing the mask.
    """
    return one_pass(_masked, x.ravel(), key, rate).reshape(x.shape)


_in_one_pass.defvjp(
    lambda x, *draw: (_in_one_pass(x, *draw), draw), lambda draw, grad: (_in_one_pass(grad, *draw), None, None)
)


def from_position(key: UInt32[Array, "2"], position: UInt32[Array, ""]) -> UInt32[Array, "2"]:
    """Returns the key that gives a part of a tensor its share of the whole mask, if it starts at this flat position."""
    return key.at[0].add(position)


def _gains(shape: tuple[int, ...], dtype: jnp.dtype, key: UInt32[Array, "2"], rate: Rate) -> Array:
    position = jnp.uint32(0)
    for index, size in zip(jnp.indices(shape, jnp.uint32, sparse=True), shape, strict=True):
        position = position * size + index
    draw = (_scramble(_scramble(position + key[0]) ^ key[1]) >> 8).astype(jnp.int32)
    return jnp.where(draw >= rate * 2**24, 1 / (1 - rate), 0).astype(dtype)


def _scramble(bits: UInt32[Array, "*shape"]) -> UInt32[Array, "*shape"]:
    """Hashes each number with the finaliser of MurmurHash3 (Appleby, 2011)."""
    bits = (bits ^ (bits >> 16)) * jnp.uint32(0x85EBCA6B)
    bits = (bits ^ (bits >> 13)) * jnp.uint32(0xC2B2AE35)
    return bits ^ (bits >> 16)
