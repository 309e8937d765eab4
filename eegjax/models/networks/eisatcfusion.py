"""EISATC-Fusion (Liang et al., "EISATC-Fusion: inception self-attention temporal convolutional network fusion for
motor imagery EEG decoding", IEEE Trans. Neural Syst. Rehabil. Eng. 2024)."""

from functools import partial

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from eegjax.errors import UserError
from eegjax.layers import BatchNorm, Conv, Dense, Dropout, Mode, Stem, average_pool, elu
from eegjax.layers.causal import CausalNet
from eegjax.layers.transformer import layer_norm
from eegjax.models.network import Logits, Network, Signals
from eegjax.models.validation import require_multiple
from eegjax.ops.pooling import Pooled
from eegjax.ops.shapes import Maps, NewMaps

MAX_NORM = 0.5
BoundedConv = partial(Conv, max_norm=MAX_NORM)
MixingConv = partial(Conv, max_norm=1.0)
Heads = Float[Array, "batch head feature time"]


def cosine_attention(query: Heads, key: Heads, value: Heads, theta: Float[Array, " head"]) -> Heads:
    """Attends without a softmax, by cos∠(qᵢ, kⱼ) · (½ + ½ cos f(i − j)), where f = 1 + (length − 1) · σ(θ)."""
    steps = np.arange(query.shape[-1])
    frequency = 1 + (len(steps) - 1) * nn.sigmoid(theta)
    by_distance = 0.5 + 0.5 * jnp.cos(frequency[:, None, None] * (steps[:, None] - steps)[None])
    query_norm, key_norm = (jnp.sqrt(jnp.square(v).sum(2, keepdims=True) + 1e-4) for v in (query, key))
    similarity = query.mT @ key / (query_norm.mT * key_norm + 1e-4)
    return value @ (similarity * by_distance[None].astype(value.dtype)).mT


class Inception(nn.Module):
    """Applies three grouped convolutions and a max pool side by side. Each gives a quarter of the maps."""

    sizes: tuple[int, int, int]

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        maps = x.shape[1] // 4
        paths = [BoundedConv(maps, size, "same", maps, name=f"path_{i}")(x) for i, size in enumerate(self.sizes)]
        padded = jnp.concatenate([x[..., :1], x, x[..., -1:]], axis=-1)
        peaks = jnp.maximum(x, jnp.maximum(padded[..., :-2], padded[..., 2:]))
        paths.append(BoundedConv(maps, name="peaks")(peaks))
        return MixingConv(x.shape[1], name="mix")(jnp.concatenate(paths, axis=1))


class SeparableCausalNet(CausalNet):
    @nn.nowrap
    def convolve(self, x: Maps, dilation: int, layer: int) -> NewMaps:
        x = BoundedConv(self.maps, self.size, "causal", self.maps, dilation=dilation, name=f"depthwise_{layer}")(x)
        return MixingConv(self.maps, name=f"pointwise_{layer}")(x)


class EISATCFusion(Network):
    """Convolutional features are classified directly, and again after attention and a causal network."""

    filters: int = 16
    temporal_size: int = 32
    depth: int = 2
    first_pool: int = 8
    stem_dropout: float = 0.1
    inception_sizes: tuple[int, int, int] = (16, 8, 4)
    second_pool: int = 8
    heads: int = 8
    causal_size: int = 4
    causal_blocks: int = 2
    dropout: float = 0.3

    @nn.compact
    def classify(self, x: Signals, mode: Mode) -> Logits:
        maps = self.filters * self.depth
        if maps % 4:
            raise UserError(f"model.filters × model.depth is {maps}, but four paths share it. Make it a multiple of 4.")
        require_multiple("2 × model.filters × model.depth", 2 * maps, "heads", self.heads)

        x = Stem(
            self.filters,
            self.temporal_size,
            self.depth,
            temporal_max_norm=MAX_NORM,
            spatial_max_norm=MAX_NORM,
            name="stem",
        )(x, mode, then=Pooled(elu, self.first_pool))
        x = Dropout(self.stem_dropout)(x, mode)
        x = elu(BatchNorm(name="inception_norm")(Inception(self.inception_sizes, name="inception")(x), mode))
        local = Dropout(self.dropout)(average_pool(x, self.second_pool), mode)

        x = BoundedConv(6 * maps, 3, "same", maps, name="qkv")(layer_norm(local, "time_norm", 1e-6))
        query, key, value = jnp.unstack(x.reshape(len(x), 3, self.heads, -1, x.shape[-1]), axis=1)
        x = cosine_attention(query, key, value, self.param("theta", jax.random.normal, (self.heads,)))
        x = BoundedConv(maps, name="output")(x.reshape(len(x), 2 * maps, -1))
        x = Dropout(self.dropout)(elu(BatchNorm(name="output_norm")(x, mode)), mode)

        x = jnp.concatenate([local, x], axis=1)
        x = SeparableCausalNet(2 * maps, self.causal_size, self.causal_blocks, self.dropout, name="tcn")(x, mode)

        head = partial(Dense, self.n_classes, max_norm=MAX_NORM)
        share = nn.sigmoid(self.param("beta", jax.random.normal, ())).astype(x.dtype)
        return share * head(name="local_head")(local.reshape(len(x), -1)) + (1 - share) * head(name="head")(x[..., -1])
