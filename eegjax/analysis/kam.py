"""This module analyses the α of the kernel attention module (Kuang and Michoski, arXiv:2208.08161, Figures 5 and 6)."""

from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
from flax.traverse_util import flatten_dict, unflatten_dict
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from eegjax.analysis.inputs import labels, per_member, signals
from eegjax.data.trials import Trials
from eegjax.decoding.decoder import Decoder, TrainedMember
from eegjax.decoding.forward import Forward
from eegjax.errors import UserError
from eegjax.training.batches import in_batches

PAPER_VALUES = tuple(step / 100 for step in range(11))


def alphas(decoder: Decoder) -> pd.DataFrame:
    """Returns KAM's learned `alpha` for each member and `head`."""
    path = _path(decoder)
    return per_member(decoder, lambda m: pd.DataFrame(enumerate(_read(m.variables, path)), columns=["head", "alpha"]))


def alpha_accuracy(decoder: Decoder, trials: Trials, values: ArrayLike = PAPER_VALUES) -> pd.DataFrame:
    """Returns the accuracy when every head's α is set to each of `values`.

    Each member and `alpha` has a row with `accuracy`, and `accuracy_<class>` for each class present.
    """
    path, x, y = _path(decoder), signals(decoder, trials), labels(decoder, trials)

    def row(member: TrainedMember, alpha: float) -> dict[str, float]:
        variables = _with(member.variables, path, np.full_like(_read(member.variables, path), alpha))
        predicted = decoder.apply.probabilities(variables, member.scaler, x)
        right = predicted.argmax(-1) == y
        by_class = {f"accuracy_{decoder.classes[label]}": right[y == label].mean() for label in np.unique(y)}
        return {"alpha": alpha, "accuracy": right.mean(), **by_class}

    return per_member(decoder, lambda member: pd.DataFrame([row(member, alpha) for alpha in _numbers(values)]))


def alpha_gradients(decoder: Decoder, trials: Trials, values: ArrayLike | None = None) -> pd.DataFrame:
    """Returns ∂logit/∂α as `gradient`, for each member, `alpha`, `trial` and `class`.

    Without `values`, it is taken at the learned α. Several heads move together, and `alpha` is their mean.
    """
    path, x, names = _path(decoder), signals(decoder, trials), list(decoder.classes)

    def table(member: TrainedMember, value: float | None) -> pd.DataFrame:
        learned = _read(member.variables, path)
        variables = member.variables if value is None else _with(member.variables, path, np.full_like(learned, value))
        slopes = partial(_slopes, decoder.apply, path, variables, member.scaler)
        where = {"trial": np.arange(len(x)).repeat(len(names)), "class": names * len(x)}
        alpha = float(learned.mean()) if value is None else value
        return pd.DataFrame({"alpha": alpha, **where, "gradient": in_batches(slopes, x).ravel()})

    chosen = [None] if values is None else _numbers(values)
    return per_member(decoder, lambda member: pd.concat([table(member, value) for value in chosen]))


def _path(decoder: Decoder) -> tuple[str, ...]:
    paths = [path for path in flatten_dict(decoder.members[0].variables) if path[0] == "params" and path[-1] == "alpha"]
    if decoder.config.model.attention != "kam" or len(paths) != 1:
        raise UserError(f"{decoder.config.model} has no α of KAM. Train a model with model.attention=kam.")
    return paths[0]


def _numbers(values: ArrayLike) -> list[float]:
    numbers = np.ravel(values)
    if not numbers.size or numbers.dtype.kind not in "fiu" or not np.isfinite(numbers).all():
        raise UserError(f"values is {values!r}. Give the values of α as numbers, such as [0, 0.05, 0.1].")
    return numbers.astype(float).tolist()


def _read(variables: Any, path: tuple[str, ...]) -> Any:
    return flatten_dict(variables)[path]


def _with(variables: Any, path: tuple[str, ...], alpha: Any) -> Any:
    return unflatten_dict(flatten_dict(variables) | {path: alpha})


@partial(jax.jit, static_argnums=(0, 1))
def _slopes(
    forward: Forward, path: tuple[str, ...], variables: Any, scaler: Any, x: Array
) -> Float[Array, "batch class"]:
    def shifted(shift: Array, trial: Array) -> Float[Array, " class"]:
        return forward.member(_with(variables, path, _read(variables, path) + shift), scaler, trial[None])[0]

    # This uses reverse mode, since layers that define their own backward pass do not support forward mode.
    return jax.vmap(jax.jacrev(shifted), in_axes=(None, 0))(np.float32(0), x)
