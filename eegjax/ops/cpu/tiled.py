"""Filters, their batch norm and what follows it, on a few trials at a time.

Done on the whole batch, each of a dozen passes streams a tensor through main memory. In tiles it stays in the core's
cache.
"""

from collections.abc import Callable
from functools import partial
from operator import mul
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from eegjax.ops import tiles
from eegjax.ops.cpu.shifts import time_sum
from eegjax.ops.shapes import Maps, NewMaps, PerMap, Signals
from eegjax.ops.tile_loop import map_tiles


@partial(jax.custom_vjp, nondiff_argnums=(0, 1, 2))
def tiled_chain(
    before: Callable[[Any, Signals], Maps],
    after: Callable[[Maps], Maps],
    epsilon: float,
    weights: Any,
    x: Signals,
    scale: PerMap,
    shift: PerMap,
    real: Float[Array, " batch"],
) -> tuple[Float[Array, "batch map new_time"], PerMap, PerMap]:
    """`after(norm(before(weights, x)))` for a linear `before`, and the norm's mean and variance, without gradient."""
    return _forward(before, after, epsilon, weights, x, scale, shift, real)[0]


def _forward(
    before: Any, after: Any, epsilon: float, weights: Any, x: Signals, scale: PerMap, shift: PerMap, real: Array
) -> Any:
    one = jax.eval_shape(before, weights, x[:1])
    size = tiles.tile_size(len(x), tiles.CPU_TILE_BYTES // (one.size * one.dtype.itemsize))
    x, real = x.reshape(-1, size, *x.shape[1:]), real.reshape(-1, size, 1)

    def maps_and_moments(weights: Any, x: Signals) -> tuple[NewMaps, Array, Array]:
        h = before(weights, x)
        mean = h.mean(-1, dtype=real.dtype)
        return h, mean, time_sum(lambda h, mean: jnp.square(h - mean), h, mean[..., None]) / h.shape[-1]

    h, means, variances = map_tiles(maps_and_moments, weights, x)
    share = real / jnp.maximum(real.sum(), 1)
    mean = (share * means).sum((0, 1))
    variance = (share * (variances + jnp.square(means - mean))).sum((0, 1))
    inverse = lax.rsqrt(variance + epsilon)
    affine = scale * inverse, shift - mean * scale * inverse
    y = map_tiles(lambda affine, h: after(_normalised(affine, h)), affine, h)
    return (y.reshape(-1, *y.shape[2:]), mean, variance), (weights, x, h, share, mean, inverse, affine)


def _normalised(affine: tuple[PerMap, PerMap], h: Maps) -> Maps:
    return (h * affine[0][:, None] + affine[1][:, None]).astype(h.dtype)


def _backward(before: Any, after: Any, _: float, saved: Any, grads: Any) -> Any:
    weights, x, h, share, mean, inverse, affine = saved
    grad = grads[0].reshape(*x.shape[:2], *grads[0].shape[1:])

    def through_after(affine: tuple[PerMap, PerMap], h: Maps, grad: NewMaps) -> tuple[Maps, PerMap, PerMap]:
        (grad,) = jax.vjp(after, _normalised(affine, h))[1](grad)
        wide = grad.astype(share.dtype)
        return grad, time_sum(mul, wide, h).sum(0), wide.sum((0, 2))

    # The norm's gradient needs two sums over the whole batch first.
    grad, *sums = map_tiles(through_after, affine, h, grad)
    by_gain, by_shift = (part.sum(0) for part in sums)
    by_scale = (by_gain - mean * by_shift) * inverse
    slope = affine[0] * by_scale * inverse / h.shape[-1]
    level = affine[0] * by_shift / h.shape[-1] - mean * slope

    def through_all(shared: tuple[Any, PerMap], x: Array, h: Maps, grad: Maps, slope: Array, level: Array) -> Any:
        weights, gain = shared
        by_h = grad * gain[:, None] - (h * slope[..., None] + level[..., None])
        return jax.vjp(before, weights, x)[1](by_h.astype(h.dtype))

    by_weights, by_x = map_tiles(through_all, (weights, affine[0]), x, h, grad, share * slope, share * level)
    by_weights = jax.tree.map(lambda part: part.sum(0), by_weights)
    return by_weights, by_x.reshape(-1, *x.shape[2:]), by_scale, by_shift, None


tiled_chain.defvjp(_forward, _backward)
