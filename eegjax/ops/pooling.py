"""These ops pool along time. Samples that fill no window are left out."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from eegjax.ops.cpu.pooling import squared_deviations, sums_by_cells
from eegjax.ops.forms import by_form, for_tpu
from eegjax.ops.shapes import output_length
from eegjax.ops.windows import membership, window_sums


def average_pool(x: Float[Array, "*rows time"], size: int, stride: int | None = None) -> Float[Array, "*rows pooled"]:
    """Averages windows of `size` samples on the last axis, one every `stride` (by default `size`)."""
    stride = stride or size
    length = output_length(x.shape[-1], size, stride)
    sums = by_form(
        x,
        reference=lambda x: x[..., stride * np.arange(length)[:, None] + np.arange(size)].sum(-1),
        cpu=lambda x: sums_by_cells(x, size, stride),
        matrix=lambda x: _matrix_sums(x, size, stride, length),
    )
    return sums / size


@dataclass(frozen=True)
class Pooled:
    """Applies an activation and then an average pool. An op that is given one knows that it does not mix maps."""

    activation: Callable[[Array], Array]
    size: int
    stride: int | None = None

    @property
    def window(self) -> tuple[int, int]:
        return self.size, self.stride or self.size

    def __call__(self, x: Float[Array, "*rows time"]) -> Float[Array, "*rows pooled"]:
        return average_pool(self.activation(x), *self.window)


def _matrix_sums(x: Float[Array, "*rows time"], size: int, stride: int, length: int) -> Float[Array, "*rows length"]:
    """Sums the windows on an accelerator.

    A TPU fuses earlier work into a product. A GPU fuses it into a sum, so there cells of samples are summed first.
    """
    cell = math.gcd(size, stride)
    if for_tpu() or cell == 1:
        return window_sums(x, size, stride, length)
    cells = patches(x, cell).sum(-1)
    return cells if size == stride else window_sums(cells, size // cell, stride // cell, length)


def variance_pool(x: Float[Array, "*rows time"], size: int, ddof: int) -> Float[Array, "*rows pooled"]:
    """Returns the variance of each consecutive window of `size` samples, with NumPy's `ddof`."""

    def literal() -> Array:
        return patches(x, size).var(-1, ddof=ddof)

    def with_time_in_lanes() -> Array:
        inside = membership(x, size, size, output_length(x.shape[-1], size, size))
        return jnp.square(x - (x @ inside / size) @ inside.T) @ inside / (size - ddof)

    return by_form(
        reference=literal,
        cpu=lambda: squared_deviations(patches(x, size)) / (size - ddof),
        matrix=with_time_in_lanes if for_tpu() else literal,
    )


def patches(x: Float[Array, "*rows time"], size: int) -> Float[Array, "*rows patch size"]:
    """Cuts the last axis into consecutive windows of `size` samples, which form a new last axis."""
    length = output_length(x.shape[-1], size, size)
    return x[..., : length * size].reshape(*x.shape[:-1], length, size)


def max_pool(x: Float[Array, "*rows time"], size: int) -> Float[Array, "*rows pooled"]:
    """Returns the maximum of each `size` consecutive samples on the last axis."""
    if size > 4:
        return largest(patches(x, size))
    return reduce(lambda best, next: jnp.where(next > best, next, best), jnp.unstack(patches(x, size), axis=-1))


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def largest(x: Array, axis: int = -1) -> Array:
    """Returns `x.max(axis)`, with a gradient that stays finite.

    That of `max` divides by the number of entries equal to the result, and XLA may recompute them with other rounding.
    """
    return x.max(axis)


@largest.defjvp
def _largest_jvp(axis: int, inputs: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (x,), (tangent,) = inputs, tangents
    chosen = jax.nn.one_hot(x.argmax(axis), x.shape[axis], axis=axis, dtype=x.dtype)
    return x.max(axis), (tangent * chosen).sum(axis)
