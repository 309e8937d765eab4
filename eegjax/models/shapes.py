"""This module finds a model's variable shapes and shortest window by tracing it, without computing."""

import bisect
from typing import Any

import jax
import numpy as np

from eegjax.ops.shapes import WindowTooShort

_LONGEST = 100_000


def variable_shapes(model: Any, n_channels: int, n_samples: int) -> dict[str, Any]:
    """Returns the shapes of the model's variables for trials of this size."""
    key = jax.eval_shape(jax.random.key, 0)
    return jax.eval_shape(model.init, key, jax.ShapeDtypeStruct((1, n_channels, n_samples), np.float32))


def least_samples(model: Any, n_channels: int, too_few: int = 1) -> int | None:
    """Returns the shortest window that the model takes, or None if none of a sane length does.

    `too_few` is known to fail.
    """

    def fits(n_samples: int) -> bool:
        try:
            variable_shapes(model, n_channels, n_samples)
        except WindowTooShort:
            return False
        return True

    enough = 2 * max(too_few, 1)
    while not fits(enough):
        if enough > _LONGEST:
            return None
        too_few, enough = enough, 2 * enough
    return bisect.bisect_left(range(enough), True, lo=too_few, key=fits)
