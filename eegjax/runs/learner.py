"""Builds a config's model for its trials, and chooses its learner. No other code asks which kind of model it is."""

from dataclasses import replace
from typing import Any

from eegjax.config.schema import Config
from eegjax.data.trials import Trials, is_study_of_people
from eegjax.errors import UserError
from eegjax.models.shapes import least_samples, variable_shapes
from eegjax.ops.shapes import WindowTooShort
from eegjax.search.blend import Blend
from eegjax.search.learner import SearchLearner
from eegjax.training.learners.base import Learner
from eegjax.training.learners.choice import model_learner
from eegjax.training.member import Recipe
from eegjax.training.user_functions import own_parts


def make_learner(config: Config, trials: Trials) -> Learner:
    """Returns the learner for this config's model, built for these trials."""
    model, (_, n_channels, n_samples) = config.model.create(len(trials.classes), trials.sfreq), trials.X.shape
    shapes = _shapes(config, model, trials)
    if config.train.segments > n_samples:
        raise UserError(f"train.segments is {config.train.segments}, but trials have {n_samples} samples. Lower it.")
    train = config.train
    if train.class_weight == "auto" and is_study_of_people(trials):
        # Else a fold that tests more of one class would lean to the other, and the folds could not be pooled.
        train = replace(train, class_weight="balanced")
    recipe = Recipe(model, train, config.preprocess.scale, n_channels, own_parts(config.train))
    return SearchLearner.of(config, recipe, trials) if isinstance(model, Blend) else model_learner(recipe, shapes)


def _shapes(config: Config, model: Any, trials: Trials) -> dict[str, Any]:
    """Returns the shapes of the model's variables, or says why it cannot be built for these trials."""
    _, n_channels, n_samples = trials.X.shape
    try:
        return variable_shapes(model, n_channels, n_samples)
    except WindowTooShort:
        least = least_samples(model, n_channels, n_samples)
        needed = f"at least {least} ({least / trials.sfreq:.2f} s at {trials.sfreq:g} Hz)" if least else "far more"
        changed = [f"model.{option}" for option, value in config.model.changed_options]
        raise UserError(
            f"The window is too short for {config.model}: the trials have {n_samples} samples, and it needs {needed}. "
            f"Lengthen data.window, raise preprocess.sfreq, or change {' or '.join([*changed, 'model.name'])}."
        ) from None
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        if isinstance(error, UserError):
            raise
        options = ", ".join(f"model.{option}={value}" for option, value in config.model.options)
        raise UserError(
            f"{config.model} cannot be built for {n_channels} channels × {n_samples} samples: "
            f"{type(error).__name__}: {str(error).rstrip('.')}. Check its options: {options}."
        ) from error
