"""These helpers control where XLA's CPU backend ends one loop over memory (a "pass") and begins the next."""

from collections.abc import Callable, Iterable
from functools import partial, reduce
from operator import add
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array, Float


def one_pass(function: Callable[..., Array], *inputs: Any) -> Array:
    """Returns `function(*inputs)`, compiled as one loop that is not fused with its neighbours.

    Left alone, XLA's CPU backend recomputes a long sum in every consumer, or stores each of its terms, at 5 to 40
    times the cost. It drops `lax.optimization_barrier` before it makes that choice.
    """

    def fused(*inputs: Any) -> Array:
        with set_xla_metadata(inlineable="true"):  # or each `jax.jit` within, as in `jnp.where`, would be a loop too
            return function(*inputs)

    with set_xla_metadata(inlineable="false"):
        return jax.jit(fused)(*inputs)


def in_passes(count: int, per_pass: int) -> list[range]:
    """Splits `range(count)` into ranges of at most `per_pass`."""
    return [range(first, min(first + per_pass, count)) for first in range(0, count, per_pass)]


def total(terms: Iterable[Array]) -> Array:
    """Adds the terms in three running sums, so that an addition need not wait for the one before it."""
    terms = list(terms)
    return reduce(add, (reduce(add, terms[first::3]) for first in range(min(len(terms), 3))))


@jax.custom_vjp
def transposed(x: Float[Array, "*batch a b"]) -> Float[Array, "*batch b a"]:
    """Swaps the last two axes in a loop of its own. Fused into a neighbour, it would make that stride over memory too.

    The loop's result is flat, which keeps XLA from putting the work off by choosing another layout.
    """
    return one_pass(lambda x: x.mT.ravel(), x).reshape(x.mT.shape)


transposed.defvjp(lambda x: (transposed(x), None), lambda _, grad: (transposed(grad),))


@partial(jax.custom_vjp, nondiff_argnums=(1, 2))
def pad_by_copy(x: Float[Array, "*rows time"], before: int, after: int) -> Float[Array, "*rows padded"]:
    """Pads the last axis with zeros by concatenation.

    XLA's own pad tests every index, which stops loops from vectorising.
    """
    head, tail = (jnp.zeros((*x.shape[:-1], count), x.dtype) for count in (before, after))
    return one_pass(lambda *parts: lax.concatenate(parts, x.ndim - 1), head, x, tail)


pad_by_copy.defvjp(
    lambda x, before, after: (pad_by_copy(x, before, after), None),
    lambda before, after, _, grad: (grad[..., before : grad.shape[-1] - after],),
)


def shifted_copies(x: Float[Array, "row time"], count: int, step: int, length: int) -> Float[Array, "copies length"]:
    """Stacks `count` copies of all rows, which start at samples 0, `step`, 2 `step` and so on.

    It compiles as one loop.
    """
    copies = jax.vmap(lambda x, start: lax.dynamic_slice_in_dim(x, start, length, 1), (None, 0))
    return one_pass(copies, x, step * jnp.arange(count)).reshape(-1, length)


@jax.custom_vjp
def product(a: Float[Array, "*batch i j"], b: Float[Array, "*batch j k"]) -> Float[Array, "*batch i k"]:
    """Returns `a @ b` for a small `a`. The gradient transposes `a` first, as XLA's faster kernels need that done."""
    return a @ b


def _times_transposed(a: Float[Array, "*batch i k"], b: Float[Array, "*batch j k"]) -> Float[Array, "*batch i j"]:
    """Returns `a @ b.mT`. XLA first copies the right operand, so the smaller one is put there."""
    return _times_transposed(b, a).mT if a.size < b.size else one_pass(lambda a, b: a @ b.mT, a, b)


product.defvjp(
    lambda a, b: (a @ b, (a, b)),
    lambda saved, grad: (_times_transposed(grad, saved[1]), transposed(saved[0]) @ grad),
)
