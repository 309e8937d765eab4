"""This batch normalisation follows PyTorch's conventions, and ignores the trials that pad a batch."""

from collections.abc import Callable
from functools import partial

import flax.linen as nn
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from eegjax.layers.mode import Mode
from eegjax.ops.norm import affine, batch_norm
from eegjax.ops.padding import Padding, widths
from eegjax.ops.shapes import NewMaps, PerMap, Real, Signals, output_length, statistics_dtype
from eegjax.ops.stem import After, Filters, apply_filters, normalised_filters, taps_of


class BatchNorm(nn.Module):
    """Normalises axis 1 with the biased variance and tracks the unbiased one. `momentum` weighs the new batch."""

    epsilon: float = 1e-5
    momentum: float = 0.1

    def __call__(self, x: Float[Array, "batch map *rest"], mode: Mode, offset: PerMap | float = 0.0) -> Array:
        """Normalises `x + offset`. In training the offset cancels, so it is never added to the signal."""
        maps = x.reshape(*x.shape[:2], -1).astype(statistics_dtype(x))
        if not mode.train and not mode.adapt:
            if mode.share is not None:
                self._follow(maps.mean((0, 2)) + offset, maps.var((0, 2)), mode.share)
            scale, shift, mean, variance = self.state(x.shape[1])
            y = affine(maps, mean - offset, scale * lax.rsqrt(variance + self.epsilon), shift)
            return y.reshape(x.shape).astype(x.dtype)
        real = real_trials(x, mode)
        y, mean, variance = batch_norm(maps, *self.state(x.shape[1])[:2], real, self.epsilon)
        self.state(x.shape[1], (mean + offset, variance, jnp.maximum(real.sum(), 1) * maps.shape[-1]), mode.adapt)
        return y.reshape(x.shape).astype(x.dtype)

    def after_filters(
        self, filters: Filters, x: Signals, padding: Padding, mode: Mode, offset: PerMap, then: After
    ) -> NewMaps:
        """Returns `then(self(apply_filters(filters, x, padding), mode, offset))` as one op.

        `then` must not mix trials.
        """
        if not mode.train:
            return then(self(apply_filters(filters, x, padding), mode, offset))
        real, taps = real_trials(x, mode), taps_of(filters)
        length = output_length(x.shape[-1] + sum(widths(taps, padding)), taps)
        scale, shift, *_ = self.state(len(offset))
        y, mean, variance = normalised_filters(filters, x, padding, scale, shift, real, self.epsilon, then)
        self.track(mean + offset, variance, length, real)
        return y

    def track(self, mean: PerMap, variance: PerMap, length: int, real: Real) -> None:
        """Updates the running statistics with those that an op found in `length` samples of each real trial."""
        self.state(len(mean), (mean, variance, jnp.maximum(real.sum(), 1) * length))

    def as_affine(
        self, n_maps: int, mode: Mode, moments: Callable[[], tuple[PerMap, PerMap, Array]]
    ) -> tuple[PerMap, PerMap]:
        """Returns the norm as a gain and a shift, for a signal that is never built.

        `moments` returns that signal's batch mean, variance and count, and is called only if they are needed.
        """
        if mode.share is not None:
            self._follow(*moments()[:2], mode.share)
        scale, shift, mean, variance = self.state(n_maps, moments() if mode.train or mode.adapt else None, mode.adapt)
        gain = scale * lax.rsqrt(variance + self.epsilon)
        return gain, shift - gain * mean

    def _follow(self, mean: PerMap, variance: PerMap, share: Float[Array, ""]) -> None:
        """Moves the running statistics towards these by `share`.

        The distance between the means adds to the variance.
        """
        *_, old_mean, old_variance = self.state(len(mean))
        between = (1 - share) * jnp.square(mean - old_mean)
        self.put_variable("batch_stats", "mean", old_mean + share * (mean - old_mean))
        self.put_variable("batch_stats", "var", old_variance + share * (variance + between - old_variance))

    @nn.compact
    def state(
        self, n_maps: int, batch: tuple[PerMap, PerMap, Array] | None = None, replace: bool = False
    ) -> tuple[PerMap, PerMap, PerMap, PerMap]:
        """Returns the scale, the shift, and the mean and variance to normalise by.

        Without `batch` these are the running statistics. With it they are the batch's, and the running ones are
        updated, or with `replace` overwritten.
        """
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


def real_trials(x: Array, mode: Mode) -> Real:
    """Returns the batch's mask as numbers: 1 for a real trial, and 0 for padding."""
    return (jnp.ones(len(x)) if mode.mask is None else mode.mask).astype(statistics_dtype(x))
