"""What a batch norm after temporal filters needs, without the (batch, filter, electrode, time) tensor."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from eegjax.ops.cpu.moments import window_moments
from eegjax.ops.forms import by_form, for_tpu
from eegjax.ops.gram import time_gram
from eegjax.ops.padding import Padding, pad_for, pad_time, widths
from eegjax.ops.shapes import PerMap, Real, Signals, output_length

Temporal = Float[Array, "map taps"]
Sums = tuple[PerMap, PerMap]
WindowMoments = tuple[Float[Array, " size"], Float[Array, "size size"]]


def on_each_electrode(x: Signals, kernels: Temporal, padding: Padding) -> Float[Array, "batch electrode map step"]:
    taps = kernels.shape[-1]
    x = pad_for(x, taps, padding)
    length = output_length(x.shape[-1], taps)
    windows = jnp.stack([x[..., tap : tap + length] for tap in range(taps)], axis=2)
    return jnp.einsum("mk,bekt->bemt", kernels.astype(x.dtype), windows)


def filtered_moments(
    x: Signals, kernels: Temporal, padding: Padding, real: Real
) -> tuple[PerMap, PerMap, Float[Array, ""]]:
    """Mean, variance and count of each filter's output over the real trials, all electrodes and time."""
    size = kernels.shape[-1]
    count = jnp.maximum(real.sum(), 1) * x.shape[1] * output_length(x.shape[-1] + sum(widths(size, padding)), size)
    total, squares = by_form(
        x,
        kernels,
        real,
        reference=partial(_literal_sums, padding),
        cpu=partial(_sums_from_windows, partial(window_moments, padding)),
        matrix=partial(_sums_from_windows, partial(_by_blocks, padding)),
    )
    return total / count, jnp.maximum(squares / count - (total / count) ** 2, 0), count


def _literal_sums(padding: Padding, x: Signals, kernels: Temporal, real: Real) -> Sums:
    y = on_each_electrode(x.astype(real.dtype), kernels, padding) * real[:, None, None, None]
    return y.sum((0, 1, 3)), jnp.square(y).sum((0, 1, 3))


def _sums_from_windows(moments: Callable[..., WindowMoments], x: Signals, kernels: Temporal, real: Real) -> Sums:
    """For a kernel w they are w·m and wᵀRw, where m sums the input's windows and R their outer products."""
    first, second = moments(x.astype(real.dtype), kernels.shape[-1], real)
    # The variance is a difference of large terms, so an accelerator must not round these products.
    with jax.default_matmul_precision("highest"):
        return kernels @ first, ((kernels @ second) * kernels).sum(-1)


def _by_blocks(padding: Padding, x: Signals, size: int, real: Real) -> WindowMoments:
    """From the Gram matrices of overlapping blocks, which hold every product of two samples within a window.

    A matrix unit may round the samples. R is then exactly that of the rounded signal, which the filters see too.
    """
    x, n_samples = x * real[:, None, None], x.shape[-1]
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

    before, after = widths(size, padding)
    window = np.arange(n_samples) + before - np.arange(size)[:, None]
    under_tap = jnp.asarray((window >= 0) & (window <= before + n_samples + after - size), x.dtype)
    with jax.default_matmul_precision("highest"):
        first, by_lag = under_tap @ x.sum((0, 1)), under_tap @ products
    upper = jnp.triu(jnp.pad(by_lag, ((0, 0), (0, 1))).ravel()[: size * size].reshape(size, size))
    return first, upper + jnp.triu(upper, 1).T


def _by_lag(grams: Float[Array, "block time time"]) -> Float[Array, "block time lag"]:
    """Entry (t, t + lag) goes to (t, lag): rows that are read one too long each start one later."""
    n_blocks, width, _ = grams.shape
    return jnp.pad(grams.reshape(n_blocks, -1), ((0, 0), (0, width))).reshape(n_blocks, width, width + 1)
