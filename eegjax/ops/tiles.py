"""Functions of rows, a few rows at a time, so that what they build stays close to the processor."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
from jax import lax
from jaxtyping import Array, Float

from eegjax.ops.tile_loop import map_tiles

CPU_TILE_BYTES = 200_000  # a core's cache holds a few such tensors
TPU_TILE_BYTES = 20_000_000  # and so does a TPU's vector memory


def in_tiles(function: Callable[..., Array], size: int, weights: Any, *inputs: Array) -> Array:
    """`function(weights, *inputs)`, which treats each row of the inputs alone, on `size` rows at a time."""
    tiles = tuple(part.reshape(-1, size, *part.shape[1:]) for part in inputs)
    return lax.collapse(each_tile(function, weights, tiles), 0, 2)


def product_as_one_tile(a: Float[Array, "*batch i j"], b: Float[Array, "*batch j k"]) -> Float[Array, "*batch i k"]:
    """Takes members in turn: to sum over time, a CPU first copies the whole operand."""
    return each_tile(lambda _, a, b: a @ b, (), (a[None], b[None]))[0]


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def each_tile(function: Callable[..., Any], weights: Any, tiles: tuple[Any, ...]) -> Any:
    """Stacks `function(weights, *tile)`. The gradient recomputes each tile, which is cheaper than storing it."""
    return map_tiles(function, weights, *tiles)


def _recompute(function: Callable[..., Any], saved: tuple[Any, tuple[Any, ...]], grad: Any) -> tuple[Any, Any]:
    weights, tiles = saved
    by_weights, *by_tiles = map_tiles(
        lambda weights, grad, *tile: jax.vjp(function, weights, *tile)[1](grad), weights, grad, *tiles
    )
    return jax.tree.map(lambda part: part.sum(0), by_weights), tuple(by_tiles)


each_tile.defvjp(lambda function, *inputs: (each_tile(function, *inputs), inputs), _recompute)


def tile_size(n_rows: int, most: int) -> int:
    return max(size for size in range(1, max(most, 1) + 1) if n_rows % size == 0)
