"""A stem is a network's first layers: temporal filters, then spatial ones.

Here the tensor between them is never built.
"""

from collections.abc import Callable
from functools import partial

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from eegjax.layers.linear import Weights
from eegjax.layers.mode import Mode
from eegjax.layers.norm import BatchNorm, real_trials
from eegjax.layers.weights import Init
from eegjax.ops.convolution import correlate
from eegjax.ops.moments import filtered_moments
from eegjax.ops.padding import Padding
from eegjax.ops.shapes import Maps, NewMaps, PerMap, Signals
from eegjax.ops.stem import After, Separable


class Stem(nn.Module):
    """Applies temporal convolution → batch norm → depthwise spatial convolution → batch norm.

    The first norm is folded into the spatial convolution, with batch statistics computed from the input.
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
    def __call__(self, x: Signals, mode: Mode, then: Callable[[Maps], Maps] = lambda maps: maps) -> NewMaps:
        """Applies the stem and then `then`, which is faster here than outside. It may have no weights or dropout."""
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
        gain, shift = self.norm(name="temporal_norm").as_affine(
            self.filters, mode, lambda: temporal_moments(x, temporal[:, 0], bias, self.padding, mode)
        )
        gain, shift, temporal = (jnp.repeat(v, self.depth, axis=0) for v in (gain, shift + gain * bias, temporal))
        filters, offset = Separable(spatial[:, 0] * gain[:, None], temporal[:, 0]), shift * spatial.sum((1, 2))
        return self.norm(name="spatial_norm").after_filters(filters, x, self.padding, mode, offset, then)


class FoldedStem(nn.Module):
    """Applies a temporal convolution with a bias and a full spatial convolution, folded into one kernel."""

    filters: int
    size: int
    spatial_bias: bool = False
    weight_init: Init = "torch"
    max_norm: float | None = None

    def __call__(self, x: Float[Array, "batch *inputs electrode time"]) -> NewMaps:
        kernel, bias = self.folded(x)
        return correlate(x.reshape(len(x), -1, x.shape[-1]), kernel) + bias[:, None].astype(x.dtype)

    def through(
        self, norm: BatchNorm, x: Float[Array, "batch *inputs electrode time"], mode: Mode, then: After
    ) -> NewMaps:
        """Returns `then(norm(self(x), mode))`, which in training is one op."""
        if not mode.train:
            return then(norm(self(x), mode))
        kernel, bias = self.folded(x)
        return norm.after_filters(kernel, x.reshape(len(x), -1, x.shape[-1]), "valid", mode, bias, then)

    @nn.compact
    def folded(self, x: Float[Array, "batch *inputs electrode time"]) -> tuple[Float[Array, "filter row taps"], PerMap]:
        n_inputs = x.shape[1] if x.ndim == 4 else 1
        weights = partial(Weights, weight_init=self.weight_init, max_norm=self.max_norm)
        temporal, first_bias = weights((self.filters, n_inputs, self.size), True, name="temporal")()
        spatial, bias = weights((self.filters, self.filters, x.shape[-2]), self.spatial_bias, name="spatial")()
        kernel = jnp.einsum("gfe,fik->giek", spatial, temporal).reshape(self.filters, -1, self.size)
        return kernel, spatial.sum(-1) @ first_bias + bias


def temporal_moments(
    x: Signals, kernels: Float[Array, "filter taps"], bias: Float[Array, " filter"], padding: Padding, mode: Mode
) -> tuple[Float[Array, " filter"], Float[Array, " filter"], Float[Array, ""]]:
    """Returns the batch mean, variance and count of the output of temporal filters with a bias, for a batch norm."""
    mean, variance, count = filtered_moments(x, kernels, padding, real_trials(x, mode))
    return mean + bias, variance, count
