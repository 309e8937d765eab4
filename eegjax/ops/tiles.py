"""These helpers apply a function to a few rows (a "tile") at a time, so that what it builds stays in fast memory."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from eegjax.ops.cpu.passes import one_pass
from eegjax.ops.forms import by_form
from eegjax.ops.tile_loop import map_tiles, one_member_at_a_time

CPU_TILE_BYTES = 200_000  # a core's cache holds a few such tensors
TPU_TILE_BYTES = 20_000_000  # and so does a TPU's vector memory


def in_tiles(function: Callable[..., Array], size: int, weights: Any, *inputs: Array) -> Array:
    """Returns `function(weights, *inputs)`, computed `size` rows at a time. The function must not mix rows."""
    tiles = tuple(part.reshape(-1, size, *part.shape[1:]) for part in inputs)
    return lax.collapse(each_tile(function, weights, tiles), 0, 2)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def as_one_tile(function: Callable[..., Any], *inputs: Any) -> Any:
    """Returns `function(*inputs)`, and under `vmap` takes the members in turn, also in the gradient.

    With the members side by side, a CPU would copy each product's operands.
    """
    return one_member_at_a_time(function, *inputs)


as_one_tile.defvjp(
    lambda function, *inputs: one_member_at_a_time(partial(jax.vjp, function), *inputs),
    lambda _, backward, grad: one_member_at_a_time(lambda backward, grad: backward(grad), backward, grad),
)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def each_tile(function: Callable[..., Any], weights: Any, tiles: tuple[Any, ...]) -> Any:
    """Stacks `function(weights, *tile)`. The gradient recomputes each tile, which is cheaper than storing it."""
    return map_tiles(function, weights, *tiles)


def _recompute(function: Callable[..., Any], saved: tuple[Any, tuple[Any, ...]], grad: Any) -> tuple[Any, Any]:
    weights, tiles = saved

    def gradient(weights: Any, grad: Any, *tile: Any) -> Any:
        grads = jax.vjp(function, weights, *tile)[1](grad)
        return jax.tree.map(lambda part: None if part.dtype == jax.dtypes.float0 else part, grads)  # of integers

    by_weights, *by_tiles = map_tiles(gradient, weights, grad, *tiles)
    summed = partial(jnp.sum, axis=0)
    by_weights = jax.tree.map(partial(by_form, reference=summed, cpu=partial(one_pass, summed)), by_weights)
    return by_weights, tuple(by_tiles)


each_tile.defvjp(lambda function, *inputs: (each_tile(function, *inputs), inputs), _recompute)


def tile_size(n_rows: int, most: int) -> int:
    """Returns the largest divisor of `n_rows` that is at most `most`, or 1."""
    return max(size for size in range(1, max(most, 1) + 1) if n_rows % size == 0)
