"""This op filters every row in time, activates and pools, without storing the signal before the pool."""

from functools import partial

import jax.numpy as jnp
from jaxtyping import Array, Float

from eegjax.ops import tiles
from eegjax.ops.convolution import correlate
from eegjax.ops.cpu.passes import one_pass, shifted_copies, total
from eegjax.ops.forms import by_form
from eegjax.ops.pooling import Pooled
from eegjax.ops.rows import rowwise
from eegjax.ops.shapes import Maps, NewMaps, output_length

Rows = Float[Array, "row time"]
Kernels = Float[Array, "filter taps"]
Output = Float[Array, "row filter pooled"]


def pooled_filters(x: Rows, kernels: Kernels, bias: Float[Array, " filter"], after: Pooled) -> Output:
    """Returns `after(correlate(x, kernels) + bias)`, without padding. The pool's windows must lie side by side."""

    def literal(x: Rows, kernels: Kernels, bias: Array) -> Output:
        def of(kernels: Array, bias: Array, x: Maps) -> NewMaps:
            return after(correlate(x, kernels) + bias[:, None])

        return rowwise(of, x[:, None], row_size=len(kernels) * x.shape[1], weights=(kernels[:, None], bias))

    weights = kernels.astype(x.dtype), bias.astype(x.dtype)
    return by_form(x, *weights, reference=literal, cpu=partial(_by_phase, after=after))


def _by_phase(x: Rows, kernels: Kernels, bias: Float[Array, " filter"], after: Pooled) -> Output:
    """Filters by one product with a row for each place in the pool's window, so that the pool adds whole rows."""
    (n_filters, taps), size = kernels.shape, after.size
    length, n_pieces = output_length(output_length(x.shape[1], taps), size, size), -(-(taps - 1) // size) + 1
    n_rows = tiles.tile_size(len(x), tiles.CPU_TILE_BYTES // (n_filters * size * length * x.dtype.itemsize))
    shifted = jnp.stack([jnp.pad(kernels, ((0, 0), (n, n_pieces * size - taps - n))) for n in range(size)])
    kept = (length + n_pieces - 1) * size
    x = jnp.pad(x[:, :kept], ((0, 0), (0, max(kept - x.shape[1], 0))))

    def summed(y: Array, bias: Array) -> Array:
        return total(jnp.unstack(after.activation(y.reshape(size, n_filters, -1) + bias[:, None])))

    def tile(weights: tuple[Array, Array], x: Array) -> Array:
        shifted, bias = weights
        phases = one_pass(lambda x: x.reshape(n_rows, -1, size).T.ravel(), x).reshape(size, -1)
        y = shifted.reshape(size * n_filters, -1) @ shifted_copies(phases, n_pieces, n_rows, length * n_rows)
        y = one_pass(summed, y, bias)
        return y.reshape(n_filters * length, n_rows).T / size

    return tiles.each_tile(tile, (shifted, bias), (x.reshape(-1, n_rows, kept),)).reshape(-1, n_filters, length)
