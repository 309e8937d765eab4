"""TCFormer (Altaheri et al., "Temporal convolutional transformer for EEG based motor imagery decoding", Sci. Rep.
2025)."""

from functools import partial

import flax.linen as nn
import jax.numpy as jnp

from eegjax.layers import BatchNorm, Conv, Dropout, Mode, Stem, average_pool, elu
from eegjax.layers.causal import CausalNet, last_step_vote
from eegjax.layers.transformer import Rotary, SelfAttention, Transformer
from eegjax.models.network import Logits, Network, Signals
from eegjax.models.validation import require_multiple
from eegjax.ops.pooling import Pooled
from eegjax.ops.shapes import Maps, NewMaps

GlorotConv = partial(Conv, weight_init="glorot")


class TCFormer(Network):
    """Builds one group of maps per temporal kernel size, and one more from a transformer over them all.

    Each group then has its own causal network and classifier.
    """

    filters: int = 32
    temporal_sizes: tuple[int, ...] = (20, 32, 64)
    depth: int = 2
    group_maps: int = 16
    second_size: int = 16
    reduction: int = 4
    first_pool: int = 8
    second_pool: int = 7
    dropout: float = 0.4
    blocks: int = 2
    heads: int = 4
    key_heads: int = 2
    expansion: int = 2
    rotary: Rotary = "tiled"
    transformer_dropout: float = 0.4
    drop_path: float = 0.25
    causal_size: int = 4
    causal_blocks: int = 2
    causal_dropout: float = 0.3
    head_max_norm: float | None = 0.25

    @nn.compact
    def classify(self, x: Signals, mode: Mode) -> Logits:
        local = self.local_features(x, mode)
        x = jnp.concatenate([local, self.global_features(local, mode)], axis=1)
        groups = len(self.temporal_sizes) + 1
        x = CausalNet(
            x.shape[1],
            self.causal_size,
            self.causal_blocks,
            self.causal_dropout,
            groups,
            BatchNorm,
            "glorot",
            name="tcn",
        )(x, mode)
        return last_step_vote(x, self.n_classes, groups, self.head_max_norm, "glorot")

    @nn.nowrap
    def local_features(self, x: Signals, mode: Mode) -> NewMaps:
        require_multiple("model.group_maps", self.group_maps, "reduction", self.reduction)
        groups = len(self.temporal_sizes)
        maps = groups * self.group_maps
        stems = (
            Stem(self.filters, size, self.depth, weight_init="glorot", name=f"stem_{group}")
            for group, size in enumerate(self.temporal_sizes)
        )
        x = jnp.concatenate([stem(x, mode, then=Pooled(elu, self.first_pool)) for stem in stems], axis=1)
        x = Dropout(self.dropout)(x, mode)
        if x.shape[1] != maps:
            x = BatchNorm(name="projection_norm")(GlorotConv(maps, groups=groups, name="projection")(x), mode)
        x = GlorotConv(maps, self.second_size, "same", groups, name="conv")(x)
        x = elu(BatchNorm(name="conv_norm")(x, mode))

        x = average_pool(x, self.second_pool) * (1 + self.group_gates(x) if groups > 1 else 1)
        return Dropout(self.dropout)(x, mode)

    @nn.nowrap
    def group_gates(self, x: Maps) -> NewMaps:
        """Returns one squeeze-and-excitation gate for each group, repeated for all of its maps."""
        groups = len(self.temporal_sizes)
        hidden = GlorotConv(x.shape[1] // self.reduction, groups=groups, name="squeeze")(x.mean(-1, keepdims=True))
        gates = nn.sigmoid(GlorotConv(groups, groups=groups, name="excite")(nn.relu(hidden)))
        return jnp.repeat(gates, self.group_maps, axis=1)

    @nn.nowrap
    def global_features(self, x: Maps, mode: Mode) -> NewMaps:
        maps, rate = x.shape[1], self.transformer_dropout
        require_multiple("the pairs of maps that model.group_maps gives", maps / 2, "heads", self.heads)
        require_multiple("model.heads", self.heads, "key_heads", self.key_heads)
        x = nn.silu(BatchNorm(name="mix_norm")(GlorotConv(maps, name="mix")(x), mode))
        attention = partial(
            SelfAttention,
            self.heads,
            maps // self.heads,
            rate,
            key_heads=self.key_heads,
            rotary=self.rotary,
            bias=False,
        )
        x = Transformer(
            self.blocks, attention, self.expansion, (0.0, 0.0, rate), self.drop_path, "glorot", name="transformer"
        )(x.mT, mode).mT
        return nn.silu(BatchNorm(name="reduce_norm")(GlorotConv(self.group_maps, name="reduce")(x), mode))
