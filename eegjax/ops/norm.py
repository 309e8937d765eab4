"""This op normalises a training batch by the mean and the biased variance of its real trials, without the padding."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from eegjax.ops.forms import by_form
from eegjax.ops.shapes import Maps, PerMap, Real

#: The result is the output, and the batch's mean and variance, which have no gradient.
Normalised = tuple[Float[Array, "batch map step"], PerMap, PerMap]


def batch_norm(x: Maps, scale: PerMap, shift: PerMap, real: Real, epsilon: float) -> Normalised:
    """Normalises each map in the precision of `real`, and returns the output, the mean and the variance."""
    y, mean, variance = by_form(
        x.astype(real.dtype),
        scale,
        shift,
        real / (jnp.maximum(real.sum(), 1) * x.shape[-1]),
        reference=partial(_literal, epsilon),
        cpu=partial(_with_own_gradient, moments_in_two_passes, epsilon),
        matrix=partial(_with_own_gradient, moments_in_one_pass, epsilon),
    )
    return y.astype(x.dtype), mean, variance


def affine(x: Maps, mean: PerMap, gain: PerMap, shift: PerMap) -> Maps:
    """Returns `(x - mean) * gain + shift`, with one value of each for every map."""
    return x * gain[:, None] + (shift - mean * gain)[:, None]


def _literal(epsilon: float, x: Maps, scale: PerMap, shift: PerMap, share: Real) -> Normalised:
    mean, variance = moments_in_two_passes(x, share)
    y = (x - mean[:, None]) / jnp.sqrt(variance + epsilon)[:, None] * scale[:, None] + shift[:, None]
    return y, *lax.stop_gradient((mean, variance))


def moments_in_two_passes(x: Maps, share: Real) -> tuple[PerMap, PerMap]:
    """Returns each map's mean and variance. `share` is the weight of each of a trial's samples."""
    mean = (share[:, None] * x.sum(-1)).sum(0)
    return mean, (share[:, None] * jnp.square(x - mean[:, None]).sum(-1)).sum(0)


def moments_in_one_pass(x: Float[Array, "batch _a _b"], share: Real, time_axis: int = -1) -> tuple[Array, Array]:
    """Returns each map's mean and variance in one pass.

    It sums around one sample of each trial, so offsets do no harm.
    """
    length = x.shape[time_axis]
    origin = lax.stop_gradient(lax.index_in_dim(x, length // 2, time_axis))
    sums, squares = ((x - origin).sum(time_axis), jnp.square(x - origin).sum(time_axis))
    within = jnp.maximum(squares - sums**2 / length, 0)
    return pooled_moments(origin.squeeze(time_axis) + sums / length, within / length, share * length)


def pooled_moments(
    means: Float[Array, "part map"], variances: Float[Array, "part map"], share: Float[Array, " part"]
) -> tuple[PerMap, PerMap]:
    """Returns the mean and the variance of a whole, from those of its parts and their shares of it."""
    mean = (share[:, None] * means).sum(0)
    return mean, (share[:, None] * (variances + jnp.square(means - mean))).sum(0)


def _with_own_gradient(moments: Any, epsilon: float, x: Maps, scale: PerMap, shift: PerMap, share: Real) -> Normalised:
    mean, variance = moments(lax.stop_gradient(x), share)
    return _normalise(x, scale, shift, mean, lax.rsqrt(variance + epsilon), share), mean, variance


@jax.custom_vjp
def _normalise(x: Maps, scale: PerMap, shift: PerMap, mean: PerMap, inverse: PerMap, share: Real) -> Maps:
    """Normalises `x` by given statistics.

    Its gradient includes the path through them, in fewer passes than autodiff's.
    """
    return affine(x, mean, scale * inverse, shift)


def _normalise_backward(saved: tuple[Array, ...], grad: Maps) -> tuple[Array | None, ...]:
    x, scale, _, mean, inverse, share = saved
    by_shift = grad.sum(-1).sum(0)
    by_scale = ((grad * x).sum(-1).sum(0) - mean * by_shift) * inverse
    through_statistics = share[:, None, None] * affine(x, mean, by_scale * inverse, by_shift)
    return (grad - through_statistics) * (scale * inverse)[:, None], by_scale, by_shift, None, None, None


_normalise.defvjp(lambda *inputs: (_normalise(*inputs), inputs), _normalise_backward)
