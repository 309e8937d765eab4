"""This op is the ELU activation."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from eegjax.ops.forms import by_form


def elu(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Returns x where it is positive, and exp(x) − 1 elsewhere."""
    return by_form(x, reference=jax.nn.elu, cpu=_by_choice, matrix=_by_bounds)


@jax.custom_jvp
def _by_choice(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Computes ELU with `exp`, which is twice as fast as `expm1`, and reads the slope off the output."""
    return jnp.where(x > 0, x, jnp.exp(x) - 1)


_by_choice.defjvps(lambda tangent, y, _: tangent * jnp.where(y > 0, 1, y + 1))


@jax.custom_jvp
def _by_bounds(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Computes ELU without a comparison, whose result a GPU would store for the gradient."""
    return jnp.maximum(x, 0) + (jnp.exp(jnp.minimum(x, 0)) - 1)


_by_bounds.defjvps(lambda tangent, _, x: tangent * jnp.exp(jnp.minimum(x, 0)))
