"""Sliding dot products along time, in forms that stay fast under `vmap`, which XLA's convolution does not."""

import math
from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from eegjax.layers.forms import by_platform
from eegjax.layers.mode import Maps
from eegjax.layers.shifts import MAX_TAPS, pad_by_copy, sum_of_shifts
from eegjax.layers.spectral import cheapest_block, overlap_save


class WindowTooShort(ValueError):
    """A kernel or pool is longer than its input."""


def output_length(n_samples: int, size: int, stride: int = 1) -> int:
    if n_samples < size:
        raise WindowTooShort(f"{n_samples} samples reach a layer that spans {size}: the window is too short.")
    return (n_samples - size) // stride + 1


def pad_time(x: Float[Array, "*rows time"], before: int, after: int) -> Float[Array, "*rows padded"]:
    """Zeros at both ends; a negative count cuts."""

    def pad(x: Array) -> Array:
        return lax.pad(x, jnp.zeros((), x.dtype), [(0, 0, 0)] * (x.ndim - 1) + [(before, after, 0)])

    if x.shape[-1] < 100 or min(before, after) < 0 or not before + after:
        return pad(x)
    return by_platform(x, cpu=lambda x: pad_by_copy(x, before, after), default=pad)


def correlate(x: Maps, kernel: Float[Array, "*per_trial out in taps"], stride: int = 1) -> Maps:
    """y[o, t] = Σ kernel[o, i, k] · x[i, stride · t + k], without padding.

    A kernel with fewer inputs than `x` has maps is grouped. One with a leading batch axis differs per trial.
    """
    n_out, n_in, taps = kernel.shape[-3:]
    length = output_length(x.shape[-1], taps, stride)
    product = partial(_matrix_product, stride=stride, length=length)
    depthwise = n_in == 1 and n_out == x.shape[1]
    if depthwise and stride == 1 and taps <= MAX_TAPS and x.shape[-1] > 160:
        return by_platform(x, kernel, cpu=partial(_in_single, _shifted), default=product)
    if kernel.ndim == 3 and n_in == x.shape[1] and stride == 1 and len(x) >= 8:
        share, block = cheapest_block(len(x), n_out, n_in, taps, length)
        if share < 0.75:
            spectral = partial(_in_single, partial(overlap_save, block))
            return by_platform(x, kernel, cpu=spectral, default=product)
    return product(x, kernel)


def _shifted(x: Maps, kernel: Float[Array, "*per_trial map 1 taps"]) -> Maps:
    return sum_of_shifts(x, kernel[..., 0, :])


def _in_single(function: Callable[[Maps, Array], Maps], x: Maps, kernel: Array) -> Maps:
    """As a matrix unit does, sums in single precision at least."""
    dtype = jnp.promote_types(x.dtype, jnp.float32)
    return function(x.astype(dtype), kernel.astype(dtype)).astype(x.dtype)


def _matrix_product(x: Maps, kernel: Float[Array, "*per_trial out in taps"], stride: int, length: int) -> Maps:
    *per_trial, n_out, n_in, taps = kernel.shape
    n_trials, groups = len(x), x.shape[1] // n_in
    x = x.reshape(n_trials, groups, n_in, -1)
    kernel = kernel.reshape(*per_trial, groups, n_out // groups, n_in, taps)
    if taps == 1:  # one small product per trial keeps time on the fast axis, so nothing is transposed
        y = jnp.broadcast_to(kernel[..., 0], (n_trials, *kernel.shape[-4:-1])) @ x[..., ::stride]
    else:
        y = _blocks_times_bands(x, kernel, stride, length)
    return y.reshape(n_trials, n_out, length)


def _blocks_times_bands(
    x: Float[Array, "batch group in time"],
    kernel: Float[Array, "*per_trial group out in taps"],
    stride: int,
    length: int,
) -> Float[Array, "batch group out length"]:
    """Overlapping blocks of the signal times a banded Toeplitz matrix."""
    n_out, _, taps = kernel.shape[-3:]
    # Longer blocks copy the signal less often but multiply more zeros; many outputs make the zeros dearer.
    block = max(32 // n_out, 2 ** round(math.log2(max(taps / stride / 3, 1))))
    block = length if length <= 2 * block else block
    step, span, n_blocks = block * stride, (block - 1) * stride + taps, -(-length // block)
    pieces = -(-span // step)
    rows = pad_time(x, 0, (n_blocks + pieces - 1) * step - x.shape[-1]).reshape(*x.shape[:-1], -1, step)
    blocks = jnp.concatenate([rows[..., i : i + n_blocks, : span - i * step] for i in range(pieces)], axis=-1)
    # Rows that are `stride` too long, read back at the right length, each start `stride` later.
    repeated = jnp.tile(pad_time(kernel, 0, span + stride - taps), block)
    bands = repeated[..., : block * span].reshape(*kernel.shape[:-1], block, span)
    y = jnp.einsum(f"bginj,{'b' if kernel.ndim == 5 else ''}goilj->bgonl", blocks, bands)
    return y.reshape(*y.shape[:3], -1)[..., :length]
