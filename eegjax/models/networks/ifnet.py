"""IFNet (Wang, Yao and Wang, "IFNet: an interactive frequency convolutional neural network for enhancing motor
imagery decoding from EEG", IEEE Trans. Neural Syst. Rehabil. Eng. 2023), in its second version."""

import flax.linen as nn

from eegjax.layers import Dense, Dropout, Mode
from eegjax.layers.bandwise import BandSum, equal_windows, log_power
from eegjax.layers.filterbank import Bands, butterworth, by_band, filter_bank, sizes_by_band
from eegjax.layers.linear import Weights
from eegjax.models.network import Logits, Network, Rows, Signals, attended
from eegjax.ops.shapes import Maps, NewMaps


class IFNet(Network):
    """Filters a low and a high band in space and time, applies GELU to their sum, and classifies the log power."""

    bands: Bands = ((4.0, 16.0), (16.0, 40.0))
    #: The kernel size for each band, in order. The last one serves all further bands.
    temporal_sizes: tuple[int, ...] = (63, 31)
    maps: int = 64
    windows: int = 8
    dropout: float = 0.5
    head_max_norm: float | None = 0.5
    attention: nn.Module | None = None

    @nn.nowrap
    def transform(self, x: Signals) -> Rows:
        return filter_bank(x, self.bands, self.sfreq, butterworth)

    @nn.compact
    def classify(self, x: Signals, mode: Mode) -> Logits:
        x = by_band(x, self.bands, self.sfreq)
        n_trials, n_bands, n_electrodes, _ = x.shape
        filters, _ = Weights((n_bands * self.maps, 1, n_electrodes), name="spatial")()
        branches = BandSum(sizes_by_band(self.temporal_sizes, self.bands, self.sfreq), name="branches")

        def power(maps: Maps) -> NewMaps:
            return log_power(equal_windows(nn.gelu(maps, approximate=False), self.windows))

        x = branches(x, filters.reshape(n_bands, self.maps, n_electrodes), mode, then=power)
        x = Dropout(self.dropout)(attended(self.attention, x, mode), mode)
        return Dense(self.n_classes, max_norm=self.head_max_norm, name="head")(x.reshape(n_trials, -1))
