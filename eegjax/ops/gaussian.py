"""This op mixes tokens by a Gaussian kernel of their distances."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from eegjax.ops.forms import by_form
from eegjax.ops.rows import rowwise

Tokens = Float[Array, "batch feature token"]
Pairs = Float[Array, "batch token token"]

#: A negative α makes the kernel grow with distance; without a cap, one artefact would overflow it.
MAX_EXPONENT = 20.0


def gaussian_mix(x: Tokens, alpha: Float[Array, ""]) -> Tokens:
    """Replaces each token by the sum of all tokens, weighted by `gaussian_kernel`."""
    return rowwise(lambda alpha, x: x @ gaussian_kernel(x, alpha), x, row_size=x.shape[-1] ** 2, weights=(alpha,))


def gaussian_kernel(x: Tokens, alpha: Float[Array, ""]) -> Pairs:
    """Returns exp(−α ‖xᵢ − xⱼ‖²) for each pair of tokens."""
    x = x - x.mean(-1, keepdims=True)  # keeps the distances, and the terms that cancel in them small
    return by_form(x, alpha, reference=_from_distances, matrix=_from_one_product)


def _from_distances(x: Tokens, alpha: Float[Array, ""]) -> Pairs:
    squares = (x**2).sum(1)
    distance = jnp.maximum(squares[:, :, None] + squares[:, None] - 2 * x.mT @ x, 0)
    distance = jnp.where(jnp.eye(x.shape[-1], dtype=bool), 0, distance)
    return jnp.exp(jnp.minimum(-alpha * distance, MAX_EXPONENT))


def _from_one_product(x: Tokens, alpha: Float[Array, ""]) -> Pairs:
    """Computes the kernel by one product, with the squares and α as features, which spares the gradient a pass."""
    squares = (x**2).sum(1, keepdims=True)
    left = jnp.concatenate([x, squares, jnp.ones_like(squares)], axis=1)
    right = jnp.concatenate([-2 * x, jnp.ones_like(squares), squares], axis=1)
    return _capped_exp(jnp.where(jnp.eye(x.shape[-1], dtype=bool), 0, left.mT @ (-alpha * right)))


@jax.custom_jvp
def _capped_exp(exponent: Pairs) -> Pairs:
    """Returns exp(min(exponent, MAX_EXPONENT)). Its slope is read off the output, which is stored anyway."""
    return jnp.minimum(jnp.exp(exponent), jnp.exp(jnp.asarray(MAX_EXPONENT, exponent.dtype)))


_capped_exp.defjvps(lambda tangent, y, _: tangent * jnp.where(y < jnp.exp(jnp.asarray(MAX_EXPONENT, y.dtype)), y, 0))
