"""This op computes attention between tokens."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from eegjax.ops.cpu.passes import one_pass
from eegjax.ops.dropout import Draw, dropout, from_position
from eegjax.ops.forms import by_form
from eegjax.ops.rows import rowwise

Queries = Float[Array, "batch head query feature"]
Keys = Float[Array, "batch head key feature"]
Weights = Float[Array, "batch head query key"]


def attend(query: Queries, key: Keys, value: Keys, draw: Draw | None) -> Queries:
    """Returns softmax(QKᵀ) V. If `draw` is given, dropout is applied to the attention weights."""
    shape = (*query.shape[:-1], key.shape[-2])
    row_size = shape[1] * shape[2] * shape[3]

    def literal() -> Queries:
        kept = jnp.ones(shape, query.dtype)
        return rowwise(_masked, query, key, value, dropout(kept, *draw) if draw else kept, row_size=row_size)

    def without_storing_the_mask() -> Queries:
        positions = jnp.arange(len(query), dtype=jnp.uint32) * row_size
        return rowwise(_tile, query, key, value, positions, row_size=row_size, weights=(draw,))

    return by_form(reference=literal, cpu=without_storing_the_mask)


def _masked(query: Queries, key: Keys, value: Keys, kept: Weights) -> Queries:
    return (jax.nn.softmax(query @ key.mT) * kept) @ value


def _tile(draw: Draw | None, query: Queries, key: Keys, value: Keys, positions: Array) -> Queries:
    """Computes attention for some trials.

    It divides the few outputs by the softmax's sum, rather than the many weights.
    """
    scores = one_pass(lambda query, key: query @ key.mT, query, key)
    weights = jnp.exp(scores - jax.lax.stop_gradient(scores).max(-1, keepdims=True))
    kept = dropout(weights, from_position(draw[0], positions[0]), draw[1]) if draw else weights
    return kept @ value / weights.sum(-1, keepdims=True)
