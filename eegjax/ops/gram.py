"""Gram matrices. Their symmetry halves the work of their gradients."""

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
#: Each electrode's mean over time, and the covariance of each pair.
Covariance = tuple[Float[Array, "*rows electrode"], Float[Array, "*rows electrode electrode"]]


def electrode_covariance(x: Rows) -> Covariance:
    return by_form(
        x,
        reference=_covariance,
        cpu=partial(_with_own_gradient, _in_tiles),
        matrix=partial(_with_own_gradient, _covariance),
    )


def _covariance(x: Rows) -> Covariance:
    means = x.mean(-1)
    centred = x - means[..., None]
    return means, centred @ centred.mT / x.shape[-1]


def _in_tiles(x: Rows) -> Covariance:
    """A CPU copies the centred signal, which therefore must not outgrow the cache."""
    rows = x.reshape(-1, *x.shape[-2:])
    size = tiles.tile_size(len(rows), tiles.CPU_TILE_BYTES // (rows[0].size * x.dtype.itemsize))
    means, covariances = map_tiles(lambda _, tile: _covariance(tile), (), rows.reshape(-1, size, *x.shape[-2:]))
    return means.reshape(x.shape[:-1]), covariances.reshape(*x.shape[:-1], -1)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _with_own_gradient(compute: Callable[[Array], Covariance], x: Rows) -> Covariance:
    return compute(x)


def _forward(compute: Callable[[Array], Covariance], x: Rows) -> tuple[Covariance, tuple[Array, Array]]:
    means, covariances = _with_own_gradient(compute, x)
    return (means, covariances), (x, means)


def _backward(_: Callable[[Array], Covariance], saved: tuple[Array, Array], grads: Covariance) -> tuple[Array]:
    (x, means), (by_means, by_covariances) = saved, grads
    symmetric = (by_covariances + by_covariances.mT) / x.shape[-1]
    return (symmetric @ x + (by_means / x.shape[-1] - (symmetric * means[..., None, :]).sum(-1))[..., None],)


_with_own_gradient.defvjp(_forward, _backward)


@jax.custom_vjp
def time_gram(x: Signals) -> Float[Array, "time time"]:
    """The products of each pair of samples, summed over trials and electrodes."""
    return jnp.einsum("bet,beu->tu", x, x)


time_gram.defvjp(lambda x: (time_gram(x), x), lambda x, grad: (x @ (grad + grad.T),))
