"""MSAttNet (Zhao et al., "MSAttNet: multi-scale attention convolutional neural network for motor imagery
classification", J. Neurosci. Methods 2025)."""

from typing import Literal

import flax.linen as nn
import jax.numpy as jnp

from eegjax.attention.gating import Bottleneck
from eegjax.errors import UserError
from eegjax.layers import BatchNorm, Conv, Dense, Dropout, Mode, average_pool, max_pool
from eegjax.layers.bandwise import BandSum, SpatialFilters, fold_norm, log_power
from eegjax.layers.filterbank import Bands, butterworth, by_band, filter_bank, sizes_by_band
from eegjax.layers.linear import Weights
from eegjax.models.network import Logits, Network, Rows, Signals, attended
from eegjax.ops.cpu.bands import Banded
from eegjax.ops.pooling import patches, variance_pool
from eegjax.ops.shapes import Maps, NewMaps


class MSAttNet(Network):
    """Pools the variance of overlapping bands, with spatial filters mixed per trial and a kernel size per band."""

    bands: Bands = ((4.0, 16.0), (12.0, 24.0), (20.0, 36.0), (32.0, 44.0), (40.0, 100.0))
    #: The kernel size for each band, in order. The last one serves all further bands.
    temporal_sizes: tuple[int, ...] = (63, 31, 15, 7, 3)
    maps: int = 64
    #: The number of parallel spatial kernels. A single one needs no attention.
    kernels: int = 4
    reduction: int = 4
    #: False joins all bands by one ordinary convolution of the first size.
    depthwise: bool = True
    pooling: Literal["variance", "average", "max", "log_power", "none"] = "variance"
    patch_size: int = 125
    dropout: float = 0.5
    #: These two and the log of the power are in IFNet, this model's ancestor, but not in the paper.
    gelu: bool = False
    head_max_norm: float | None = None
    attention: nn.Module | None = None

    @nn.nowrap
    def transform(self, x: Signals) -> Rows:
        return filter_bank(x, self.bands, self.sfreq, butterworth)

    @nn.compact
    def classify(self, x: Signals, mode: Mode) -> Logits:
        x = by_band(x, self.bands, self.sfreq)
        filters = self._spatial_filters(x)
        sizes = sizes_by_band(self.temporal_sizes, self.bands, self.sfreq)
        if self.depthwise:
            x = BandSum(sizes, name="branches")(x, filters, mode, then=self._pool)
        else:
            filters, shift = fold_norm(BatchNorm(name="spatial_norm"), x, filters, mode)
            x = (filters @ x + shift).reshape(len(x), -1, x.shape[-1])
            x = BatchNorm(name="temporal_norm")(Conv(self.maps, sizes[0], "same", name="temporal")(x), mode)
            x = self._pool(x)

        x = Dropout(self.dropout)(attended(self.attention, x, mode), mode)
        return Dense(self.n_classes, max_norm=self.head_max_norm, name="head")(x.reshape(len(x), -1))

    @nn.nowrap
    def _spatial_filters(self, x: Banded) -> SpatialFilters:
        """Returns each trial's spatial filters, Σₖ softmax(MLP(mean over time))ₖ · Wₖ (equations 2 to 4)."""
        n_trials, n_bands, n_electrodes, _ = x.shape
        bank, _ = Weights((n_bands * self.maps, self.kernels, n_electrodes), name="spatial")()
        bank = bank.reshape(n_bands, self.maps, self.kernels, n_electrodes)
        if self.kernels == 1:
            return bank[:, :, 0]
        scores = Bottleneck(self.reduction, self.kernels, name="kernel_attention")(x.mean(-1).reshape(n_trials, -1))
        weights = nn.softmax(scores)
        self.sow("intermediates", "kernel_weights", weights)
        return jnp.einsum("bk,gmke->bgme", weights, bank)

    @nn.nowrap
    def _pool(self, x: Maps) -> NewMaps:
        x = nn.gelu(x, approximate=False) if self.gelu else x
        match self.pooling:
            case "variance":
                if self.patch_size == 1:
                    raise UserError("model.patch_size is 1, but one sample has no variance. Set it to 2 or more.")
                return variance_pool(x, self.patch_size, ddof=0)
            case "log_power":
                return log_power(patches(x, self.patch_size))
            case "average":
                return average_pool(x, self.patch_size)
            case "max":
                return max_pool(x, self.patch_size)
        return x
