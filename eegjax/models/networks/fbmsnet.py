"""FBMSNet (Liu et al., "FBMSNet: a filter-bank multi-scale convolutional neural network for EEG-based motor imagery
decoding", IEEE Trans. Biomed. Eng. 2023)."""

import flax.linen as nn

from eegjax.layers import BatchNorm, Dense, Dropout, Mode
from eegjax.layers.bandwise import MixedConv, swish_log_variance
from eegjax.layers.centres import CentreLoss
from eegjax.layers.filterbank import FOUR_HERTZ_BANDS, Bands, by_band, chebyshev, filter_bank
from eegjax.layers.linear import Weights
from eegjax.models.network import Logits, Network, Rows, Signals, attended


class FBMSNet(Network):
    """Extends FBCNet with temporal filters of several sizes between its filter bank and its spatial filters."""

    bands: Bands = FOUR_HERTZ_BANDS
    filters: int = 36
    #: The kernel size for each group of consecutive bands.
    temporal_sizes: tuple[int, ...] = (15, 31, 63, 125)
    depth: int = 8
    windows: int = 4
    dropout: float = 0.0
    spatial_max_norm: float | None = 2.0
    head_max_norm: float | None = 0.5
    #: The weight of a centre loss on the features.
    centre_loss: float | None = None
    attention: nn.Module | None = None

    @nn.nowrap
    def transform(self, x: Signals) -> Rows:
        return filter_bank(x, self.bands, self.sfreq, chebyshev)

    @nn.compact
    def classify(self, x: Signals, mode: Mode) -> Logits:
        # Spatial filters first would gain little here: every map would need a copy of each band that it reads.
        x = MixedConv(self.filters, self.temporal_sizes, name="mixed")(by_band(x, self.bands, self.sfreq))
        temporal_norm = BatchNorm(name="temporal_norm")

        shape = (self.filters * self.depth, 1, x.shape[2])
        spatial, bias = Weights(shape, True, max_norm=self.spatial_max_norm, name="spatial")()
        spatial = spatial.reshape(self.filters, self.depth, -1)
        x = swish_log_variance(BatchNorm(name="spatial_norm"), x, spatial, bias, mode, self.windows, temporal_norm)

        features = Dropout(self.dropout)(attended(self.attention, x, mode), mode).reshape(len(x), -1)
        if self.centre_loss:
            CentreLoss(self.n_classes, self.centre_loss, name="centres")(features, mode)
        return Dense(self.n_classes, max_norm=self.head_max_norm, name="head")(features)
