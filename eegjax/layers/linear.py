"""Learned linear layers. They compute in their input's precision."""

from typing import Literal

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from eegjax.layers.mode import Maps
from eegjax.layers.sliding import correlate, pad_time
from eegjax.layers.weights import Init, bias_init, bounded_param, kernel_init

#: "same" puts an odd zero on the right; "half" pads ⌊span/2⌋ on both sides, so an even kernel adds a sample.
Padding = Literal["valid", "same", "half", "causal"]


def pad_for(x: Float[Array, "*rows time"], span: int, padding: Padding) -> Float[Array, "*rows padded"]:
    half = span // 2
    widths = {"valid": (0, 0), "same": (span - 1 - half, half), "half": (half, half), "causal": (span - 1, 0)}
    return pad_time(x, *widths[padding])


class Weights(nn.Module):
    """The kernel and bias of a linear layer, for layers that combine them before they touch the signal."""

    shape: tuple[int, ...]
    bias: bool = False
    weight_init: Init = "torch"
    max_norm: float | None = None
    clip: tuple[float, float] | None = None

    @nn.compact
    def __call__(self) -> tuple[Float[Array, "out ..."], Float[Array, " out"]]:
        return _declare(self, self.shape, self.clip)


class Dense(nn.Module):
    """Acts on the last axis."""

    features: int
    bias: bool = True
    weight_init: Init = "torch"
    max_norm: float | None = None

    @nn.compact
    def __call__(self, x: Float[Array, "*rows in"]) -> Float[Array, "*rows features"]:
        kernel, bias = _declare(self, (self.features, x.shape[-1]))
        return x @ kernel.T.astype(x.dtype) + bias.astype(x.dtype)


class Conv(nn.Module):
    """Convolution along time. `size=1` is pointwise, and `groups` equal to the input's maps is depthwise."""

    features: int
    size: int = 1
    padding: Padding = "valid"
    groups: int = 1
    stride: int = 1
    dilation: int = 1
    bias: bool = False
    weight_init: Init = "torch"
    max_norm: float | None = None

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        kernel, bias = _declare(self, (self.features, x.shape[1] // self.groups, self.size))
        if self.dilation > 1:
            span = (self.size - 1) * self.dilation + 1
            kernel = pad_time(kernel[..., None], 0, self.dilation - 1).reshape(*kernel.shape[:2], -1)[..., :span]
        y = correlate(pad_for(x, kernel.shape[-1], self.padding), kernel.astype(x.dtype), self.stride)
        return y + bias[:, None].astype(x.dtype) if self.bias else y


def _declare(
    layer: Weights | Dense | Conv, shape: tuple[int, ...], clip: tuple[float, float] | None = None
) -> tuple[Array, Array]:
    kernel = bounded_param(layer, "kernel", kernel_init(layer.weight_init), shape, max_norm=layer.max_norm, clip=clip)
    if not layer.bias:
        return kernel, jnp.zeros(shape[0], kernel.dtype)
    return kernel, bounded_param(layer, "bias", bias_init(layer.weight_init, shape), shape[:1])
