"""Temporal filters followed by spatial ones, without ever building the (batch, filter, electrode, time) tensor."""

from collections.abc import Callable
from functools import partial

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from eegjax.layers.forms import by_platform
from eegjax.layers.linear import Padding, Weights, pad_for
from eegjax.layers.mode import Maps, Mode
from eegjax.layers.norm import BatchNorm, real_trials, statistics_dtype
from eegjax.layers.shifts import MAX_TAPS, lagged_products
from eegjax.layers.sliding import correlate, output_length
from eegjax.layers.weights import Init

Signals = Float[Array, "batch electrode time"]


class Stem(nn.Module):
    """Temporal convolution → batch norm → depthwise spatial convolution → batch norm.

    The first norm is affine per filter, so the spatial convolution can go first. That norm's batch statistics come
    from the input: for a kernel w, the mean is w·m and the mean square wᵀRw, with m and R from `window_moments`.
    """

    filters: int
    size: int
    depth: int = 1
    padding: Padding = "same"
    norm: Callable[..., BatchNorm] = BatchNorm
    weight_init: Init = "torch"
    temporal_bias: bool = False
    temporal_max_norm: float | None = None
    spatial_max_norm: float | None = None
    spatial_clip: tuple[float, float] | None = None

    @nn.compact
    def __call__(self, x: Signals, mode: Mode, then: Callable[[Maps], Maps] = lambda maps: maps) -> Maps:
        """`then`, a function of each trial without weights or dropout, is faster here than after the stem."""
        temporal, bias = Weights(
            (self.filters, 1, self.size), self.temporal_bias, self.weight_init, self.temporal_max_norm, name="temporal"
        )()
        spatial, _ = Weights(
            (self.filters * self.depth, 1, x.shape[1]),
            weight_init=self.weight_init,
            max_norm=self.spatial_max_norm,
            clip=self.spatial_clip,
            name="spatial",
        )()
        x = pad_for(x, self.size, self.padding)
        gain, shift = self.norm(name="temporal_norm").as_affine(
            self.filters, mode, lambda: filtered_moments(x, temporal[:, 0], bias, mode)
        )
        gain, shift, temporal = (jnp.repeat(v, self.depth, axis=0) for v in (gain, shift + gain * bias, temporal))
        kernels = (spatial * gain[:, None, None]).swapaxes(1, 2), temporal
        norm, offset = self.norm(name="spatial_norm"), shift * spatial.sum((1, 2))
        if self.size > MAX_TAPS:  # a matrix product, which needs many trials at once
            return then(norm(_filter_in_turn(kernels, x), mode, offset))
        return norm.between(_filter_in_turn, then, kernels, x, mode, offset)


def _filter_in_turn(kernels: tuple[Array, Array], x: Signals) -> Maps:
    return correlate(correlate(x, kernels[0].astype(x.dtype)), kernels[1].astype(x.dtype))


class FoldedStem(nn.Module):
    """Temporal convolution with a bias → full spatial convolution. With no norm between them they are one kernel."""

    filters: int
    size: int
    spatial_bias: bool = False
    weight_init: Init = "torch"
    max_norm: float | None = None

    @nn.compact
    def __call__(self, x: Float[Array, "batch *inputs electrode time"]) -> Maps:
        n_inputs = x.shape[1] if x.ndim == 4 else 1
        weights = partial(Weights, weight_init=self.weight_init, max_norm=self.max_norm)
        temporal, first_bias = weights((self.filters, n_inputs, self.size), True, name="temporal")()
        spatial, bias = weights((self.filters, self.filters, x.shape[-2]), self.spatial_bias, name="spatial")()
        kernel = jnp.einsum("gfe,fik->giek", spatial, temporal).reshape(self.filters, -1, self.size)
        maps = correlate(x.reshape(len(x), -1, x.shape[-1]), kernel.astype(x.dtype))
        return maps + (spatial.sum(-1) @ first_bias + bias)[:, None].astype(x.dtype)


def filtered_moments(
    x: Signals, kernels: Float[Array, "filter taps"], bias: Float[Array, " filter"], mode: Mode
) -> tuple[Float[Array, " filter"], Float[Array, " filter"], Float[Array, ""]]:
    """Mean, variance and count of each filter's output over the real trials, all electrodes and time."""
    real = real_trials(x, mode)
    count = jnp.maximum(real.sum(), 1) * x.shape[1] * output_length(x.shape[-1], kernels.shape[-1])
    # The variance is a difference of large terms, so an accelerator must not round these products.
    with jax.default_matmul_precision("highest"):
        first, second = window_moments(x.astype(statistics_dtype(x)), kernels.shape[-1], real)
        mean = kernels @ first / count
        variance = ((kernels @ second) * kernels).sum(-1) / count - mean**2
    return mean + bias, jnp.maximum(variance, 0), count


def window_moments(
    x: Signals, size: int, weight: Float[Array, " batch"]
) -> tuple[Float[Array, " size"], Float[Array, "size size"]]:
    """The weighted sums of all windows of `size` samples, and of their outer products.

    Moving one tap on drops one sample from the head of each sum and adds one from the tail. So a single pass gives
    the first row, and the two edges give the rest.
    """
    length = x.shape[-1] - size + 1
    head, tail = x[..., : size - 1], x[..., length:]
    total = (weight * x.sum((1, 2))).sum()
    head_sum, tail_sum = (jnp.einsum("b,bet->t", weight, edge) for edge in (head, tail))
    first = total - tail_sum.sum() + jnp.cumulative_sum(tail_sum - head_sum, include_initial=True)

    head_gram, tail_gram = (jnp.einsum("b,bet,beu->tu", weight, edge, edge) for edge in (head, tail))
    tap, lag = np.ogrid[:size, :size]
    change = jnp.pad(tail_gram - head_gram, (0, size))[tap[:-1], tap[:-1] + lag]
    by_lag = _autocorrelation(x, size, weight) + jnp.cumulative_sum(change, axis=0, include_initial=True)
    return first, by_lag[np.minimum(tap, lag), abs(tap - lag)]


def _autocorrelation(x: Signals, size: int, weight: Float[Array, " batch"]) -> Float[Array, " size"]:
    """Each window's first sample times the window, summed."""
    start = x[..., : x.shape[-1] - size + 1]

    def as_product() -> Array:  # these sums are a convolution's gradient by its kernel
        rows = x.reshape(-1, 1, x.shape[-1])
        _, by_kernel = jax.vjp(lambda kernel: correlate(rows, kernel), jnp.zeros((1, 1, size), x.dtype))
        return by_kernel((start * weight[:, None, None]).reshape(len(rows), 1, -1))[0].ravel()

    if size > MAX_TAPS:
        return as_product()
    return by_platform(cpu=lambda: weight @ lagged_products(x, x, size).sum(1), default=as_product)
