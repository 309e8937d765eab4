"""The EEGNet of Kuang and Michoski ("KAM - a Kernel Attention Module for Emotion Classification with EEG Data",
arXiv:2208.08161), as in their code."""

from typing import Any, ClassVar

import flax.linen as nn

from eegjax.layers import Conv, Dense, Dropout, Mode, Stem, average_pool, elu
from eegjax.layers.norm import KerasBatchNorm
from eegjax.models.network import Logits, Network, Signals, attended
from eegjax.ops.pooling import Pooled

EXCITATION = {"reduction": 8, "bias": True, "weight_init": "he"}


class KAMNet(Network):
    """Applies a short-kernel EEGNet to one-second windows, with any attention module before its last batch norm."""

    attention: nn.Module | None = None
    filters: int = 8
    temporal_size: int = 5
    depth: int = 2
    pool_size: int = 2
    maps: int = 16
    separable_size: int = 5
    head_pool: int = 2
    dropout: float = 0.5

    designed_for = 200.0
    attention_defaults: ClassVar[dict[str, dict[str, Any]]] = {
        "se": EXCITATION,
        "cbam": EXCITATION | {"kernel_size": 7, "kernel_bias": False, "square_kernel": True},
    }

    @nn.compact
    def classify(self, x: Signals, mode: Mode) -> Logits:
        # The authors' max-norm of 1 runs over an axis of length one, so it clips each spatial weight.
        stem = Stem(
            self.filters,
            self.temporal_size,
            self.depth,
            norm=KerasBatchNorm,
            weight_init="glorot",
            spatial_clip=(-1.0, 1.0),
            name="stem",
        )
        x = Dropout(self.dropout)(stem(x, mode, then=Pooled(elu, self.pool_size)), mode)

        x = Conv(x.shape[1], self.separable_size, "same", x.shape[1], weight_init="glorot", name="depthwise")(x)
        x = Conv(self.maps, weight_init="glorot", name="pointwise")(x)
        x = attended(self.attention, x, mode)
        x = elu(KerasBatchNorm(name="separable_norm")(x, mode))

        x = Dropout(self.dropout)(average_pool(x, self.head_pool), mode)
        return Dense(self.n_classes, weight_init="glorot", max_norm=0.25, name="head")(x.reshape(len(x), -1))
