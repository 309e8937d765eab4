"""DMSACNN (Liu et al., "DMSACNN: deep multiscale attentional convolutional neural network for EEG-based motor
decoding", IEEE J. Biomed. Health Inform. 2025)."""

import flax.linen as nn
import jax.numpy as jnp

from eegjax.attention.gating import scale
from eegjax.layers import BatchNorm, Dense, Dropout, Mode, average_pool
from eegjax.layers.linear import Weights
from eegjax.layers.pointwise import safe_log
from eegjax.models.network import Logits, Network, Signals
from eegjax.ops.convolution import correlate
from eegjax.ops.shapes import Maps


class DeepStem(nn.Module):
    """Applies a chain of depthwise temporal convolutions and then a depthwise spatial one, all with biases.

    Nothing between them is nonlinear, so the spatial one goes first, and scales each bias by the sum of its weights.
    """

    filters: int
    size: int
    layers: int
    depth: int
    max_norm: float | None

    @nn.compact
    def __call__(self, x: Signals) -> Maps:
        shape = (self.filters * self.depth, 1, x.shape[1])
        spatial, last_bias = Weights(shape, True, max_norm=self.max_norm, name="spatial")()
        x = correlate(x, spatial.swapaxes(1, 2))
        for layer in range(self.layers):
            weights = Weights((self.filters, 1, self.size), True, max_norm=self.max_norm, name=f"temporal_{layer}")()
            temporal, bias = (jnp.repeat(v, self.depth, axis=0) for v in weights)
            x = correlate(x, temporal, "same")
            x += (bias * spatial.sum((1, 2)))[:, None].astype(x.dtype)
        return x + last_bias[:, None].astype(x.dtype)


class DMSACNN(Network):
    """Takes the log power of branches of one, two and three temporal convolutions, and gates it without parameters."""

    branches: int = 3
    filters: int = 20
    temporal_size: int = 25
    depth: int = 2
    pool_size: int = 85
    pool_stride: int = 15
    dropout: float = 0.5
    max_norm: float | None = 2.0
    head_max_norm: float | None = 0.5

    @nn.compact
    def classify(self, x: Signals, mode: Mode) -> Logits:
        branches = [
            DeepStem(self.filters, self.temporal_size, i + 1, self.depth, self.max_norm, name=f"branch_{i}")(x)
            for i in range(self.branches)
        ]
        x = BatchNorm(name="norm")(jnp.concatenate(branches, axis=1), mode)
        x = safe_log(average_pool(x**2, self.pool_size, self.pool_stride))
        x = Dropout(self.dropout)(scale(self, x, nn.sigmoid(x.mean(-1))), mode)
        return Dense(self.n_classes, max_norm=self.head_max_norm, name="head")(x.reshape(len(x), -1))
