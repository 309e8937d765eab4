"""From preprocessed trials to probabilities: the one path for a run's scores, decoders, analyses and exports."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from eegjax.errors import UserError
from eegjax.layers.mode import EVALUATE, Mode
from eegjax.memory import require_memory
from eegjax.training.placement import shareable_empty
from eegjax.training.scaler import Scaler, scale

_BATCH = 32


def logits(
    model: Any,
    kind: str,
    variables: Any,
    scaler: Scaler,
    x: Float[Array, "batch channel time"],
    mode: Mode = EVALUATE,
    **apply: Any,
) -> Any:
    """At full precision, so that every device gives the stored probabilities. `apply` goes to Flax."""
    with jax.default_matmul_precision("highest"):
        return model.apply(variables, scale(kind, scaler, model.transform(x)), mode, method="classify", **apply)


@partial(jax.jit, static_argnums=(0, 1))
def _softmax(model: Any, kind: str, variables: Any, scaler: Scaler, x: Array) -> Float[Array, "batch class"]:
    return jax.nn.softmax(logits(model, kind, variables, scaler, x))


def probabilities(
    model: Any, kind: str, variables: Any, scaler: Scaler, x: Float[np.ndarray, "trial channel time"]
) -> Float[np.ndarray, "trial class"]:
    return in_batches(partial(_softmax, model, kind, variables, scaler), x)


def transformed(model: Any, x: Float[np.ndarray, "trial channel time"]) -> Float[np.ndarray, "trial row time"]:
    """All trials after the model's fixed transform."""
    if not model.defines("transform"):
        return x
    needed = len(x) * jax.eval_shape(model.transform, x[:1]).size * x.itemsize
    remedy = "Use fewer data.subjects at a time, fewer data.channels or a lower preprocess.sfreq."
    require_memory(needed, "After the model's filter bank the trials", remedy)
    return in_batches(partial(_transform, model), x)


@partial(jax.jit, static_argnums=0)
def _transform(model: Any, x: Array) -> Array:
    return model.transform(x)


def in_batches(function: Callable[[Any], Any], x: Float[np.ndarray, "trial ..."]) -> np.ndarray:
    """`function` of each trial. It is only ever given one trial or a full batch, so it compiles at most twice."""
    size = 1 if len(x) == 1 else _BATCH
    results = None
    for start in range(0, len(x), size):
        result = np.asarray(function(x.take(np.arange(start, start + size), axis=0, mode="clip")))
        if results is None:
            results = shareable_empty((len(x), *result.shape[1:]), result.dtype)
        results[start : start + size] = result[: len(x) - start]
    if results is None:
        raise UserError("There are no trials to work on. Give at least one.")
    return results
