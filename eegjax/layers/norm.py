"""Batch normalisation with PyTorch's conventions, blind to the trials that pad a batch."""

from collections.abc import Callable
from functools import partial
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from eegjax.layers.forms import by_platform
from eegjax.layers.mode import Maps, Mode
from eegjax.layers.tiled import PerMap, tiled_chain

MIN_TILED_SIZE = 1_500_000  # a smaller tensor stays in the cache as it is


class BatchNorm(nn.Module):
    """Normalises axis 1 with the biased variance and tracks the unbiased one. `momentum` weighs the new batch."""

    epsilon: float = 1e-5
    momentum: float = 0.1

    def __call__(self, x: Float[Array, "batch map *rest"], mode: Mode, offset: PerMap | float = 0.0) -> Array:
        """Normalises `x + offset`. In training the offset cancels, so it is never added to the signal."""
        maps = x.reshape(*x.shape[:2], -1).astype(statistics_dtype(x))
        if not mode.train and not mode.adapt:
            scale, shift, mean, variance = self.state(x.shape[1])
            y = _affine(maps, mean - offset, scale * lax.rsqrt(variance + self.epsilon), shift)
            return y.reshape(x.shape).astype(x.dtype)
        real = real_trials(x, mode)
        y, mean, variance = _batch_norm(maps, *self.state(x.shape[1])[:2], real, self.epsilon)
        self.state(x.shape[1], (mean + offset, variance, jnp.maximum(real.sum(), 1) * maps.shape[-1]), mode.adapt)
        return y.reshape(x.shape).astype(x.dtype)

    def between(
        self,
        before: Callable[[Any, Maps], Maps],
        after: Callable[[Maps], Maps],
        weights: Any,
        x: Maps,
        mode: Mode,
        offset: PerMap,
    ) -> Maps:
        """`after(self(before(weights, x), mode, offset))`, in tiles where that is faster. Neither may mix trials."""
        maps = jax.eval_shape(before, weights, x)
        if not mode.train or maps.size < MIN_TILED_SIZE:
            return after(self(before(weights, x), mode, offset))

        def whole(weights: Any, x: Maps, scale: PerMap, shift: PerMap, real: Array) -> tuple[Maps, PerMap, PerMap]:
            y, mean, variance = _batch_norm(before(weights, x).astype(real.dtype), scale, shift, real, self.epsilon)
            return after(y.astype(x.dtype)), mean, variance

        real, tiled = real_trials(x, mode), partial(tiled_chain, before, after, self.epsilon)
        scale, shift, *_ = self.state(len(offset))
        y, mean, variance = by_platform(weights, x, scale, shift, real, cpu=tiled, default=whole)
        self.state(len(offset), (mean + offset, variance, jnp.maximum(real.sum(), 1) * maps.shape[-1]))
        return y

    def as_affine(
        self, n_maps: int, mode: Mode, moments: Callable[[], tuple[PerMap, PerMap, Array]]
    ) -> tuple[PerMap, PerMap]:
        """Gain and shift for a signal that is never built: `moments` gives its batch mean, variance and count."""
        scale, shift, mean, variance = self.state(n_maps, moments() if mode.train or mode.adapt else None, mode.adapt)
        gain = scale * lax.rsqrt(variance + self.epsilon)
        return gain, shift - gain * mean

    @nn.compact
    def state(
        self, n_maps: int, batch: tuple[PerMap, PerMap, Array] | None = None, replace: bool = False
    ) -> tuple[PerMap, PerMap, PerMap, PerMap]:
        """Scale, shift, and the mean and variance to use: the batch's, which are tracked, or else the tracked ones."""
        scale = self.param("scale", lambda _: jnp.ones(n_maps))
        shift = self.param("bias", lambda _: jnp.zeros(n_maps))
        running_mean = self.variable("batch_stats", "mean", jnp.zeros, n_maps)
        running_variance = self.variable("batch_stats", "var", jnp.ones, n_maps)
        if batch is None:
            return scale, shift, running_mean.value, running_variance.value
        mean, variance, count = batch
        if not self.is_initializing():
            unbiased = variance * count / jnp.maximum(count - 1, 1)
            momentum = 1.0 if replace else self.momentum
            running_mean.value += momentum * (mean - running_mean.value)
            running_variance.value += momentum * (unbiased - running_variance.value)
        return scale, shift, mean, variance


KerasBatchNorm = partial(BatchNorm, epsilon=1e-3, momentum=0.01)


def statistics_dtype(x: Array) -> jnp.dtype:
    return jnp.promote_types(x.dtype, jnp.float32)


def real_trials(x: Array, mode: Mode) -> Float[Array, " batch"]:
    """One for each trial of the batch, zero for padding."""
    return (jnp.ones(len(x)) if mode.mask is None else mode.mask).astype(statistics_dtype(x))


def _batch_norm(x: Maps, scale: PerMap, shift: PerMap, real: Array, epsilon: float) -> tuple[Maps, PerMap, PerMap]:
    share = real / (jnp.maximum(real.sum(), 1) * x.shape[-1])
    fixed = lax.stop_gradient(x)
    mean = (share[:, None] * fixed.sum(-1)).sum(0)
    variance = (share[:, None] * jnp.square(fixed - mean[:, None]).sum(-1)).sum(0)
    return _normalise(x, scale, shift, mean, lax.rsqrt(variance + epsilon), share), mean, variance


def _affine(x: Maps, mean: PerMap, gain: PerMap, shift: PerMap) -> Maps:
    return x * gain[:, None] + (shift - mean * gain)[:, None]


@jax.custom_vjp
def _normalise(x: Maps, scale: PerMap, shift: PerMap, mean: PerMap, inverse: PerMap, share: Array) -> Maps:
    """The gradient by `x` includes its path through the statistics, in fewer passes than autodiff takes."""
    return _affine(x, mean, scale * inverse, shift)


def _normalise_backward(saved: tuple[Array, ...], grad: Maps) -> tuple[Array | None, ...]:
    x, scale, _, mean, inverse, share = saved
    by_shift = grad.sum(-1).sum(0)
    by_scale = ((grad * x).sum(-1).sum(0) - mean * by_shift) * inverse
    through_statistics = share[:, None, None] * _affine(x, mean, by_scale * inverse, by_shift)
    return (grad - through_statistics) * (scale * inverse)[:, None], by_scale, by_shift, None, None, None


_normalise.defvjp(lambda *inputs: (_normalise(*inputs), inputs), _normalise_backward)
