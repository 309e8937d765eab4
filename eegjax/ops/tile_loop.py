"""This loop runs over tiles, which are slices small enough for fast memory. Even under `vmap` it takes one at a time.

With the members side by side, a tile that was sized for fast memory would overflow it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, PyTree, Shaped

from eegjax.ops.cpu.passes import one_pass


def map_tiles(
    function: Callable[..., Any], shared: Any, *tiles: PyTree[Shaped[Array, "tile ..."]], in_place: bool = False
) -> Any:
    """Stacks `function(shared, *tile)`. The function must not close over a traced array.

    With `in_place`, its first result overwrites the first of the tiles, which spares clearing and filling new memory.
    """
    plain = partial(_loop, jax.jit(function, inline=True), in_place)  # traced once, however often the loop is
    queued = custom_vmap(plain)

    @queued.def_vmap
    def one_queue(width: int, batched: list[Any], *inputs: Any) -> tuple[Any, Any]:
        def joined(part: Array, is_batched: bool) -> Array:
            return lax.collapse(part if is_batched else lax.broadcast(part, (width,)), 0, 2)

        results = plain(*jax.tree.map(joined, list(inputs), batched))
        results = jax.tree.map(lambda part: part.reshape(width, -1, *part.shape[1:]), results)
        return results, jax.tree.map(lambda _: True, results)

    loop = jax.custom_jvp(queued)  # JAX cannot differentiate a `custom_vmap` in reverse
    loop.defjvp(partial(jax.jvp, plain))
    return loop(jax.tree.map(lambda part: jnp.expand_dims(part, 0), shared), tiles)


def one_member_at_a_time(function: Callable[..., Any], *inputs: Any) -> Any:
    """Returns `function(*inputs)`. Under `vmap` it loops over the members, and does not batch them."""
    results = map_tiles(lambda _, inputs: function(*inputs), (), jax.tree.map(lambda part: part[None], inputs))
    return jax.tree.map(lambda part: part[0], results)


def _loop(function: Callable[..., Any], in_place: bool, per_member: Any, tiles: tuple[Any, ...]) -> Any:
    """Loops over the tiles of all members, one member after another. `per_member` has a row for each member."""

    n_tiles = jax.tree.leaves(tiles)[0].shape[0]  # in an export this is symbolic, which `len` refuses

    def results(index: Array, *tile: Any) -> Any:
        def own(part: Array) -> Array:
            return part[0 if part.shape[0] == 1 else index // (n_tiles // part.shape[0])]

        return function(jax.tree.map(own, per_member), *tile)

    def step(index: Array, tile: tuple[Any, ...]) -> tuple[Array, Any]:
        return index + 1, results(index, *tile)

    def overwrite(carry: tuple[Array, Any], tile: tuple[Any, ...]) -> tuple[tuple[Array, Any], list[Any]]:
        index, first = carry
        # The old tile is read in a pass of its own. If a reader could follow the write, XLA would copy all tiles every
        # step.
        old = jax.tree.map(lambda part: one_pass(partial(lax.dynamic_index_in_dim, keepdims=False), part, index), first)
        new, *rest = results(index, old, *tile)
        first = jax.tree.map(lambda part, new: lax.dynamic_update_index_in_dim(part, new, index, 0), first, new)
        return (index + 1, first), rest

    if not in_place:
        return lax.scan(step, jnp.int32(0), tiles)[1]
    # The index is unsigned, since JAX would test a signed one for being negative at every use.
    (_, first), rest = lax.scan(overwrite, (jnp.uint32(0), tiles[0]), tiles[1:], n_tiles)
    return first, *rest
