"""Style-based recalibration (Lee et al., ICCV 2019), and its variant across maps (Wimpff et al., 2024)."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from eegjax.attention.gating import Bottleneck, scale
from eegjax.layers import BatchNorm
from eegjax.layers.linear import Weights
from eegjax.layers.mode import Mode
from eegjax.layers.pointwise import safe_sqrt
from eegjax.ops.shapes import Maps

Style = Float[Array, "batch map 2"]


class SRM(nn.Module):
    """Computes x · σ(BN(w₁ · mean + w₂ · deviation over time)), with two weights for each map."""

    def integration(self, style: Style) -> Float[Array, "batch map"]:
        kernel, _ = Weights(style.shape[1:], name="integrate")()
        return (style * kernel.astype(style.dtype)).sum(-1)

    @nn.compact
    def __call__(self, x: Maps, mode: Mode) -> Maps:
        deviation = safe_sqrt(x.var(-1, ddof=min(x.shape[-1] - 1, 1)))
        style = jnp.stack([x.mean(-1), deviation], axis=-1)
        return scale(self, x, nn.sigmoid(BatchNorm(name="norm")(self.integration(style), mode)))


class SRMCross(SRM):
    """Computes x · σ(BN(MLP(mean and deviation of all maps)))."""

    reduction: int = 2

    def integration(self, style: Style) -> Float[Array, "batch map"]:
        return Bottleneck(self.reduction, style.shape[1], name="excite")(style.reshape(len(style), -1))
