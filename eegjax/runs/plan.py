"""Everything about a run that can be known, and refused, before compiling."""

import bisect
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import jax
import numpy as np

from eegjax.config.schema import Config
from eegjax.data.load import load_trials
from eegjax.data.splits import Split, leak_notes, make_splits
from eegjax.data.trials import Trials
from eegjax.errors import UserError
from eegjax.layers.sliding import WindowTooShort
from eegjax.training.member import Member, Recipe


@dataclass(frozen=True, eq=False)
class Plan:
    config: Config
    trials: Trials
    splits: list[Split]
    recipe: Recipe
    n_params: int
    #: What every result of this run must say.
    notes: list[str]

    @cached_property
    def members(self) -> dict[Member, Split]:
        train = self.config.train
        rates = train.learning_rate, train.weight_decay
        return {
            Member(split.subject, seed, split.fold, split.train, split.validation, *rates): split
            for split in sorted(self.splits, key=lambda split: self.trials.subjects.index(split.subject))
            for seed in self.config.seeds
        }


def make_plan(config: Config, trials: Trials | None = None) -> Plan:
    if config.data.path:  # the run folder must find the data again from any directory
        config = replace(config, data=replace(config.data, path=str(Path(config.data.path).expanduser().absolute())))
    if trials is None:
        trials = load_trials(config.data, config.preprocess)
    splits = make_splits(trials, config.split)
    recipe, n_params = make_recipe(config, trials)
    notes = [*trials.notes, *leak_notes(trials, splits), *recipe_notes(config, recipe)]
    return Plan(config, trials, splits, recipe, n_params, notes)


def make_recipe(config: Config, trials: Trials) -> tuple[Recipe, int]:
    """With the number of trainable parameters."""
    model = config.model.create(len(trials.classes), trials.sfreq)
    _, n_channels, n_samples = trials.X.shape
    try:
        shapes = variable_shapes(model, n_channels, n_samples)
    except WindowTooShort:
        least = least_samples(model, n_channels, n_samples)
        raise UserError(
            f"The window is too short for {config.model}: the trials have {n_samples} samples, and it needs at least "
            f"{least} ({least / trials.sfreq:.2f} s at {trials.sfreq:g} Hz). Lengthen data.window, raise "
            "preprocess.sfreq, or choose another model.name."
        ) from None
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        if isinstance(error, UserError):
            raise
        options = ", ".join(f"model.{option}={value}" for option, value in config.model.options)
        raise UserError(
            f"{config.model} cannot be built for {n_channels} channels × {n_samples} samples: "
            f"{type(error).__name__}: {str(error).rstrip('.')}. Check its options: {options}."
        ) from error
    if config.train.segments > n_samples:
        raise UserError(f"train.segments is {config.train.segments}, but trials have {n_samples} samples. Lower it.")
    n_params = sum(leaf.size for leaf in jax.tree.leaves(shapes.get("params", {})))
    return Recipe(model, config.train, config.preprocess.scale, n_channels), n_params


def variable_shapes(model: Any, n_channels: int, n_samples: int) -> dict[str, Any]:
    key = jax.eval_shape(jax.random.key, 0)
    return jax.eval_shape(model.init, key, jax.ShapeDtypeStruct((1, n_channels, n_samples), np.float32))


def least_samples(model: Any, n_channels: int, too_few: int = 1) -> int:
    def fits(n_samples: int) -> bool:
        try:
            variable_shapes(model, n_channels, n_samples)
        except WindowTooShort:
            return False
        return True

    enough = 2 * too_few
    while not fits(enough):
        too_few, enough = enough, 2 * enough
    return bisect.bisect_left(range(enough), True, lo=too_few, key=fits)


def recipe_notes(config: Config, recipe: Recipe) -> list[str]:
    notes, model, train = [], recipe.model, config.train
    if model.designed_for and abs(model.sfreq / model.designed_for - 1) > 0.05:
        notes.append(
            f"The default kernel lengths of {config.model.name} were chosen for {model.designed_for:g} Hz, and these "
            f"trials are at {model.sfreq:g} Hz. preprocess.sfreq={model.designed_for:g} resamples them."
        )
    if train.warmup_epochs >= train.epochs:
        notes.append(
            f"The warm-up of {train.warmup_epochs} epochs outlasts the run's {train.epochs}, so the learning rate "
            "never reaches its peak. Lower train.warmup_epochs."
        )
    return notes
