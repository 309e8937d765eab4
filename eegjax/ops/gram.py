"""Gram matrices."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from eegjax.ops.forms import by_form
from eegjax.ops.shapes import Signals
from eegjax.ops.tiles import products_over_time


def electrode_gram(x: Float[Array, "*rows electrode time"]) -> Float[Array, "*rows electrode electrode"]:
    """The products of each pair of electrodes, summed over time."""
    product = partial(jnp.einsum, "...et,...ft->...ef")

    def plain(x: Array) -> Array:
        return product(x, x)

    # Its gradient is then a product without a transposed operand.
    on_cpu = partial(_gram, lambda a, b: product(b, a), lambda x: products_over_time(x, x))
    return by_form(x, reference=plain, cpu=on_cpu, matrix=partial(_gram, product, plain))


def time_gram(x: Signals) -> Float[Array, "time time"]:
    """The products of each pair of samples, summed over trials and electrodes."""
    product = partial(jnp.einsum, "bet,beu->tu")
    return _gram(product, lambda x: product(x, x), x)


@partial(jax.custom_vjp, nondiff_argnums=(0, 1))
def _gram(product: Callable[[Array, Array], Array], compute: Callable[[Array], Array], x: Array) -> Array:
    """`compute(x)`, which is `product(x, x)`. Its symmetry halves the gradient's work."""
    return compute(x)


_gram.defvjp(
    lambda product, compute, x: (_gram(product, compute, x), x),
    lambda product, _, x, grad: jax.vjp(partial(product, x), x)[1](grad + grad.mT),
)
