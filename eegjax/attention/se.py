"""Squeeze-and-excitation (Hu et al., CVPR 2018), and its variant with the L2 norm (Wimpff et al., 2024)."""

import flax.linen as nn
from jaxtyping import Array, Float

from eegjax.attention.gating import Bottleneck, scale
from eegjax.layers.mode import Mode
from eegjax.layers.pointwise import safe_sqrt
from eegjax.layers.weights import Init
from eegjax.ops.shapes import Maps


class SE(nn.Module):
    """Computes x · σ(MLP(mean over time))."""

    reduction: int = 4
    bias: bool = False
    weight_init: Init = "torch"

    def squeeze(self, x: Maps) -> Float[Array, "batch map"]:
        return x.mean(-1)

    @nn.compact
    def __call__(self, x: Maps, mode: Mode) -> Maps:
        excite = Bottleneck(self.reduction, bias=self.bias, weight_init=self.weight_init, name="excite")
        return scale(self, x, nn.sigmoid(excite(self.squeeze(x))))


class SEL2(SE):
    """Computes x · σ(MLP(L2 norm over time))."""

    def squeeze(self, x: Maps) -> Float[Array, "batch map"]:
        return safe_sqrt((x**2).sum(-1))
