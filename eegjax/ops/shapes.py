"""This module names the array shapes that ops share, and computes the length of a sliding window's output."""

import jax.numpy as jnp
from jaxtyping import Array, Float

Signals = Float[Array, "batch electrode time"]
Maps = Float[Array, "batch map time"]
NewMaps = Float[Array, "batch new_map new_time"]  # beside `Maps` in a signature, where the two may differ in size
PerMap = Float[Array, " map"]
#: This mask is 1 for each real trial of a batch, and 0 for each place that only pads it.
Real = Float[Array, " batch"]


class WindowTooShort(ValueError):
    """A kernel or pool is longer than its input."""


def output_length(n_samples: int, size: int, stride: int = 1) -> int:
    """Returns how many windows of `size` samples fit, one every `stride`. Raises `WindowTooShort` if none does."""
    if n_samples < size:
        raise WindowTooShort(f"{n_samples} samples reach a layer that spans {size}: the window is too short.")
    return (n_samples - size) // stride + 1


def statistics_dtype(x: Array) -> jnp.dtype:
    """Returns the type to sum `x` in: its own, but at least float32."""
    return jnp.promote_types(x.dtype, jnp.float32)
