"""These functions compute the batch norm of one filtered map, and the gradient through both filter and norm."""

from operator import mul
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from eegjax.ops.cpu.columns import Columns, NewColumns, filter_columns, lagged_sums, pad_columns, time_sum
from eegjax.ops.cpu.passes import one_pass
from eegjax.ops.shapes import Real


class Norm(NamedTuple):
    """Holds one map's batch statistics, and normalises the map when called. `inverse` is 1 / deviation."""

    mean: Array
    variance: Array
    inverse: Array
    gain: Array
    offset: Array

    def __call__(self, h: Columns) -> Columns:
        return h * self.gain + self.offset


def norm_of(h: Columns, share: Real, scale: Array, shift: Array, epsilon: float) -> Norm:
    """Returns the batch norm that is fitted to the map `h`. `share` is the weight of each trial's samples."""
    mean = (time_sum(jnp.positive, h) * share).sum()
    variance = (time_sum(lambda h, mean: jnp.square(h - mean), h, mean) * share).sum()
    inverse = lax.rsqrt(variance + epsilon)
    return Norm(mean, variance, inverse, scale * inverse, shift - mean * scale * inverse)


def filter_and_norm_gradient(
    x: Columns, kernel: Float[Array, " taps"], h: NewColumns, norm: Norm, share: Real, grad: NewColumns
) -> tuple[Columns, Float[Array, " taps"], Array, Array]:
    """Returns the gradients by `x`, the kernel, the scale and the shift, where `h` is `filter_columns(x, kernel)`."""

    def through_norm(grad: Columns, h: Columns, gain: Array, slope: Real, level: Real) -> Columns:
        return (grad - h * slope - level) * gain

    by_shift = time_sum(jnp.positive, grad).sum()
    by_scale = (time_sum(mul, grad, h).sum() - norm.mean * by_shift) * norm.inverse
    slope, edge = share * by_scale * norm.inverse, len(kernel) - 1
    by_h = one_pass(through_norm, grad, h, norm.gain, slope, share * by_shift - norm.mean * slope)
    by_x = filter_columns(pad_columns(by_h, edge, edge), kernel[::-1])
    return by_x, lagged_sums(by_h, x, len(kernel)), by_scale, by_shift
