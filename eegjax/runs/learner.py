"""Builds a config's model for its trials, and chooses its learner. No other code asks which kind of model it is."""

from dataclasses import replace
from typing import Any

import numpy as np

from eegjax.config.schema import Config
from eegjax.data.trials import Trials, is_study_of_people
from eegjax.errors import UserError
from eegjax.models.estimator import Estimator
from eegjax.models.shapes import least_samples, variable_shapes
from eegjax.ops.shapes import WindowTooShort
from eegjax.search.blend import Blend
from eegjax.search.learner import SearchLearner
from eegjax.splits.independence import find_units
from eegjax.splits.people import evenly_drawn
from eegjax.training.learners.base import Checkpointer, Job, Learner
from eegjax.training.learners.choice import model_learner
from eegjax.training.learners.members import inputs_of
from eegjax.training.member import Member, MemberName, Recipe
from eegjax.training.scaler import Scaler
from eegjax.training.settings import TrainSettings
from eegjax.training.user_functions import own_parts


def make_learner(config: Config, trials: Trials) -> Learner:
    """Returns the learner for this config's model, built for these trials."""
    model, (_, n_channels, n_samples) = config.model.create(len(trials.classes), trials.sfreq), trials.X.shape
    recipe = Recipe(
        model, _train_settings(config, trials), config.preprocess.scale, n_channels, own_parts(config.train)
    )
    if isinstance(model, Estimator):
        return _estimator_learner(recipe)
    shapes = _shapes(config, model, trials)
    if config.train.segments > n_samples:
        raise UserError(f"train.segments is {config.train.segments}, but trials have {n_samples} samples. Lower it.")
    return SearchLearner.of(config, recipe, trials) if isinstance(model, Blend) else model_learner(recipe, shapes)


def refitted(config: Config, model: Estimator, train: Trials, name: MemberName, cohort: int) -> tuple[Any, Scaler]:
    """Fits an estimator again to a member's training trials, and returns its variables and scaler."""
    learner = _estimator_learner(
        Recipe(model, _train_settings(config, train), config.preprocess.scale, train.X.shape[1])
    )
    rows, units = np.arange(len(train)), find_units(train)
    rows = evenly_drawn(rows, units.numbers) if is_study_of_people(train) else rows
    member = Member(name[0], name[1], name[2], rows, np.arange(0), 0.0, cohort=cohort)
    job = Job(learner, [member], train, train.y, units, config.preprocess, Checkpointer())
    return learner.fit(job, member, *inputs_of([job]))


def _train_settings(config: Config, trials: Trials) -> TrainSettings:
    """A study of people always balances its classes, or a fold that tests more of one would lean to the other."""
    balances = config.train.class_weight == "auto" and is_study_of_people(trials)
    return replace(config.train, class_weight="balanced") if balances else config.train


def _estimator_learner(recipe: Recipe) -> Any:
    from eegjax.training.learners.estimator import EstimatorLearner  # importing scikit-learn would delay other runs

    return EstimatorLearner(recipe, {})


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
