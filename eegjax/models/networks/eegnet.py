"""EEGNet (Lawhern et al., "EEGNet: a compact convolutional neural network for EEG-based brain-computer interfaces",
J. Neural Eng. 2018)."""

import flax.linen as nn

from eegjax.layers import Conv, Dense, Dropout, Mode, Stem, average_pool, elu
from eegjax.layers.norm import KerasBatchNorm
from eegjax.models.network import Logits, Network, Signals, attended
from eegjax.ops.padding import Padding
from eegjax.ops.pooling import Pooled
from eegjax.ops.shapes import NewMaps


class EEGNetBody(nn.Module):
    """Applies all of EEGNet but its classifier. The defaults are the original's."""

    filters: int = 8
    temporal_size: int = 64
    depth: int = 2
    separable_size: int = 16
    maps: int = 16
    first_pool: int = 4
    second_pool: int = 8
    dropout: float = 0.5
    padding: Padding = "same"
    spatial_max_norm: float | None = 1.0
    #: False mixes all maps at every tap, as ATCNet does.
    separable: bool = True
    attention: nn.Module | None = None

    @nn.compact
    def __call__(self, x: Signals, mode: Mode) -> NewMaps:
        x = Stem(
            self.filters,
            self.temporal_size,
            self.depth,
            self.padding,
            KerasBatchNorm,
            "glorot",
            spatial_max_norm=self.spatial_max_norm,
            name="stem",
        )(x, mode, then=Pooled(elu, self.first_pool))
        x = Dropout(self.dropout)(x, mode)

        if self.separable:
            width = x.shape[1]
            x = Conv(width, self.separable_size, self.padding, width, weight_init="glorot", name="depthwise")(x)
            x = Conv(self.maps, weight_init="glorot", name="pointwise")(x)
        else:
            x = Conv(self.maps, self.separable_size, self.padding, weight_init="glorot", name="conv")(x)
        x = elu(KerasBatchNorm(name="norm")(x, mode))
        x = attended(self.attention, x, mode)
        return Dropout(self.dropout)(average_pool(x, self.second_pool), mode)


class EEGNet(Network):
    """Applies temporal filters, `depth` spatial filters for each, and a separable convolution, as in Wimpff et al."""

    filters: int = 8
    temporal_size: int = 32
    depth: int = 2
    separable_size: int = 16
    maps: int = 16
    first_pool: int = 4
    second_pool: int = 8
    dropout: float = 0.5
    spatial_max_norm: float | None = 1.0
    head_max_norm: float | None = None
    attention: nn.Module | None = None

    designed_for = 128.0

    @nn.compact
    def classify(self, x: Signals, mode: Mode) -> Logits:
        x = EEGNetBody(
            self.filters,
            self.temporal_size,
            self.depth,
            self.separable_size,
            self.maps,
            self.first_pool,
            self.second_pool,
            self.dropout,
            "half",
            self.spatial_max_norm,
            attention=self.attention,
            name="body",
        )(x, mode)
        head = Dense(self.n_classes, weight_init="glorot", max_norm=self.head_max_norm, name="head")
        return head(x.reshape(len(x), -1))
