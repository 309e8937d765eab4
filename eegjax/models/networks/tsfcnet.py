"""TSFCNet (Zhi et al., "A multi-domain convolutional neural network for EEG-based motor imagery decoding",
IEEE Trans. Neural Syst. Rehabil. Eng. 2023)."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from eegjax.layers import BatchNorm, Dense, Dropout, Mode, elu
from eegjax.layers.bandwise import MixedConv, equal_windows, window_variance
from eegjax.layers.centres import CentreLoss
from eegjax.layers.filterbank import FOUR_HERTZ_BANDS, Bands, by_band, chebyshev, filter_bank
from eegjax.layers.linear import Weights
from eegjax.models.network import Logits, Network, Rows, Signals
from eegjax.ops.convolution import correlate
from eegjax.ops.cpu.bands import Banded


class TSFCNet(Network):
    """Pools variances in a spatial, a time-frequency and a spectral branch, after a residual mixed convolution."""

    bands: Bands = FOUR_HERTZ_BANDS
    #: The kernel size for each group of consecutive bands.
    temporal_sizes: tuple[int, ...] = (15, 31, 63, 125)
    maps: int = 36
    time_frequency_size: int = 16
    windows: int = 10
    dropout: float = 0.5
    head_max_norm: float | None = 0.5
    #: The weight of the centre loss, and how fast its centres move.
    centre_loss: float | None = 0.001
    centre_rate: float = 0.01

    @nn.nowrap
    def transform(self, x: Signals) -> Rows:
        return filter_bank(x, self.bands, self.sfreq, chebyshev)

    @nn.compact
    def classify(self, x: Signals, mode: Mode) -> Logits:
        x = by_band(x, self.bands, self.sfreq)
        x += BatchNorm(name="temporal_norm")(MixedConv(x.shape[1], self.temporal_sizes, name="mixed")(x), mode)

        # The spatial and the spectral branch both span all bands and electrodes, so they differ only in their weights.
        branches = [
            self._pointwise(x, mode, "spatial"),
            self._time_frequency(x, mode),
            self._pointwise(x, mode, "spectral"),
        ]
        features = Dropout(self.dropout)(jnp.concatenate(branches, axis=1), mode)
        if self.centre_loss:
            CentreLoss(self.n_classes, self.centre_loss, self.centre_rate, name="centres")(features, mode)
        return Dense(self.n_classes, max_norm=self.head_max_norm, name="head")(features)

    @nn.nowrap
    def _pointwise(self, x: Banded, mode: Mode, name: str) -> Float[Array, "batch feature"]:
        kernel, bias = Weights((self.maps, *x.shape[1:3]), True, name=name)()
        maps = correlate(x.reshape(len(x), -1, x.shape[-1]), kernel.reshape(self.maps, -1, 1))
        maps = elu(BatchNorm(name=f"{name}_norm")(maps, mode, offset=bias))
        return window_variance(maps, self.windows).reshape(len(x), -1)

    @nn.nowrap
    def _time_frequency(self, x: Banded, mode: Mode) -> Float[Array, "batch map"]:
        """Returns the variances after a kernel over all electrodes has slid along time and over pairs of bands."""
        pairs = jnp.concatenate([x[:, :-1], x[:, 1:]], axis=2) if x.shape[1] > 1 else x
        n_trials, n_pairs, n_rows, n_samples = pairs.shape
        kernel, bias = Weights((self.maps, n_rows, self.time_frequency_size), True, name="time_frequency")()
        maps = correlate(pairs.reshape(-1, n_rows, n_samples), kernel, stride=2)
        maps = maps.reshape(n_trials, n_pairs, self.maps, -1).swapaxes(1, 2)
        maps = elu(BatchNorm(name="time_frequency_norm")(maps, mode, offset=bias))
        return equal_windows(maps, 1).var(-1, ddof=1).mean((2, 3))
