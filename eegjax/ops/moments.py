"""This op computes the batch statistics of temporal filters without building their output for every electrode."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from eegjax.ops.cpu.moments import Levels, edges, window_products
from eegjax.ops.forms import by_form, for_tpu
from eegjax.ops.gram import time_gram
from eegjax.ops.norm import moments_in_two_passes
from eegjax.ops.padding import Padding, pad_for, pad_time, widths
from eegjax.ops.shapes import PerMap, Real, Signals, output_length

Temporal = Float[Array, "map taps"]
Moments = tuple[PerMap, PerMap]
#: This is the sum of the outer products of all windows of the real trials.
Products = Float[Array, "size size"]


def on_each_electrode(x: Signals, kernels: Temporal, padding: Padding) -> Float[Array, "batch electrode map step"]:
    """Applies every temporal kernel to every electrode."""
    taps = kernels.shape[-1]
    x = pad_for(x, taps, padding)
    length = output_length(x.shape[-1], taps)
    windows = jnp.stack([x[..., tap : tap + length] for tap in range(taps)], axis=2)
    return jnp.einsum("mk,bekt->bemt", kernels.astype(x.dtype), windows)


def filtered_moments(
    x: Signals, kernels: Temporal, padding: Padding, real: Real
) -> tuple[PerMap, PerMap, Float[Array, ""]]:
    """Returns the mean, variance and count of each filter's output over the real trials, all electrodes and time."""
    size = kernels.shape[-1]
    count = jnp.maximum(real.sum(), 1) * x.shape[1] * output_length(x.shape[-1] + sum(widths(size, padding)), size)
    mean, variance = by_form(
        x.astype(real.dtype),
        kernels,
        padding,
        real,
        count,
        reference=_literal,
        cpu=partial(_from_windows, window_products),
        matrix=partial(_from_windows, _by_blocks),
    )
    return mean, variance, count


def _literal(x: Signals, kernels: Temporal, padding: Padding, real: Real, count: Float[Array, ""]) -> Moments:
    y = on_each_electrode(x, kernels, padding)
    return moments_in_two_passes(lax.collapse(y, 0, 2), jnp.repeat(real, x.shape[1]) / count)


def _from_windows(
    products: Callable[..., Products],
    x: Signals,
    kernels: Temporal,
    padding: Padding,
    real: Real,
    count: Float[Array, ""],
) -> Moments:
    """Computes the mean and the variance from sums over the signal's windows.

    For a kernel w, the outputs sum to w·m and their squares to wᵀRw, where m sums the windows and R their products. An
    offset would drown the variance in those sums. So each electrode of each trial is first centred on its own level.
    That lowers its outputs by the level times the kernel's sum, which is made good afterwards.
    """
    size, totals = kernels.shape[-1], x.sum(-1)
    levels = lax.stop_gradient(totals / x.shape[-1])
    x = pad_for(x, size, padding)
    length, totals = x.shape[-1] - size + 1, totals - levels * x.shape[-1]
    common = (real[:, None] * levels).sum() * length / count
    apart = real[:, None] * (levels - common)
    second, ends, gain = products(x, levels, size, real), edges(x, levels, size), kernels.sum(-1)

    # The variance is a difference of large terms, so an accelerator must not round these products.
    with jax.default_matmul_precision("highest"):
        mean, cross = (
            kernels @ _summed_windows(totals, ends, weights) / count
            for weights in (jnp.broadcast_to(real[:, None], levels.shape), apart)
        )
        square = ((kernels @ second) * kernels).sum(-1) / count
    between = jnp.square(apart).sum() * length / count
    return mean + gain * common, jnp.maximum(square - mean**2 + gain * (2 * cross + gain * between), 0)


def _summed_windows(totals: Levels, ends: list[Array], weights: Levels) -> Float[Array, " size"]:
    """Returns the weighted sum of all windows.

    Each tap meets all samples but a few at the ends, so it reads only those.
    """
    head, tail = ((weights[..., None] * edge).sum((0, 1)) for edge in ends)
    return (weights * totals).sum() - tail.sum() + jnp.cumulative_sum(tail - head, include_initial=True)


def _by_blocks(x: Signals, levels: Levels, size: int, real: Real) -> Products:
    """Sums the windows' outer products from the Gram matrices of overlapping blocks, which hold every pair in a window.

    A matrix unit may round the samples. R is then exactly that of the rounded signal.
    """
    x, n_samples = (x - levels[..., None]) * real[:, None, None], x.shape[-1]
    if for_tpu():  # it reads whole lanes in place
        step, width = 128, 127 + size
        parts = (time_gram(x[..., start : start + width]) for start in range(0, n_samples, step))
        grams = jnp.stack([jnp.pad(gram, (0, width - len(gram))) for gram in parts])
    else:  # the blocks are copied, so they overlap by a quarter at most
        width = 128 * -(-size // 32)
        step = width - size + 1
        padded = pad_time(x, 0, width)
        grams = jax.vmap(time_gram)(jnp.stack([padded[..., t : t + width] for t in range(0, n_samples, step)]))
    products = _by_lag(grams)[:, :step, :size].reshape(-1, size)[:n_samples]

    window = np.arange(n_samples) - np.arange(size)[:, None]
    under_tap = jnp.asarray((window >= 0) & (window <= n_samples - size), x.dtype)
    by_lag = jnp.matmul(under_tap, products, precision="highest")
    upper = jnp.triu(jnp.pad(by_lag, ((0, 0), (0, 1))).ravel()[: size * size].reshape(size, size))
    return upper + jnp.triu(upper, 1).T


def _by_lag(grams: Float[Array, "block time time"]) -> Float[Array, "block time lag"]:
    """Moves entry (t, t + lag) to (t, lag), by reading the matrix back in rows that are one too long."""
    n_blocks, width, _ = grams.shape
    return jnp.pad(grams.reshape(n_blocks, -1), ((0, 0), (0, width))).reshape(n_blocks, width, width + 1)
