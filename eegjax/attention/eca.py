"""Efficient channel attention (Wang et al., "ECA-Net", CVPR 2020)."""

import flax.linen as nn

from eegjax.attention.gating import positive, scale
from eegjax.layers import Conv
from eegjax.layers.mode import Mode
from eegjax.ops.shapes import Maps


class ECA(nn.Module):
    """Computes x · σ(convolution across maps(mean over time))."""

    kernel_size: int = 9

    @nn.compact
    def __call__(self, x: Maps, mode: Mode) -> Maps:
        across_maps = Conv(1, positive("kernel_size", self.kernel_size), "same", name="excite")
        return scale(self, x, nn.sigmoid(across_maps(x.mean(-1)[:, None])[:, 0]))
