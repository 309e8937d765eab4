"""Gather-excite (Hu et al., NeurIPS 2018), gathering over the whole trial."""

import flax.linen as nn
from jaxtyping import Array, Float

from eegjax.attention.gating import Bottleneck, scale
from eegjax.layers import BatchNorm
from eegjax.layers.linear import Weights
from eegjax.layers.mode import Mode
from eegjax.ops.shapes import Maps


class GEThetaMinus(nn.Module):
    """Computes x · σ(mean over time), without parameters."""

    def __call__(self, x: Maps, mode: Mode) -> Maps:
        return scale(self, x, nn.sigmoid(x.mean(-1)))


class GETheta(nn.Module):
    """Computes x · σ(BN(depthwise filter as long as the trial))."""

    def excitation(self, gathered: Float[Array, "batch map"]) -> Float[Array, "batch map"]:
        return gathered

    @nn.compact
    def __call__(self, x: Maps, mode: Mode) -> Maps:
        kernel, _ = Weights(x.shape[1:], name="gather")()
        gathered = BatchNorm(name="norm")((x * kernel.astype(x.dtype)).sum(-1), mode)
        return scale(self, x, nn.sigmoid(self.excitation(gathered)))


class GEThetaPlus(GETheta):
    """Computes x · σ(MLP(BN(depthwise filter as long as the trial)))."""

    reduction: int = 4

    def excitation(self, gathered: Float[Array, "batch map"]) -> Float[Array, "batch map"]:
        return Bottleneck(self.reduction, name="excite")(gathered)
