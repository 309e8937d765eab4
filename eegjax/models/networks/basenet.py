"""BaseNet (Wimpff et al., "EEG motor imagery decoding: a framework for comparative analysis with channel attention
mechanisms", J. Neural Eng. 2024)."""

import flax.linen as nn

from eegjax.layers import BatchNorm, Conv, Dense, Dropout, Mode, Stem, average_pool, elu
from eegjax.models.network import Logits, Network, Signals, attended
from eegjax.ops.pooling import Pooled


class BaseNet(Network):
    """Chains ShallowNet's stem, a projection, EEGNet's separable convolution, and an optional attention module."""

    attention: nn.Module | None = None
    filters: int = 40
    temporal_size: int = 25
    pool_size: int = 75
    pool_stride: int = 15
    maps: int = 16
    separable_size: int = 15
    head_pool: int = 8
    dropout: float = 0.5

    @nn.compact
    def classify(self, x: Signals, mode: Mode) -> Logits:
        stem = Stem(self.filters, self.temporal_size, name="stem")
        x = stem(x, mode, then=Pooled(elu, self.pool_size, self.pool_stride))
        x = Dropout(self.dropout)(x, mode)

        x = Conv(self.maps, name="projection")(x)
        x = elu(BatchNorm(name="projection_norm")(x, mode))

        x = Conv(self.maps, self.separable_size, "same", groups=self.maps, name="depthwise")(x)
        x = Conv(self.maps, name="pointwise")(x)
        x = elu(BatchNorm(name="separable_norm")(x, mode))
        x = attended(self.attention, x, mode)

        x = Dropout(self.dropout)(average_pool(x, self.head_pool), mode)
        return Dense(self.n_classes, name="head")(x.reshape(len(x), -1))
