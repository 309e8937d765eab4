"""Chooses the learner of a single model."""

from typing import Any

import jax

from eegjax.training.learners.base import ModelLearner
from eegjax.training.learners.closed_form import ClosedFormLearner
from eegjax.training.learners.gradient import GradientLearner
from eegjax.training.member import Recipe


def model_learner(recipe: Recipe, shapes: dict[str, Any]) -> ModelLearner:
    """A model with trainable parameters is trained by gradient descent, and any other is fitted in closed form."""
    has_parameters = any(leaf.size for leaf in jax.tree.leaves(shapes.get("params", {})))
    return (GradientLearner if has_parameters else ClosedFormLearner)(recipe, shapes)
