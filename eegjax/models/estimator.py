"""This module lets a scikit-learn estimator stand among the models, and reads probabilities from a fitted one."""

import re
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Float, Int
from scipy.special import softmax

from eegjax.errors import UserError
from eegjax.layers.mode import Mode
from eegjax.models.network import Logits, Network, Rows

#: The first of these methods that an estimator has gives its output.
_OUTPUTS = ("predict_proba", "decision_function", "predict")


class Estimator(Network):
    """Holds an unfitted scikit-learn estimator, of which each member fits a clone. It has no options."""

    unfitted: ClassVar[Any]
    designed_for = None
    refused_keys = ("train.start_from",)

    def classify(self, x: Rows, mode: Mode) -> Logits:
        raise self.refusal()

    def refusal(self) -> UserError:
        return UserError(
            f"'{type(self).__name__}' is a scikit-learn estimator, which JAX can neither trace, analyse nor export. "
            "Use its decoder's predict, predict_proba or stream."
        )


def as_model(name: str, estimator: Any) -> type[Estimator]:
    """Returns a model that holds a copy of the estimator, so that later changes to the original do not reach it."""
    from sklearn.base import clone  # takes half a second, which other runs need not spend

    try:
        unfitted = clone(estimator)
    except (AttributeError, RuntimeError, TypeError) as error:
        raise UserError(f"'{name}' must be a scikit-learn estimator, such as a pipeline. {error}") from None
    if not hasattr(unfitted, "fit") or not output_of(unfitted):
        raise UserError(f"'{name}' must have fit, and one of {', '.join(_OUTPUTS)}. End it with a classifier.")
    return type(name, (Estimator,), {"unfitted": unfitted, "__module__": __name__})


def output_of(estimator: Any) -> str | None:
    return next((method for method in _OUTPUTS if hasattr(estimator, method)), None)


def as_text(value: object) -> str:
    """Returns the `repr` in one line, without the addresses that differ from one process to the next."""
    return re.sub(r" at 0x\w+", "", " ".join(repr(value).split()))


def probabilities(
    fitted: Any, seen: Int[np.ndarray, " seen"], n_classes: int, x: Float[np.ndarray, "trial channel time"]
) -> Float[np.ndarray, "trial class"]:
    """Returns a fitted estimator's output as probabilities. A class that it has not `seen` in training gets none."""
    output = str(output_of(fitted))
    values = np.asarray(getattr(fitted, output)(x), float)
    if output == "predict":
        if values.shape != (len(x),) or not np.isin(values, range(n_classes)).all():
            raise ValueError(f"predict must give each trial's class, as a number from 0 to {n_classes - 1}")
        return np.eye(n_classes)[values.astype(int)]
    if output == "decision_function" and values.shape == (len(x),):
        values = np.c_[np.zeros(len(x)), values]
    if values.shape not in ((len(x), len(seen)), (len(x), n_classes)):
        raise ValueError(f"{output} gave the shape {values.shape} for {len(x)} trials of {len(seen)} classes")
    # The predict_proba of some PyTorch wrappers gives logits.
    if output == "decision_function" or (values < 0).any() or (abs(values.sum(1) - 1) > 1e-3).any():
        values = softmax(values, axis=1)
    columns = getattr(fitted, "classes_", seen)
    found = np.zeros((len(x), n_classes))
    found[:, np.asarray(columns, int) if len(columns) == values.shape[1] else slice(None)] = values
    return found
