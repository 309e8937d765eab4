"""EEG-TCNet (Ingolfsson et al., "EEG-TCNet: an accurate temporal convolutional network for embedded motor-imagery
brain-machine interfaces", IEEE SMC 2020)."""

import flax.linen as nn

from eegjax.layers import Dense, Mode
from eegjax.layers.causal import CausalNet
from eegjax.layers.norm import KerasBatchNorm
from eegjax.models.network import Logits, Network, Signals
from eegjax.models.networks.eegnet import EEGNetBody


class EEGTCNet(Network):
    """Follows EEGNet's body with a temporal convolutional network, and classifies its last step."""

    filters: int = 8
    temporal_size: int = 32
    depth: int = 2
    separable_size: int = 16
    first_pool: int = 8
    second_pool: int = 8
    dropout: float = 0.2
    causal_maps: int = 12
    causal_size: int = 4
    causal_blocks: int = 2
    causal_dropout: float = 0.3
    spatial_max_norm: float | None = 1.0
    head_max_norm: float | None = 0.25
    attention: nn.Module | None = None

    @nn.compact
    def classify(self, x: Signals, mode: Mode) -> Logits:
        x = EEGNetBody(
            self.filters,
            self.temporal_size,
            self.depth,
            self.separable_size,
            maps=self.filters * self.depth,
            first_pool=self.first_pool,
            second_pool=self.second_pool,
            dropout=self.dropout,
            spatial_max_norm=self.spatial_max_norm,
            attention=self.attention,
            name="body",
        )(x, mode)
        x = CausalNet(
            self.causal_maps, self.causal_size, self.causal_blocks, self.causal_dropout, norm=KerasBatchNorm, name="tcn"
        )(x, mode)
        return Dense(self.n_classes, weight_init="glorot", max_norm=self.head_max_norm, name="head")(x[..., -1])
