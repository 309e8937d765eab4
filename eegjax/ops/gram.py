"""These ops compute Gram matrices, whose symmetry halves the work of their gradients."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from eegjax.ops import tiles
from eegjax.ops.forms import by_form
from eegjax.ops.shapes import Signals
from eegjax.ops.tile_loop import map_tiles

Rows = Float[Array, "*rows electrode time"]
Means = Float[Array, "*rows electrode"]
Pairs = Float[Array, "*rows electrode electrode"]


def electrode_covariance(x: Rows) -> tuple[Means, Pairs]:
    """Returns each electrode's mean over time, and the covariance of each pair of electrodes."""
    means = x.mean(-1)
    cpu, matrix = (partial(_with_own_gradient, compute) for compute in (_in_tiles, _centred_products))
    return means, by_form(x, means, reference=_centred_products, cpu=cpu, matrix=matrix) / x.shape[-1]


def _centred_products(x: Rows, means: Means) -> Pairs:
    centred = x - means[..., None]
    return centred @ centred.mT


def _in_tiles(x: Rows, means: Means) -> Pairs:
    """Computes the products a few trials at a time, so that a CPU's centred copy of the signal fits its cache."""
    n_electrodes, n_samples = x.shape[-2:]
    most = tiles.CPU_TILE_BYTES // (n_electrodes * n_samples * x.dtype.itemsize)
    shape = -1, tiles.tile_size(means.size // n_electrodes, most), n_electrodes
    products = map_tiles(
        lambda _, *tile: _centred_products(*tile), (), x.reshape(*shape, n_samples), means.reshape(shape)
    )
    return products.reshape(*means.shape, -1)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _with_own_gradient(compute: Callable[[Array, Array], Array], x: Rows, means: Means) -> Pairs:
    return compute(x, means)


def _backward(_: Callable[[Array, Array], Array], saved: tuple[Array, Array], grad: Pairs) -> tuple[Rows, Means]:
    """Returns the gradients by `x` and by the means.

    The means' part goes through their own gradient, so no copy is kept.
    """
    (x, means), symmetric = saved, grad + grad.mT
    return symmetric @ x, -x.shape[-1] * (symmetric * means[..., None, :]).sum(-1)


_with_own_gradient.defvjp(lambda compute, *inputs: (_with_own_gradient(compute, *inputs), inputs), _backward)


@jax.custom_vjp
def time_gram(x: Signals) -> Float[Array, "time time"]:
    """Returns the product of each pair of samples, summed over trials and electrodes."""
    return jnp.einsum("bet,beu->tu", x, x)


time_gram.defvjp(lambda x: (time_gram(x), x), lambda x, grad: (x @ (grad + grad.T),))
