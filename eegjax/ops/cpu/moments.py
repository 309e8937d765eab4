"""This form sums the outer products of a signal's windows, using only its autocorrelation and its two edges."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from eegjax.ops import tiles
from eegjax.ops.cpu.convolution import correlate_unpadded
from eegjax.ops.cpu.shifts import MAX_TAPS, lagged_products
from eegjax.ops.shapes import Real, Signals

Levels = Float[Array, "batch electrode"]


def edges(x: Signals, levels: Levels, size: int) -> list[Float[Array, "batch electrode _edge"]]:
    """Returns the first and the last `size - 1` samples, less `levels`. Some taps of a window never meet these."""
    return [edge - levels[..., None] for edge in (x[..., : size - 1], x[..., x.shape[-1] - size + 1 :])]


def window_products(x: Signals, levels: Levels, size: int, weight: Real) -> Float[Array, "size size"]:
    """Returns the weighted sum of the outer products of all windows of `size` samples, after subtracting `levels`.

    Moving one tap on drops one sample from the head of each sum and adds one from the tail. So a single pass gives
    the first row, and the two edges give the rest.
    """
    head_gram, tail_gram = (jnp.einsum("b,bet,beu->tu", weight, edge, edge) for edge in edges(x, levels, size))
    tap, lag = np.ogrid[:size, :size]
    change = jnp.pad(tail_gram - head_gram, (0, size))[tap[:-1], tap[:-1] + lag]
    by_lag = _autocorrelation(x, levels, size, weight) + jnp.cumulative_sum(change, axis=0, include_initial=True)
    return by_lag[np.minimum(tap, lag), abs(tap - lag)]


def _autocorrelation(x: Signals, levels: Levels, size: int, weight: Real) -> Float[Array, " size"]:
    """Returns each window times its first sample, summed over windows, electrodes and the weighted trials."""

    def of_trials(_: None, x: Signals, levels: Levels) -> Float[Array, "batch size"]:
        centred = x - levels[..., None]
        return lagged_products(centred, centred, size).sum(1)

    if size <= MAX_TAPS:  # a few trials at a time, so that the centred copy stays in the cache
        n_trials = tiles.tile_size(len(x), tiles.CPU_TILE_BYTES // (x[0].size * x.dtype.itemsize))
        return weight @ tiles.in_tiles(of_trials, n_trials, None, x, levels)
    x = x - levels[..., None]
    # These sums are a convolution's gradient by its kernel.
    rows, start = x.reshape(-1, 1, x.shape[-1]), x[..., : x.shape[-1] - size + 1]
    _, by_kernel = jax.vjp(lambda kernel: correlate_unpadded(rows, kernel), jnp.zeros((1, 1, size), x.dtype))
    return by_kernel((start * weight[:, None, None]).reshape(len(rows), 1, -1))[0].ravel()
