"""The convolutional block attention module (Woo et al., ECCV 2018), with time in place of an image's plane."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from eegjax.attention.gating import Bottleneck, positive, scale
from eegjax.layers.linear import Weights
from eegjax.layers.mode import Mode
from eegjax.layers.weights import Init
from eegjax.ops.convolution import correlate
from eegjax.ops.pooling import largest
from eegjax.ops.shapes import Maps


class CBAM(nn.Module):
    """Computes y = x · σ(MLP(mean) + MLP(max over time)), and then y · σ(convolution of y's mean and max over maps).

    `square_kernel` declares an image's k × k kernel, as Kuang and Michoski do. Only its middle row meets the signal.
    """

    reduction: int = 8
    kernel_size: int = 15
    bias: bool = False
    kernel_bias: bool = True
    square_kernel: bool = False
    weight_init: Init = "torch"

    @nn.compact
    def __call__(self, x: Maps, mode: Mode) -> Maps:
        excite = Bottleneck(self.reduction, bias=self.bias, weight_init=self.weight_init, name="excite")
        x = scale(self, x, map_gate(excite, x))

        size = positive("kernel_size", self.kernel_size)
        n_rows = size if self.square_kernel else 1
        kernel, bias = Weights((1, 2, n_rows, size), self.kernel_bias, self.weight_init, name="over_time")()
        pooled = jnp.stack([x.mean(1), largest(x, 1)], axis=1)
        filtered = correlate(pooled, kernel[:, :, (n_rows - 1) // 2], "same") + bias.astype(x.dtype)
        return scale(self, x, nn.sigmoid(filtered), "time_gate")


def map_gate(excite: Bottleneck, x: Maps) -> Float[Array, "batch map"]:
    """Returns CBAM's gate per map, σ(MLP(mean over time) + MLP(max over time))."""
    return nn.sigmoid(excite(jnp.stack([x.mean(-1), largest(x)])).sum(0))
