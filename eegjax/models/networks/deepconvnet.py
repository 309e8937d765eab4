"""Deep ConvNet (Schirrmeister et al., "Deep learning with convolutional neural networks for EEG decoding and
visualization", Hum. Brain Mapp. 2017)."""

from functools import partial

import flax.linen as nn
import jax.numpy as jnp

from eegjax.layers import BatchNorm, Conv, Dense, Dropout, Mode, elu, max_pool
from eegjax.layers.linear import Weights
from eegjax.models.network import Logits, Network, Signals, attended
from eegjax.ops.convolution import correlate


class DeepConvNet(Network):
    """Applies stages of convolution, batch norm, ELU and max pooling. The first filters in time and then in space."""

    filters: tuple[int, ...] = (25, 50, 100, 200)
    temporal_size: int = 10
    temporal_bias: bool = True
    pool_size: int = 3
    dropout: float = 0.5
    max_norm: float | None = None
    head_max_norm: float | None = None
    attention: nn.Module | None = None

    @nn.compact
    def classify(self, x: Signals, mode: Mode) -> Logits:
        first, *later = self.filters
        weights = partial(Weights, weight_init="glorot", max_norm=self.max_norm)
        temporal, bias = weights((first, 1, self.temporal_size), self.temporal_bias, name="temporal")()
        spatial, _ = weights((first, first, x.shape[1]), name="spatial")()
        x = correlate(x, jnp.einsum("gfe,fk->gek", spatial, temporal[:, 0]))
        x = BatchNorm(name="norm_0")(x, mode, offset=spatial.sum(-1) @ bias)

        # ELU keeps the order of its inputs, so it can follow the pool and see fewer of them.
        x = elu(max_pool(x, self.pool_size))
        for stage, maps in enumerate(later, 1):
            conv = Conv(maps, self.temporal_size, weight_init="glorot", max_norm=self.max_norm, name=f"conv_{stage}")
            x = BatchNorm(name=f"norm_{stage}")(conv(Dropout(self.dropout)(x, mode)), mode)
            x = elu(max_pool(x, self.pool_size))

        head = Dense(self.n_classes, weight_init="glorot", max_norm=self.head_max_norm, name="head")
        return head(attended(self.attention, x, mode).reshape(len(x), -1))
