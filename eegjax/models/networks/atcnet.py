"""ATCNet (Altaheri et al., "Physics-informed attention temporal convolutional network for EEG-based motor imagery
classification", IEEE Trans. Ind. Inform. 2023)."""

import flax.linen as nn
import jax.numpy as jnp

from eegjax.layers import Dropout, Mode
from eegjax.layers.causal import CausalNet, last_step_vote
from eegjax.layers.norm import KerasBatchNorm
from eegjax.layers.transformer import SelfAttention, layer_norm
from eegjax.models.network import Logits, Network, Signals
from eegjax.models.networks.eegnet import EEGNetBody
from eegjax.ops.shapes import Maps, output_length


class WindowAttention(nn.Module):
    heads: int
    head_size: int
    dropout: float

    @nn.compact
    def __call__(self, x: Maps, mode: Mode) -> Maps:
        attend = SelfAttention(self.heads, self.head_size, weight_init="glorot", name="self_attention")
        return x + Dropout(self.dropout)(attend(layer_norm(x.mT, "norm", 1e-6), mode), mode).mT


class ATCNet(Network):
    """Cuts EEGNet's features into sliding windows, each with its own attention, causal network and classifier."""

    filters: int = 16
    temporal_size: int = 64
    depth: int = 2
    second_size: int = 16
    first_pool: int = 8
    second_pool: int = 7
    dropout: float = 0.3
    windows: int = 5
    heads: int = 2
    head_size: int = 8
    attention_dropout: float = 0.5
    causal_size: int = 4
    causal_blocks: int = 2
    causal_dropout: float = 0.3
    spatial_max_norm: float | None = 1.0
    head_max_norm: float | None = 0.25
    attention: nn.Module | None = None

    @nn.compact
    def classify(self, x: Signals, mode: Mode) -> Logits:
        maps = self.filters * self.depth
        x = EEGNetBody(
            self.filters,
            self.temporal_size,
            self.depth,
            self.second_size,
            maps,
            self.first_pool,
            self.second_pool,
            self.dropout,
            "half",
            self.spatial_max_norm,
            separable=False,
            attention=self.attention,
            name="body",
        )(x, mode)

        length = output_length(x.shape[-1], self.windows)
        x = jnp.stack([x[..., start : start + length] for start in range(self.windows)], axis=1)
        x = nn.vmap(
            WindowAttention,
            in_axes=(1, None),
            out_axes=1,
            variable_axes={"params": 0},
            split_rngs={"params": True, "dropout": True},
        )(self.heads, self.head_size, self.attention_dropout, name="windows")(x, mode)

        # From here on, each window is one group of maps.
        x = CausalNet(
            self.windows * maps,
            self.causal_size,
            self.causal_blocks,
            self.causal_dropout,
            self.windows,
            KerasBatchNorm,
            name="tcn",
        )(x.reshape(len(x), -1, length), mode)
        return last_step_vote(x, self.n_classes, self.windows, self.head_max_norm)
