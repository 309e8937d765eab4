"""A linear layer → batch norm → a function of each trial, a few trials at a time, for CPUs.

Done on the whole batch, each of a dozen passes streams a tensor through main memory. In tiles, all but the norm's input
stays in the core's cache.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from eegjax.layers.mode import Maps

PerMap = Float[Array, " map"]
TILE_BYTES = 400_000


@partial(jax.custom_vjp, nondiff_argnums=(0, 1, 2))
def tiled_chain(
    before: Callable[[Any, Maps], Maps],
    after: Callable[[Maps], Maps],
    epsilon: float,
    weights: Any,
    x: Maps,
    scale: PerMap,
    shift: PerMap,
    real: Float[Array, " batch"],
) -> tuple[Maps, PerMap, PerMap]:
    """`after(norm(before(weights, x)))`, and the norm's mean and variance, through which no gradient flows."""
    return _forward(before, after, epsilon, weights, x, scale, shift, real)[0]


def _forward(
    before: Any, after: Any, epsilon: float, weights: Any, x: Maps, scale: PerMap, shift: PerMap, real: Array
) -> Any:
    one = jax.eval_shape(before, weights, x[:1])
    size = max(n for n in range(1, max(TILE_BYTES // (one.size * one.dtype.itemsize), 1) + 1) if len(x) % n == 0)
    x, real = x.reshape(-1, size, *x.shape[1:]), real.reshape(-1, size, 1)

    def maps_and_moments(x: Maps) -> tuple[Maps, Array, Array]:
        h = before(weights, x)
        mean = h.mean(-1, dtype=real.dtype)
        return h, mean, jnp.square(h - mean[..., None]).mean(-1)

    h, means, variances = lax.map(maps_and_moments, x)
    share = real / jnp.maximum(real.sum(), 1)
    mean = (share * means).sum((0, 1))
    variance = (share * (variances + jnp.square(means - mean))).sum((0, 1))
    inverse = lax.rsqrt(variance + epsilon)
    affine = scale * inverse, shift - mean * scale * inverse
    y = lax.map(partial(_finish, after, affine), h)
    return (y.reshape(-1, *y.shape[2:]), mean, variance), (weights, x, h, share, mean, inverse, affine)


def _finish(after: Any, affine: tuple[PerMap, PerMap], h: Maps) -> Maps:
    return after((h * affine[0][:, None] + affine[1][:, None]).astype(h.dtype))


def _backward(before: Any, after: Any, _: float, saved: Any, grads: Any) -> Any:
    weights, x, h, share, mean, inverse, affine = saved
    grad = grads[0].reshape(*x.shape[:2], *grads[0].shape[1:])

    def through_finish(tile: tuple[Maps, Maps]) -> tuple[tuple[PerMap, PerMap], Maps]:
        return jax.vjp(partial(_finish, after), affine, tile[0])[1](tile[1])

    # The norm's gradient needs two sums over the whole batch first.
    by_gain, by_shift = (part.sum(0) for part in lax.map(lambda tile: through_finish(tile)[0], (h, grad)))
    by_scale = (by_gain - mean * by_shift) * inverse
    slope = affine[0] * by_scale * inverse / h.shape[-1]
    level = affine[0] * by_shift / h.shape[-1] - mean * slope

    def through_all(tile: tuple[Maps, Maps, Maps, Array]) -> tuple[Any, Maps]:
        h, grad, x, share = tile
        by_h = through_finish((h, grad))[1] - (h * (share * slope)[..., None] + (share * level)[..., None])
        return jax.vjp(before, weights, x)[1](by_h.astype(h.dtype))

    by_weights, by_x = lax.map(through_all, (h, grad, x, share))
    by_weights = jax.tree.map(lambda part: part.sum(0), by_weights)
    return by_weights, by_x.reshape(-1, *x.shape[2:]), by_scale, by_shift, None


tiled_chain.defvjp(_forward, _backward)
