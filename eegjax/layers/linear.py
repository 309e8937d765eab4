"""These are the learned linear layers. They compute in their input's precision."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from eegjax.layers.weights import Init, bias_init, bounded_param, kernel_init
from eegjax.ops.convolution import correlate
from eegjax.ops.padding import Padding
from eegjax.ops.shapes import Maps, NewMaps


class Weights(nn.Module):
    """Returns the kernel and bias of a linear layer, for layers that combine weights before they touch the signal."""

    shape: tuple[int, ...]
    bias: bool = False
    weight_init: Init = "torch"
    max_norm: float | None = None
    clip: tuple[float, float] | None = None

    @nn.compact
    def __call__(self) -> tuple[Float[Array, "out ..."], Float[Array, " out"]]:
        return _declare(self, self.shape, self.clip)


class Dense(nn.Module):
    """Maps the last axis linearly to `features`."""

    features: int
    bias: bool = True
    weight_init: Init = "torch"
    max_norm: float | None = None

    @nn.compact
    def __call__(self, x: Float[Array, "*rows in"]) -> Float[Array, "*rows features"]:
        kernel, bias = _declare(self, (self.features, x.shape[-1]))
        return x @ kernel.T.astype(x.dtype) + bias.astype(x.dtype)


class Conv(nn.Module):
    """Convolves along time. `size=1` is pointwise, and `groups` equal to the input's maps is depthwise."""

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
    def __call__(self, x: Maps) -> NewMaps:
        kernel, bias = _declare(self, (self.features, x.shape[1] // self.groups, self.size))
        y = correlate(x, kernel, self.padding, self.stride, self.dilation)
        return y + bias[:, None].astype(x.dtype) if self.bias else y


def _declare(
    layer: Weights | Dense | Conv, shape: tuple[int, ...], clip: tuple[float, float] | None = None
) -> tuple[Array, Array]:
    kernel = bounded_param(layer, "kernel", kernel_init(layer.weight_init), shape, max_norm=layer.max_norm, clip=clip)
    if not layer.bias:
        return kernel, jnp.zeros(shape[0], kernel.dtype)
    return kernel, bounded_param(layer, "bias", bias_init(layer.weight_init, shape), shape[:1])
