"""Computes the matrix logarithm by products alone, as ONNX has no eigendecomposition."""

import math

import jax.numpy as jnp
import numpy as np

from eegjax.layers.covariance import Square

_TERMS, _SQUARINGS = 5, 55
#: The first t of the sum. It is so small that `_TERMS` terms of the exponential's series suffice.
_FIRST = 2.0**-5


def log_by_products(matrices: Square) -> Square:
    """Returns the logarithm of symmetric positive definite matrices. It needs JAX's 64-bit mode.

    It takes Frullani's integral log λ = ∫ (exp(−t) − exp(−λt)) dt / t by the trapezoid rule at t, 2t, 4t and so on, so
    that each matrix exponential is the square of the one before. The terms below the first t sum to a power series.
    The rule is exact to about 1e-6. Where the sum ends, it floors the eigenvalues, at about 1e-7 of the largest.
    """
    a, identity = matrices.astype(np.float64), np.eye(matrices.shape[-1])
    a = (a + a.mT) * 0.5
    a = a @ a  # Rounding can make an eigenvalue negative, whose exponential would overflow.
    norm = jnp.sqrt(jnp.square(a).sum((-2, -1), keepdims=True))
    a = a * (-_FIRST / norm)
    total, term, exponential, of_one = jnp.zeros(()), identity, identity, 0.0
    for n in range(1, _TERMS + 1):
        term = term @ a / n
        exponential, total = exponential + term, total + term / (2**n - 1)
        of_one += (-_FIRST) ** n / math.factorial(n) / (2**n - 1)
    for k in range(_SQUARINGS):
        exponential, total = exponential @ exponential, total + exponential
        of_one += math.exp(-_FIRST * 2**k)
    return ((jnp.log(norm) * identity + (of_one * identity - total) * math.log(2)) / 2).astype(matrices.dtype)
