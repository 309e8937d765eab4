"""Global second-order pooling (Gao et al., CVPR 2019)."""

import flax.linen as nn

from eegjax.attention.gating import reduced, scale
from eegjax.layers import BatchNorm, Conv, Dense
from eegjax.layers.mode import Mode
from eegjax.ops.shapes import Maps

VALUES_PER_ROW = 4


class GSoP(nn.Module):
    """Computes x · FC(row-wise convolution(BN(covariance over time(pointwise x)))).

    Equation 4 of Wimpff et al. (2024) ends with a sigmoid, which their code leaves out.
    """

    reduction: int = 4
    sigmoid: bool = False

    @nn.compact
    def __call__(self, x: Maps, mode: Mode) -> Maps:
        _, n_maps, n_steps = x.shape
        n_rows = reduced(n_maps, self.reduction)
        z = Conv(n_rows, bias=True, name="reduce")(x)
        z = z - z.mean(-1, keepdims=True)
        covariance = BatchNorm(name="norm")(z @ z.mT / max(n_steps - 1, 1), mode)
        rows = Conv(VALUES_PER_ROW * n_rows, n_rows, groups=n_rows, bias=True, name="rowwise")(covariance)
        gate = Dense(n_maps, name="expand")(rows[..., 0])
        return scale(self, x, nn.sigmoid(gate) if self.sigmoid else gate)
