"""CBAM-EEGNet (Song, Qin and Li, "Motor imagery EEG signals classification based on attention mechanism and
EEGNet")."""

import flax.linen as nn

from eegjax.attention.cbam import map_gate
from eegjax.attention.gating import Bottleneck, positive, scale
from eegjax.layers import Dense, Mode
from eegjax.layers.linear import Weights
from eegjax.models.network import Logits, Network, Signals
from eegjax.models.networks.eegnet import EEGNetBody
from eegjax.ops.plane import filter_plane


class CBAMEEGNet(Network):
    """Applies CBAM to the trial itself, and then the original EEGNet."""

    kernel_size: int = 7
    filters: int = 8
    temporal_size: int = 64
    depth: int = 2
    separable_size: int = 16
    maps: int = 16
    dropout: float = 0.5

    @nn.compact
    def classify(self, x: Signals, mode: Mode) -> Logits:
        x = ImageCBAM(self.kernel_size, name="attention")(x)
        sizes = self.filters, self.temporal_size, self.depth, self.separable_size, self.maps
        x = EEGNetBody(*sizes, dropout=self.dropout, name="body")(x, mode)
        return Dense(self.n_classes, weight_init="glorot", max_norm=0.25, name="head")(x.reshape(len(x), -1))


class ImageCBAM(nn.Module):
    """Applies CBAM to the trial as one image of electrodes × time: a gate for all of it, then one for each sample."""

    kernel_size: int

    @nn.compact
    def __call__(self, x: Signals) -> Signals:
        size = positive("kernel_size", self.kernel_size)
        gate = map_gate(Bottleneck(1, name="excite"), x.reshape(len(x), 1, -1))
        kernel, _ = Weights((1, 2, size, size), name="over_plane")()
        # The mean and the maximum of one map are that map, so their kernels add. The first gate is one number per
        # trial; applied after the filter, it spares the filter a gradient by its input.
        filtered = gate[..., None] * filter_plane(x, kernel.sum((0, 1)))
        return scale(self, scale(self, x, gate), nn.sigmoid(filtered), "time_gate")
