"""This op sums a signal's windows by one matrix product."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float


def window_sums(x: Float[Array, "*rows time"], size: int, stride: int, length: int) -> Float[Array, "*rows length"]:
    """Returns the sums of `length` windows of `size` samples, one every `stride` samples."""
    return x @ membership(x, size, stride, length)


def membership(x: Float[Array, "*rows time"], size: int, stride: int, length: int) -> Float[Array, "time length"]:
    """Returns a matrix that is 1 where a sample lies in a window."""
    offset = np.arange(x.shape[-1])[:, None] - stride * np.arange(length)
    return jnp.asarray((offset >= 0) & (offset < size), x.dtype)
