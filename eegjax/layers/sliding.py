"""Sliding dot products along time, without XLA's convolution, which `vmap` turns into a slow grouped one."""

import math
from functools import partial

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from eegjax.layers.mode import Maps
from eegjax.layers.shifts import MAX_TAPS, pad_time, sum_of_shifts


class WindowTooShort(ValueError):
    """A kernel or pool is longer than its input."""


def output_length(n_samples: int, size: int, stride: int = 1) -> int:
    if n_samples < size:
        raise WindowTooShort(f"{n_samples} samples reach a layer that spans {size}: the window is too short.")
    return (n_samples - size) // stride + 1


def correlate(x: Maps, kernel: Float[Array, "*per_trial out in taps"], stride: int = 1) -> Maps:
    """y[o, t] = Σ kernel[o, i, k] · x[i, stride · t + k], without padding.

    A kernel with fewer inputs than `x` has maps is grouped. One with a leading batch axis differs per trial.
    """
    n_out, n_in, taps = kernel.shape[-3:]
    product = partial(_matrix_product, stride=stride, length=output_length(x.shape[-1], taps, stride))
    depthwise = kernel.ndim == 3 and n_in == 1 and n_out == x.shape[1]
    if depthwise and stride == 1 and taps <= MAX_TAPS and x.shape[-1] > 160:
        return lax.platform_dependent(x, kernel, cpu=_shifted, default=product)
    return product(x, kernel)


def _shifted(x: Maps, kernel: Float[Array, "map 1 taps"]) -> Maps:
    dtype = jnp.promote_types(x.dtype, jnp.float32)  # as a matrix unit does, sum in single precision at least
    return sum_of_shifts(x.astype(dtype), kernel[:, 0].astype(dtype)).astype(x.dtype)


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
