"""This form runs a stem's filters, batch norm, activation and pool on one map at a time.

After the spatial filters no map needs another, not even for its norm, and one map of a batch fits a core's cache. Done
on all maps at once, each of a dozen passes would stream them through main memory.
"""

import math
from collections.abc import Callable
from functools import partial
from operator import mul
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from eegjax.ops.cpu.columns import Columns, as_columns, filter_columns, pad_columns, time_sum
from eegjax.ops.cpu.normed import Norm, filter_and_norm_gradient, norm_of
from eegjax.ops.cpu.passes import one_pass, product, total
from eegjax.ops.norm import Normalised
from eegjax.ops.pooling import Pooled
from eegjax.ops.shapes import PerMap, Real, Signals, output_length
from eegjax.ops.tile_loop import map_tiles
from eegjax.ops.tiles import as_one_tile, tile_size
from eegjax.ops.windows import window_sums

_FEW_ELECTRODES = 4  # these stay in the cache, so mixing them anew for each map is cheaper than storing all maps

Activation = Callable[[Array], Array]


def map_by_map(
    spatial: Float[Array, "map electrode"],
    temporal: Float[Array, "map taps"],
    x: Signals,
    scale: PerMap,
    shift: PerMap,
    real: Real,
    epsilon: float,
    after: Pooled,
) -> Normalised:
    """Filters without padding, normalises and pools, in the precision of `real`.

    Returns the output, mean and variance.
    """
    size, stride = after.window
    length = output_length(x.shape[-1], temporal.shape[-1])
    cell = tile_size(math.gcd(size, stride), 16)  # no window cuts a cell, and each of its samples is a term to compile
    n_windows, share = output_length(length, size, stride), real / (jnp.maximum(real.sum(), 1) * length)
    spatial, temporal, columns = (part.astype(real.dtype) for part in (spatial, temporal, as_columns(x)))

    if len(columns) <= _FEW_ELECTRODES:
        electrodes, source = jnp.unstack(columns), spatial
    else:
        mixed = as_one_tile(product, spatial, lax.collapse(columns, 1))
        electrodes, source = (), mixed.reshape(-1, *columns.shape[1:])
    inputs = (share, electrodes), source, temporal, scale, shift
    cells, mean, variance = _cell_sums(after.activation, cell, epsilon, *inputs)
    cells = cells.swapaxes(0, 1)
    sums = cells if size == stride == cell else window_sums(cells, size // cell, stride // cell, n_windows)
    return (sums / size).astype(x.dtype), mean, variance


def _mixed(electrodes: tuple[Columns, ...], source: Array) -> Columns:
    """Returns one map: the electrodes mixed by the weights in `source`, or without electrodes `source` itself."""
    if not electrodes:
        return source
    return one_pass(lambda weights, *rows: total(weights[e] * row for e, row in enumerate(rows)), source, *electrodes)


@partial(jax.custom_vjp, nondiff_argnums=(0, 1, 2))
def _cell_sums(activation: Activation, cell: int, epsilon: float, *inputs: Any) -> tuple[Array, PerMap, PerMap]:
    """Returns the activations' sums over each `cell` samples as (map, batch, cell), and the norm's mean and variance.

    The mean and the variance have no gradient.
    """
    return _forward(activation, cell, epsilon, *inputs)[0]


def _forward(activation: Activation, cell: int, epsilon: float, *inputs: Any) -> tuple[Any, Any]:
    def sums(h: Columns, norm: Norm) -> Float[Array, "cell batch"]:
        return total(activation(norm(h[k : len(h) - len(h) % cell : cell])) for k in range(cell))

    def one_map(shared: Any, source: Array, kernel: Array, scale: Array, shift: Array) -> tuple[Array, Norm]:
        share, electrodes = shared
        h = filter_columns(_mixed(electrodes, source), kernel)
        norm = norm_of(h, share, scale, shift, epsilon)
        return one_pass(sums, h, norm).T, norm

    cells, norms = map_tiles(one_map, *inputs)
    return (cells, norms.mean, norms.variance), (*inputs[:3], norms)


def _backward(activation: Activation, cell: int, _: float, saved: Any, grads: Any) -> tuple[Any, ...]:
    def through_activation(h: Columns, norm: Norm, by_cells: Array) -> Columns:
        return jax.vjp(activation, norm(h))[1](jnp.repeat(by_cells, cell, axis=0)[: len(h)])[0]

    def one_map(shared: Any, source: Array, kernel: Array, norm: Norm, grad: Array) -> tuple[Any, ...]:
        share, electrodes = shared
        x = _mixed(electrodes, source)
        h = filter_columns(x, kernel)
        by_y = one_pass(through_activation, h, norm, pad_columns(grad.T, 0, 1))  # the last samples may fill no cell
        by_x, *by_weights = filter_and_norm_gradient(x, kernel, h, norm, share, by_y)
        by_source = jnp.stack([time_sum(mul, by_x, row).sum() for row in electrodes]) if electrodes else by_x
        return by_source, *by_weights, [by_x * source[e] for e in range(len(electrodes))]

    *by_map, by_electrodes = map_tiles(one_map, *saved, grads[0], in_place=True)
    return (None, tuple(part.sum(0) for part in by_electrodes)), *by_map


_cell_sums.defvjp(_forward, _backward)
