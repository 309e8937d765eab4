"""This module runs a function over any number of trials, in batches of one size."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, Shaped

from eegjax.errors import UserError
from eegjax.layers.scaling import detrended
from eegjax.memory import require_memory
from eegjax.training.placement import shareable_empty

_BATCH = 32


def transformed(
    model: Any, x: Float[np.ndarray, "trial channel time"], detrend: bool = False
) -> Float[np.ndarray, "trial row step"]:
    """Returns all trials after any detrending and the model's fixed transform."""
    if not detrend and not model.defines("transform"):
        return x
    needed = len(x) * jax.eval_shape(model.transform, x[:1]).size * x.itemsize
    remedy = "Use fewer data.subjects at a time, fewer data.channels or a lower preprocess.sfreq."
    step = "the model's filter bank" if model.defines("transform") else "detrending"
    require_memory(needed, f"After {step} the trials", remedy)
    return in_batches(partial(transformed_batch, model, detrend), x)


@partial(jax.jit, static_argnums=(0, 1))
def transformed_batch(model: Any, detrend: bool, x: Array) -> Array:
    """Applies any detrending and the model's fixed transform to one batch."""
    return model.transform(detrended(x) if detrend else x)


def in_batches(function: Callable[[Any], Any], x: Shaped[np.ndarray, "trial ..."]) -> Any:
    """Applies `function` to `x` batch by batch, and returns the joined results, as an array or a tree of arrays.

    Batches are padded to one size, except for a single trial, so a jitted function compiles for two shapes at most.
    """
    if not len(x):
        raise UserError("There are no trials to work on. Give at least one.")
    size = 1 if len(x) == 1 else _BATCH
    results: list[np.ndarray] = []
    for start in range(0, len(x), size):
        parts, structure = jax.tree.flatten(function(x.take(np.arange(start, start + size), axis=0, mode="clip")))
        results = results or [shareable_empty((len(x), *part.shape[1:]), part.dtype) for part in parts]
        for result, part in zip(results, parts, strict=True):
            result[start : start + size] = np.asarray(part)[: len(x) - start]
    return jax.tree.unflatten(structure, results)
