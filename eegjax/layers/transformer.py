"""These are self-attention and pre-norm transformer blocks (Vaswani et al., "Attention is all you need", 2017)."""

from collections.abc import Callable
from functools import partial
from typing import Literal

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from eegjax.layers.linear import Dense
from eegjax.layers.mode import Mode
from eegjax.layers.pointwise import Dropout
from eegjax.layers.weights import Init
from eegjax.ops.attend import attend
from eegjax.ops.forms import unroll_layers

Tokens = Float[Array, "batch token feature"]
Heads = Float[Array, "batch head token feature"]
Rotary = Literal["paired", "tiled"]


def layer_norm(x: Float[Array, "*rows last"], name: str, epsilon: float = 1e-5) -> Float[Array, "*rows last"]:
    """Normalises the last axis, with a learned scale and offset."""
    return nn.LayerNorm(epsilon, dtype=x.dtype, param_dtype=float, use_fast_variance=False, name=name)(x)


def rotate(x: Heads, layout: Rotary) -> Heads:
    """Turns features 2i and 2i + 1 by an angle that grows with time (Su et al., "RoFormer", 2021).

    "tiled" lists all angles twice over, so the two features of a pair get different ones. That is no rotation, but
    it is what TCFormer computes.
    """
    n_tokens, width = x.shape[-2:]
    speeds = 10_000.0 ** (-np.arange(0, width, 2) / width)
    angles = np.outer(np.arange(n_tokens), np.repeat(speeds, 2) if layout == "paired" else np.tile(speeds, 2))
    quarter_turn = jnp.asarray(np.kron(np.eye(width // 2), [[0, 1], [-1, 0]]), x.dtype)
    return x * jnp.asarray(np.cos(angles), x.dtype) + (x @ quarter_turn) * jnp.asarray(np.sin(angles), x.dtype)


class SelfAttention(nn.Module):
    """Computes softmax(scale · QKᵀ) V per head, and then a projection. `dropout` acts on the attention weights."""

    heads: int
    head_size: int
    dropout: float = 0.0
    #: The factor on the scores; None means 1/√head_size.
    scale: float | None = None
    #: The number of heads for keys and values. If it is below `heads`, neighbouring heads share theirs.
    key_heads: int | None = None
    rotary: Rotary | None = None
    bias: bool = True
    weight_init: Init = "torch"

    @nn.compact
    def __call__(self, x: Tokens, mode: Mode) -> Tokens:
        dense = partial(Dense, bias=self.bias, weight_init=self.weight_init)
        key_heads = self.key_heads or self.heads

        def project(name: str, heads: int) -> Heads:
            return dense(heads * self.head_size, name=name)(x).reshape(*x.shape[:2], heads, -1).swapaxes(1, 2)

        query, key, value = project("query", self.heads), project("key", key_heads), project("value", key_heads)
        if self.rotary:
            query, key = rotate(query, self.rotary), rotate(key, self.rotary)
        # Heads that share their keys are one head with more queries.
        queries = query.reshape(len(x), key_heads, -1, self.head_size) * (self.scale or self.head_size**-0.5)
        mixed = attend(queries, key, value, Dropout(self.dropout).draw(mode)).reshape(query.shape).swapaxes(1, 2)
        return dense(x.shape[-1], name="output")(mixed.reshape(*x.shape[:2], -1))


class Transformer(nn.Module):
    """Applies blocks of attention and a two-layer GELU network. Axis 0 of every parameter is the block."""

    blocks: int
    attention: Callable[..., SelfAttention]
    expansion: int = 4
    #: The dropout rates after the attention's projection, after the GELU, and after the network's second layer.
    dropouts: tuple[float, float, float] = (0.0, 0.0, 0.0)
    #: The chance that a trial skips a branch of the last block. It rises quadratically from zero in the first.
    drop_path: float = 0.0
    weight_init: Init = "torch"

    def __call__(self, x: Tokens, mode: Mode) -> Tokens:
        skip_rates = jnp.linspace(0, 1, self.blocks) ** 2 * self.drop_path if self.drop_path else None
        return nn.scan(
            lambda module, x, skip_rate: (module.block(x, mode, skip_rate), None),
            variable_axes={"params": 0},
            split_rngs={"params": True, "dropout": True},
            length=self.blocks,
            unroll=self.blocks if unroll_layers() else 1,
            check_constancy_invariants=False,  # nothing is shared between blocks, and the check traces them again
        )(self, x, skip_rates)[0]

    @nn.compact
    def block(self, x: Tokens, mode: Mode, skip_rate: Float[Array, ""] | None) -> Tokens:
        after_attention, after_gelu, after_network = (Dropout(rate) for rate in self.dropouts)
        dense = partial(Dense, weight_init=self.weight_init)

        def unless_skipped(y: Tokens) -> Tokens:
            return y if skip_rate is None else y * Dropout(skip_rate)(jnp.ones((len(y), 1, 1), y.dtype), mode)

        y = self.attention(weight_init=self.weight_init, name="self_attention")(layer_norm(x, "first_norm"), mode)
        x = x + unless_skipped(after_attention(y, mode))
        y = dense(self.expansion * x.shape[-1], name="expand")(layer_norm(x, "second_norm"))
        y = dense(x.shape[-1], name="contract")(after_gelu(nn.gelu(y, approximate=False), mode))
        return x + unless_skipped(after_network(y, mode))
