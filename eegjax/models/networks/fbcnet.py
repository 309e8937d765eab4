"""FBCNet (Mane et al., "FBCNet: a multi-view convolutional neural network for brain-computer interface",
arXiv:2104.01233)."""

import flax.linen as nn

from eegjax.layers import BatchNorm, Dense, Dropout, Mode
from eegjax.layers.bandwise import swish_log_variance
from eegjax.layers.filterbank import FOUR_HERTZ_BANDS, Bands, by_band, chebyshev, filter_bank
from eegjax.layers.linear import Weights
from eegjax.models.network import Logits, Network, Rows, Signals, attended


class FBCNet(Network):
    """Applies spatial filters and swish in each narrow band, and classifies the log variance in a few windows."""

    bands: Bands = FOUR_HERTZ_BANDS
    #: The number of spatial filters per band.
    depth: int = 32
    windows: int = 4
    dropout: float = 0.0
    spatial_max_norm: float | None = 2.0
    head_max_norm: float | None = 0.5
    attention: nn.Module | None = None

    designed_for = None

    @nn.nowrap
    def transform(self, x: Signals) -> Rows:
        return filter_bank(x, self.bands, self.sfreq, chebyshev)

    @nn.compact
    def classify(self, x: Signals, mode: Mode) -> Logits:
        x = by_band(x, self.bands, self.sfreq)
        n_trials, n_bands, n_electrodes, _ = x.shape
        shape = (n_bands * self.depth, 1, n_electrodes)
        filters, bias = Weights(shape, True, max_norm=self.spatial_max_norm, name="spatial")()
        filters = filters.reshape(n_bands, self.depth, n_electrodes)
        x = swish_log_variance(BatchNorm(name="spatial_norm"), x, filters, bias, mode, self.windows)
        x = Dropout(self.dropout)(attended(self.attention, x, mode), mode)
        return Dense(self.n_classes, max_norm=self.head_max_norm, name="head")(x.reshape(n_trials, -1))
