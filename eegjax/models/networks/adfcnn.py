"""ADFCNN (Tao et al., "ADFCNN: attention-based dual-scale fusion convolutional neural network for motor imagery
brain-computer interface", IEEE Trans. Neural Syst. Rehabil. Eng. 2024)."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from eegjax.layers import BatchNorm, Conv, Dense, Dropout, Mode, Stem, average_pool, elu
from eegjax.layers.linear import Weights
from eegjax.layers.pointwise import safe_log, safe_sqrt
from eegjax.layers.stem import temporal_moments
from eegjax.models.network import Logits, Network, Signals
from eegjax.ops.convolution import correlate
from eegjax.ops.shapes import Maps


class FullStem(nn.Module):
    """Applies temporal convolution → batch norm → full spatial convolution → batch norm.

    The first three are one kernel.
    """

    filters: int
    size: int
    max_norm: float | None

    @nn.compact
    def __call__(self, x: Signals, mode: Mode) -> Maps:
        temporal, first_bias = Weights((self.filters, 1, self.size), True, max_norm=self.max_norm, name="temporal")()
        shape = (self.filters, self.filters, x.shape[1])
        spatial, bias = Weights(shape, True, max_norm=self.max_norm, name="spatial")()
        gain, shift = BatchNorm(name="temporal_norm").as_affine(
            self.filters, mode, lambda: temporal_moments(x, temporal[:, 0], first_bias, "same", mode)
        )
        maps = correlate(x, jnp.einsum("gfe,f,fk->gek", spatial, gain, temporal[:, 0]), "same")
        return BatchNorm(name="spatial_norm")(maps, mode, offset=spatial.sum(-1) @ (shift + gain * first_bias) + bias)


class MapAttention(nn.Module):
    """Mixes the maps by the cosine similarity of their time courses."""

    @nn.compact
    def __call__(self, steps: Float[Array, "batch time map"]) -> Float[Array, "batch time map"]:
        query, key, value = (Dense(steps.shape[-1], name=name)(steps).mT for name in ("query", "key", "value"))
        query, key = (v / jnp.maximum(safe_sqrt((v**2).sum(-1, keepdims=True)), 1e-12) for v in (query, key))
        attended = nn.softmax(query @ key.mT / steps.shape[1] ** 0.5) @ value
        return attended.reshape(steps.shape)  # the authors reshape where one would expect a transpose


class ADFCNN(Network):
    """Fuses, by attention, a branch like EEGNet with long filters and one like ShallowNet with short ones."""

    filters: int = 8
    long_size: int = 125
    long_pool: int = 32
    short_size: int = 30
    pool_size: int = 75
    pool_stride: int = 25
    dropout: float = 0.25
    max_norm: float | None = 2.0

    @nn.compact
    def classify(self, x: Signals, mode: Mode) -> Logits:
        long = Stem(
            self.filters,
            self.long_size,
            temporal_bias=True,
            temporal_max_norm=self.max_norm,
            spatial_max_norm=self.max_norm,
            name="long",
        )(x, mode)
        long = Dropout(self.dropout)(elu(long), mode)
        long = Conv(self.filters, bias=True, max_norm=self.max_norm, name="pointwise")(long)
        long = average_pool(elu(BatchNorm(name="pointwise_norm")(long, mode)), self.long_pool)

        short = FullStem(self.filters, self.short_size, self.max_norm, name="short")(x, mode)
        short = safe_log(average_pool(short**2, self.pool_size, self.pool_stride))

        steps = Dropout(self.dropout)(jnp.concatenate([long, short], axis=-1), mode).mT
        steps += Dropout(self.dropout)(MapAttention(name="fusion")(steps), mode)
        return Dense(self.n_classes, name="head")(Dropout(self.dropout)(steps, mode).reshape(len(x), -1))
