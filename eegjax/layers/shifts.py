"""Short depthwise convolutions as sums of shifted signals, for CPUs.

Without matrix units this beats the banded product, which copies its blocks and multiplies zeros.
"""

from collections.abc import Callable
from functools import reduce
from operator import add

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array, Float

from eegjax.layers.mode import Maps

MAX_TAPS = 32  # every tap is a term to compile


def pad_time(x: Float[Array, "*rows time"], before: int, after: int) -> Float[Array, "*rows padded"]:
    """Zeros at both ends; a negative count cuts."""
    return lax.pad(x, jnp.zeros((), x.dtype), [(0, 0, 0)] * (x.ndim - 1) + [(before, after, 0)])


def one_pass(function: Callable[..., Array], *inputs: Array) -> Array:
    """Keeps `function` a loop of its own.

    Left alone, XLA's CPU backend recomputes a long sum in every consumer, or stores each of its terms, at 5 to 40
    times the cost. It drops `lax.optimization_barrier` before it makes that choice.
    """
    with set_xla_metadata(inlineable="false"):
        return jax.jit(function)(*inputs)


def _weighted_shifts(x: Maps, kernel: Float[Array, "map taps"]) -> Maps:
    taps = kernel.shape[-1]
    length = x.shape[-1] - taps + 1
    return reduce(add, (kernel[:, k : k + 1] * x[..., k : k + length] for k in range(taps)))


@jax.custom_vjp
def sum_of_shifts(x: Maps, kernel: Float[Array, "map taps"]) -> Maps:
    return one_pass(_weighted_shifts, x, kernel)


def _backward(saved: tuple[Maps, Array], grad: Maps) -> tuple[Maps, Array]:
    x, kernel = saved
    taps = kernel.shape[-1]
    padded = one_pass(lambda grad: pad_time(grad, taps - 1, taps - 1), grad)
    return sum_of_shifts(padded, kernel[:, ::-1]), lagged_products(grad, x, taps).sum(0)


sum_of_shifts.defvjp(lambda x, kernel: (sum_of_shifts(x, kernel), (x, kernel)), _backward)


def lagged_products(a: Maps, b: Maps, lags: int) -> Float[Array, "batch map lags"]:
    """Σₜ a[t] · b[t + lag], over the times t at which `b` has all lags."""
    n_tiles, rest = divmod(b.shape[-1] - lags + 1, lags)
    length, tiles = n_tiles * lags, (*a.shape[:-1], n_tiles, lags)

    def per_tile(a: Array, b: Array) -> Array:  # each tile of `a` is a kernel on `b`, with the lags on the fast axis
        a = a[..., :length].reshape(tiles)
        return reduce(add, (a[..., j : j + 1] * b[..., j : j + length].reshape(tiles) for j in range(lags)))

    total = one_pass(per_tile, a, b).sum(-2)
    if rest:
        windows = b[..., length + np.arange(rest)[:, None] + np.arange(lags)]
        total += (a[..., length : length + rest, None] * windows).sum(-2)
    return total
