"""STASCNN (Liu et al., "Parallel spatial-temporal self-attention CNN-based motor imagery classification for BCI",
Front. Neurosci. 2020)."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from eegjax.layers import BatchNorm, Dense, Dropout, Mode, average_pool
from eegjax.layers.linear import Weights
from eegjax.layers.pointwise import safe_log
from eegjax.layers.stem import FoldedStem
from eegjax.models.network import Logits, Network, Signals
from eegjax.ops.shapes import output_length


class MinMaxAttention(nn.Module):
    """Computes x + γ · softmax(min-max scaled QKᵀ) x, where Q and K each expand every value of x into `width` maps.

    Summed over those maps, row i scores row j with (a · xᵢ + b) · xⱼ plus terms that are the same for all j. The
    scaling removes these, and the key's bias with them, so the maps are never built.
    """

    width: int

    @nn.compact
    def __call__(self, x: Float[Array, "batch row column"]) -> Float[Array, "batch row column"]:
        query, query_bias = Weights((self.width, 1), True, name="query")()
        key, _ = Weights((self.width, 1), True, name="key")()
        strength = self.param("gamma", lambda _: jnp.zeros(()))
        a, b = (v.astype(x.dtype) for v in (query[:, 0] @ key[:, 0], query_bias @ key[:, 0]))
        scores = (a * x + b) @ x.mT
        # A product is stored and never recomputed, so the plain extremes are safe, and faster than `largest`.
        low, high = scores.min(-1, keepdims=True), scores.max(-1, keepdims=True)
        weights = jnp.exp((scores - low) / (high - low + 1e-8))  # at most e, so the softmax needs no guard
        return x + strength.astype(x.dtype) * (weights @ x) / weights.sum(-1, keepdims=True)


class STASCNN(Network):
    """Applies ShallowNet to the input together with its self-attention between electrodes and between samples."""

    attention_width: int = 8
    filters: int = 40
    temporal_size: int = 25
    pool_size: int = 75
    pool_stride: int = 15
    dropout: float = 0.5

    @nn.compact
    def classify(self, x: Signals, mode: Mode) -> Logits:
        output_length(x.shape[-1], self.temporal_size)
        by_electrode = MinMaxAttention(self.attention_width, name="electrode_attention")(x)
        by_time = MinMaxAttention(self.attention_width, name="time_attention")(x.mT).mT

        stem = FoldedStem(self.filters, self.temporal_size, weight_init="glorot", name="stem")
        x = BatchNorm(name="norm")(stem(jnp.stack([x, by_electrode, by_time], axis=1)), mode)
        x = Dropout(self.dropout)(safe_log(average_pool(x**2, self.pool_size, self.pool_stride)), mode)
        return Dense(self.n_classes, weight_init="glorot", name="head")(x.reshape(len(x), -1))
