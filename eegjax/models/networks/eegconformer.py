"""EEG Conformer (Song et al., "EEG Conformer: convolutional transformer for EEG decoding and visualization", IEEE
Trans. Neural Syst. Rehabil. Eng. 2023)."""

from functools import partial

import flax.linen as nn

from eegjax.layers import BatchNorm, Dense, Dropout, Mode, average_pool, elu
from eegjax.layers.stem import FoldedStem
from eegjax.layers.transformer import SelfAttention, Transformer
from eegjax.models.network import Logits, Network, Signals, attended
from eegjax.models.validation import require_multiple
from eegjax.ops.shapes import output_length


class EEGConformer(Network):
    """Makes a transformer's tokens with ShallowNet's filters, and reads all of them with a three-layer classifier."""

    filters: int = 40
    temporal_size: int = 25
    pool_size: int = 75
    pool_stride: int = 15
    dropout: float = 0.5
    blocks: int = 6
    heads: int = 10
    expansion: int = 4
    transformer_dropout: float = 0.5
    hidden: tuple[int, int] = (256, 32)
    hidden_dropout: tuple[float, float] = (0.5, 0.3)
    attention: nn.Module | None = None

    @nn.compact
    def classify(self, x: Signals, mode: Mode) -> Logits:
        require_multiple("model.filters", self.filters, "heads", self.heads)
        output_length(x.shape[-1], self.temporal_size)
        x = FoldedStem(self.filters, self.temporal_size, spatial_bias=True, name="stem").through(
            BatchNorm(name="norm"), x, mode, lambda maps: average_pool(elu(maps), self.pool_size, self.pool_stride)
        )
        x = attended(self.attention, x, mode)
        x = Dense(self.filters, name="projection")(Dropout(self.dropout)(x, mode).mT)

        # The authors scale the scores by the width of all heads together.
        rate = self.transformer_dropout
        attention = partial(SelfAttention, self.heads, self.filters // self.heads, rate, scale=self.filters**-0.5)
        x = Transformer(self.blocks, attention, self.expansion, (rate, rate, rate), name="transformer")(x, mode)

        x = x.reshape(len(x), -1)
        for layer, (width, rate) in enumerate(zip(self.hidden, self.hidden_dropout, strict=True)):
            x = Dropout(rate)(elu(Dense(width, name=f"hidden_{layer}")(x)), mode)
        return Dense(self.n_classes, name="head")(x)
