"""These ops pad the ends of a signal with zeros."""

from typing import Literal

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from eegjax.ops.cpu.passes import pad_by_copy
from eegjax.ops.forms import by_form

#: "same" puts an odd zero on the right; "half" pads ⌊span/2⌋ on both sides, so an even kernel adds a sample.
Padding = Literal["valid", "same", "half", "causal"]


def widths(span: int, padding: Padding) -> tuple[int, int]:
    """Returns how many zeros this padding puts before and after a signal, for a kernel that spans `span` samples."""
    half = span // 2
    return {"valid": (0, 0), "same": (span - 1 - half, half), "half": (half, half), "causal": (span - 1, 0)}[padding]


def pad_for(x: Float[Array, "*rows time"], span: int, padding: Padding) -> Float[Array, "*rows padded"]:
    """Pads the last axis for a kernel that spans `span` samples."""
    return pad_time(x, *widths(span, padding))


def pad_time(x: Float[Array, "*rows time"], before: int, after: int) -> Float[Array, "*rows padded"]:
    """Adds zeros before and after the last axis. A negative count cuts samples off."""

    def pad(x: Array) -> Array:
        return lax.pad(x, jnp.zeros((), x.dtype), [(0, 0, 0)] * (x.ndim - 1) + [(before, after, 0)])

    if x.shape[-1] < 100 or min(before, after) < 0 or not before + after:
        return pad(x)
    return by_form(x, reference=pad, cpu=lambda x: pad_by_copy(x, before, after))
