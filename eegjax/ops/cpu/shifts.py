"""This form computes depthwise convolutions on a CPU as sums of shifted signals.

Without matrix units this beats the banded product, which copies its blocks and multiplies zeros.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from eegjax.ops.cpu.passes import in_passes, one_pass, pad_by_copy, total
from eegjax.ops.shapes import Maps, NewMaps

MAX_TAPS = 64  # every tap is a term to compile
_TAPS_PER_PASS = 11  # their weights stay in 16 vector registers, beside the running sums
_LAGS_PER_PASS = 32


def _weighted_shifts(taps: range, x: Maps, kernel: Float[Array, "*per_trial map taps"], *so_far: NewMaps) -> NewMaps:
    length = x.shape[-1] - kernel.shape[-1] + 1
    return total((*so_far, *(kernel[..., k : k + 1] * x[..., k : k + length] for k in taps)))


@jax.custom_vjp
def sum_of_shifts(x: Maps, kernel: Float[Array, "*per_trial map taps"]) -> NewMaps:
    """Convolves each map with its own kernel, without padding."""
    so_far: tuple[NewMaps, ...] = ()
    for taps in in_passes(kernel.shape[-1], _TAPS_PER_PASS):
        so_far = (one_pass(partial(_weighted_shifts, taps), x, kernel, *so_far),)
    return so_far[0]


def _backward(saved: tuple[Maps, Array], grad: NewMaps) -> tuple[Maps, Array]:
    x, kernel = saved
    taps = kernel.shape[-1]
    by_kernel = lagged_products(grad, x, taps)
    by_x = sum_of_shifts(pad_by_copy(grad, taps - 1, taps - 1), kernel[..., ::-1])
    return by_x, by_kernel if kernel.ndim == 3 else by_kernel.sum(0)


sum_of_shifts.defvjp(lambda x, kernel: (sum_of_shifts(x, kernel), (x, kernel)), _backward)


def lagged_products(a: Maps, b: NewMaps, lags: int) -> Float[Array, "batch map lags"]:
    """Returns Σₜ a[t] · b[t + lag] for each lag, over the times t at which `b` has all lags."""
    length = b.shape[-1] - lags + 1
    return jnp.concatenate([_lagged_products(a, b, some, length) for some in in_passes(lags, _LAGS_PER_PASS)], axis=-1)


def _lagged_products(a: Maps, b: NewMaps, lags: range, length: int) -> Float[Array, "batch map lags"]:
    """Computes `lagged_products` for some lags.

    Each piece of `a` acts as a kernel on `b`, with the lags on the last axis.
    """
    size = len(lags)
    whole = length - length % size
    pieces = (*a.shape[:-1], whole // size, size)

    def per_piece(a: Maps, b: NewMaps) -> Array:
        return total(
            lax.slice_in_dim(a, j, max(whole, j), size, -1)[..., None] * b[..., k : k + whole].reshape(pieces)
            for j, k in enumerate(lags)
        )

    def with_rest(so_far: Array, a: Maps, b: NewMaps) -> Array:
        rest = (a[..., t : t + 1] * b[..., t + lags.start : t + lags.stop] for t in range(whole, length))
        return total((so_far, *rest))

    return one_pass(with_rest, one_pass(per_piece, a, b).sum(-2), a, b)
