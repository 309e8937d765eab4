"""These ops treat each trial, or each row, separately."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from eegjax.ops import tiles
from eegjax.ops.cpu.passes import one_pass, product
from eegjax.ops.forms import by_form, for_tpu


def rowwise(function: Callable[..., Array], *inputs: Array, row_size: int, weights: tuple[Any, ...] = ()) -> Array:
    """Returns `function(*weights, *inputs)`, computed a few rows at a time where that is faster.

    The function must treat each row of the inputs separately. `row_size` is how many numbers it builds for one row.
    """

    def whole(weights: tuple[Any, ...], *inputs: Array) -> Array:
        return function(*weights, *inputs)

    def tiled(tile_bytes: int) -> Callable[..., Array]:
        return partial(tiles.in_tiles, whole, tiles.tile_size(n_rows, tile_bytes // row_bytes))

    n_rows, row_bytes = len(inputs[0]), row_size * inputs[0].dtype.itemsize
    in_cache = n_rows <= 4 * tiles.tile_size(n_rows, tiles.CPU_TILE_BYTES // row_bytes)
    large = n_rows * row_bytes > tiles.TPU_TILE_BYTES // 4
    return by_form(
        weights,
        *inputs,
        reference=whole,
        cpu=whole if in_cache else tiled(tiles.CPU_TILE_BYTES),
        matrix=tiled(tiles.TPU_TILE_BYTES) if large and for_tpu() else whole,
    )


def recomputed(function: Callable[..., Array], *inputs: Array) -> Array:
    """Returns `function(*inputs)`. On a TPU the gradient recomputes it, so that more members fit the small memory."""
    return by_form(*inputs, reference=function, matrix=jax.checkpoint(function) if for_tpu() else function)


def per_trial_product(a: Float[Array, "*batch i j"], b: Float[Array, "*batch j k"]) -> Float[Array, "*batch i k"]:
    """Returns `a @ b`, where each trial has its own small matrix in `a`."""
    return by_form(a, b, reference=jnp.matmul, cpu=partial(tiles.as_one_tile, product))


def take_trials(
    x: Float[Array, "trial row time"], trials: Int[Array, " batch"], then: Callable[[Array], Array]
) -> Float[Array, "batch row time"]:
    """Returns `then(x[trials])`, computed once. Left alone, a CPU would compute it again for each of its readers."""

    def take() -> Float[Array, "batch row time"]:
        return then(x.at[trials].get(mode="promise_in_bounds"))

    return by_form(reference=take, cpu=partial(one_pass, take))
