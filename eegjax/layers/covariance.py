"""These functions turn trials into covariance matrices, and map those into a tangent space."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from eegjax.ops.shapes import output_length, statistics_dtype

Square = Float[Array, "*matrices row row"]


def log_covariances(
    x: Float[Array, "batch row time"], whiteners: Float[Array, "point row row"]
) -> Float[Array, "batch point row row"]:
    """Returns log(W C Wᵀ) for each whitener W, where C is a trial's covariance with OAS shrinkage.

    A trial that is flat throughout has no such logarithm. It gets zeros, which favour no whitener.
    """
    n_samples = x.shape[-1]
    output_length(n_samples, 2)
    x = x.astype(statistics_dtype(x))
    x = x - x[..., :1]  # which leaves a flat row exactly zero, whatever its offset
    x = x - x.mean(-1, keepdims=True)
    power = jnp.square(x).mean((1, 2), keepdims=True)
    flat = power == 0
    unit = x * jax.lax.rsqrt(jnp.where(flat, 1, power))
    shrinkage = oas_shrinkage(unit @ unit.mT / n_samples, n_samples)[:, None, None, None]

    # Whitening the signals and not C keeps its small eigenvalues, which float32 would lose beside the large ones.
    whitened = whiteners[None] @ x[:, None]
    target = power[:, None] * (whiteners @ whiteners.mT)[None]
    shrunk = (1 - shrinkage) * (whitened @ whitened.mT) / n_samples + shrinkage * target
    return matrix_log(jnp.where(flat[:, None], jnp.eye(x.shape[1], dtype=x.dtype), shrunk))


def upper_triangle(matrices: Float[Any, "*matrices row row"]) -> Float[Any, "*matrices entry"]:
    """Flattens the upper triangle of each symmetric matrix into a vector of the same norm as the matrix."""
    rows, columns = np.triu_indices(matrices.shape[-1])
    weights = np.where(rows == columns, 1, np.sqrt(2)).astype(matrices.dtype)
    return matrices[..., rows, columns] * np.expand_dims(weights, tuple(range(matrices.ndim - 2)))


def oas_shrinkage(covariances: Float[Any, "batch row row"], n_samples: int) -> Float[Any, " batch"]:
    """Returns each trial's OAS shrinkage (Chen et al., IEEE Trans. Signal Process. 2010), as scikit-learn computes it.

    The covariances must have a mean variance of one. It takes NumPy or JAX.
    """
    xp, n_rows = covariances.__array_namespace__(), covariances.shape[-1]
    spread = xp.square(covariances - xp.eye(n_rows, dtype=covariances.dtype)[None]).mean((1, 2))
    numerator = spread + 1 / n_rows + 1
    return numerator / xp.maximum((n_samples + 1) * spread, numerator)


@jax.custom_jvp
def matrix_log(matrices: Square) -> Square:
    """Returns the logarithm of symmetric positive definite matrices.

    Its derivative stays finite at equal eigenvalues.
    """
    values, vectors = _spectrum(matrices)
    return (vectors * jnp.log(values)[..., None, :]) @ vectors.mT


@matrix_log.defjvp
def _matrix_log_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """Scales entry (i, j) in the eigenbasis by (log λᵢ − log λⱼ) / (λᵢ − λⱼ), after Daleckii and Krein."""
    values, vectors = _spectrum(*primals)
    rows, columns = values[..., :, None], values[..., None, :]
    smaller = jnp.minimum(rows, columns)
    gap = abs(rows - columns) / smaller
    slopes = jnp.where(gap > 0, jnp.log1p(gap) / jnp.where(gap > 0, gap, 1), 1) / smaller
    return matrix_log(*primals), vectors @ (slopes * (vectors.mT @ tangents[0] @ vectors)) @ vectors.mT


def _spectrum(matrices: Square) -> tuple[Float[Array, "*matrices row"], Square]:
    """Returns eigenvalues and eigenvectors.

    It floors the values, which rounding can take to zero or below in a trial with an artefact.
    """
    values, vectors = jnp.linalg.eigh(matrices)
    return jnp.maximum(values, 0.01 * jnp.finfo(values.dtype).eps * values[..., -1:]), vectors
