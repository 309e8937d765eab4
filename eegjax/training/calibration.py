"""Fine-tuning is a second, short training on a new subject's calibration trials. It starts where the first ended.

A fine-tuned member's state is that of its fine-tuning, with the state of the first training under "base".
"""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from eegjax.training.member import Member, Recipe, State, kept_variables, untrained
from eegjax.training.optimiser import init_optimiser
from eegjax.training.settings import CALIBRATION_SHARE


def fine_tuning(recipe: Recipe) -> Recipe:
    """Returns the recipe of the fine-tuning that follows a training with this recipe."""
    changes: dict[str, Any] = {"warmup_epochs": 0, "schedule": "cosine", "keep": "last", "pretrain": 0.0}
    return replace(recipe, settings=replace(recipe.settings, epochs=recipe.settings.calibration_epochs, **changes))


def calibrating(recipe: Recipe, member: Member) -> Member:
    """Returns the member as it is fine-tuned: on its calibration trials, at the fine-tuning's learning rate."""
    rate = recipe.settings.calibration_learning_rate or CALIBRATION_SHARE * member.learning_rate
    nothing = np.arange(0)
    return replace(member, train=member.calibration, validation=nothing, pretrain=nothing, learning_rate=rate)


def before_fine_tuning(recipe: Recipe, base: State) -> State:
    """Returns the state that fine-tuning starts from: the kept weights of `base`, with a fresh optimiser."""
    variables = kept_variables(base)
    moments = jax.device_get(_init_optimiser(recipe.own.optimizer, variables["params"]))
    state = untrained(fine_tuning(recipe).settings, variables, base["scaler"], moments, validates=False)
    return state | {"failed_epoch": base["failed_epoch"], "base": base}


_init_optimiser = partial(jax.jit, static_argnums=0)(init_optimiser)


def base_of(state: State) -> State:
    """Returns the state of the first training, whether or not the member has been fine-tuned."""
    return state.get("base", state)


def epochs_done(state: State) -> int:
    """Counts the member's epochs so far, in both trainings."""
    return int(state["epoch"]) + (int(state["base"]["epoch"]) if "base" in state else 0)


def failed_epoch(state: State) -> int | None:
    """Returns the epoch in which the member diverged, counted from 1 through both trainings, or None if it did not."""
    if not state["failed_epoch"]:
        return None
    return int(base_of(state)["failed_epoch"] or state["base"]["epoch"] + state["failed_epoch"])


def whole_history(state: State) -> dict[str, Float[np.ndarray, " _epoch"]]:
    """Returns the curves of both trainings, joined.

    Fine-tuning is not validated, so the validation curves end in NaN.
    """
    if "base" not in state:
        return state["history"]
    own, gap = state["history"], np.full_like(state["history"]["loss"], np.nan)
    return {name: np.concatenate([curve, own.get(name, gap)]) for name, curve in state["base"]["history"].items()}
