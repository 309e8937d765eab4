"""This form convolves on a CPU by shifted sums, an FFT or a banded product, whichever suits the shapes."""

import math
from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from eegjax.ops.cpu.passes import product, shifted_copies, transposed
from eegjax.ops.cpu.shifts import MAX_TAPS, sum_of_shifts
from eegjax.ops.cpu.spectral import cheapest_block, overlap_save
from eegjax.ops.padding import pad_time
from eegjax.ops.shapes import Maps, NewMaps, output_length, statistics_dtype
from eegjax.ops.tiles import each_tile


def correlate_unpadded(
    x: Maps, kernel: Float[Array, "*per_trial out in taps"], stride: int = 1, dilation: int = 1
) -> NewMaps:
    """Computes `correlate` without padding, by the method that is fastest on a CPU for these shapes."""
    if dilation > 1:
        span = (kernel.shape[-1] - 1) * dilation + 1
        kernel = pad_time(kernel[..., None], 0, dilation - 1).reshape(*kernel.shape[:-1], -1)[..., :span]
    n_out, n_in, taps = kernel.shape[-3:]
    length = output_length(x.shape[-1], taps, stride)
    depthwise = n_in == 1 and n_out == x.shape[1]
    if depthwise and stride == 1 and taps <= MAX_TAPS and x.shape[-1] > 160:
        return _in_single(sum_of_shifts, x, kernel[..., 0, :])
    if kernel.ndim == 3 and n_in == x.shape[1] and stride == 1 and len(x) >= 8:
        if 1 < taps <= MAX_TAPS and n_in * taps <= 2 * n_out and length > 160:
            return _windows_times_kernel(x, kernel, length)
        share, block = cheapest_block(len(x), n_out, n_in, taps, length)
        if share < 0.75:
            return transposed(_in_single(partial(overlap_save, block, (0, 0)), transposed(x), kernel))
    return _matrix_product(x, kernel, stride, length)


def _in_single(function: Callable[[Maps, Array], Maps], x: Maps, kernel: Array) -> NewMaps:
    """Applies `function` in at least single precision, as a matrix unit would, and returns the type of `x`."""
    dtype = statistics_dtype(x)
    return function(x.astype(dtype), kernel.astype(dtype)).astype(x.dtype)


def _windows_times_kernel(x: Maps, kernel: Float[Array, "out in taps"], length: int) -> NewMaps:
    """Convolves by multiplying the kernel with copies of each trial's windows.

    With few inputs and many outputs, that copying costs less than transposing the output.
    """

    def product(matrix: Array, trial: Array) -> Array:
        return matrix @ shifted_copies(trial, kernel.shape[-1], 1, length)

    return each_tile(product, transposed(kernel).reshape(len(kernel), -1), (x,))


def _matrix_product(x: Maps, kernel: Float[Array, "*per_trial out in taps"], stride: int, length: int) -> NewMaps:
    *per_trial, n_out, n_in, taps = kernel.shape
    n_trials, groups = len(x), x.shape[1] // n_in
    x = x.reshape(n_trials, groups, n_in, -1)
    kernel = kernel.reshape(*per_trial, groups, n_out // groups, n_in, taps)
    if taps == 1:  # one small product per trial keeps time on the fast axis, so nothing is transposed
        y = product(jnp.broadcast_to(kernel[..., 0], (n_trials, *kernel.shape[-4:-1])), x[..., ::stride])
    else:
        y = _blocks_times_bands(x, kernel, stride, length)
    return y.reshape(n_trials, n_out, length)


def _blocks_times_bands(
    x: Float[Array, "batch group in time"],
    kernel: Float[Array, "*per_trial group out in taps"],
    stride: int,
    length: int,
) -> Float[Array, "batch group out length"]:
    """Convolves by multiplying overlapping blocks of the signal with a banded Toeplitz matrix."""
    n_out, n_in, taps = kernel.shape[-3:]
    # Longer blocks copy the signal less often but multiply more zeros; many outputs make the zeros dearer.
    block = max(32 // n_out, 2 ** round(math.log2(max(taps / stride / 3, 1))))
    block = length if length <= 2 * block else block
    step, span, n_blocks = block * stride, (block - 1) * stride + taps, -(-length // block)
    pieces = -(-span // step)
    rows = pad_time(x, 0, (n_blocks + pieces - 1) * step - x.shape[-1]).reshape(*x.shape[:-1], -1, step)
    # Rows that are `stride` too long, read back at the right length, each start `stride` later.
    repeated = jnp.tile(pad_time(kernel, 0, span + stride - taps), block)
    bands = repeated[..., : block * span].reshape(*kernel.shape[:-1], block, span)

    def cut(rows: Array, axis: int) -> Array:
        parts = (lax.slice_in_dim(rows, i, i + n_blocks, axis=axis)[..., : span - i * step] for i in range(pieces))
        return jnp.concatenate(list(parts), axis=-1)

    if kernel.ndim == 4 and n_in > 1:  # for an einsum, XLA would transpose the blocks sample by sample
        groups, blocks = x.shape[1], cut(rows.transpose(1, 0, 3, 2, 4), 2)
        y = blocks.reshape(groups, -1, n_in * span) @ bands.transpose(0, 2, 4, 1, 3).reshape(groups, n_in * span, -1)
        y = y.reshape(groups, len(x), n_blocks, n_out, block).transpose(1, 0, 3, 2, 4)
    else:
        y = jnp.einsum(f"bginj,{'b' if kernel.ndim == 5 else ''}goilj->bgonl", cut(rows, 3), bands)
    return y.reshape(*y.shape[:3], -1)[..., :length]
