"""This is the base of the models that fit a logistic regression to fixed features, on the host."""

from typing import Any

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from eegjax.models.classical.riemann import among_seen, seen_classes
from eegjax.models.network import Logits, Network


class Regression(Network):
    """Fits a logistic regression. A subclass defines `fit_features`, and ends its `classify` with `regressed`."""

    #: The weight of the L2 penalty, which is 1 / C in scikit-learn.
    penalty: float = 1.0

    designed_for = None

    @nn.nowrap
    def fit_features(
        self, x: Float[np.ndarray, "trial row time"], y: Int[np.ndarray, " trial"]
    ) -> tuple[dict[str, Any], Float[np.ndarray, "trial feature"]]:
        """Returns the fitted variables that `classify` needs to compute features, and the features of these trials."""
        raise NotImplementedError

    @nn.nowrap
    def fit(self, x: Float[np.ndarray, "trial row time"], y: Int[np.ndarray, " trial"]) -> dict[str, Any]:
        return self._regress(x, y, class_weight=None)

    @nn.nowrap
    def fit_balanced(self, x: Float[np.ndarray, "trial row time"], y: Int[np.ndarray, " trial"]) -> dict[str, Any]:
        return self._regress(x, y, class_weight="balanced")

    @nn.nowrap
    def _regress(
        self, x: Float[np.ndarray, "trial row time"], y: Int[np.ndarray, " trial"], class_weight: str | None
    ) -> dict[str, Any]:
        from sklearn.linear_model import LogisticRegression

        (fitted, features), seen = self.fit_features(np.asarray(x), y), seen_classes(y, self.n_classes)
        weights, bias = np.zeros((self.n_classes, features.shape[1])), np.zeros(self.n_classes)
        if seen.sum() > 1:
            # scikit-learn 1.10 renames its parameter C. Weighing every trial by C has the same effect in all versions.
            regression = LogisticRegression(class_weight=class_weight, max_iter=1000)
            regression.fit(features, y, sample_weight=np.full(len(y), 1 / self.penalty))
            judged = regression.classes_[-len(regression.coef_) :]  # of two classes, only the second has weights
            weights[judged], bias[judged] = regression.coef_, regression.intercept_
        return fitted | {"weights": weights, "bias": bias, "seen": seen}

    @nn.nowrap
    def regressed(self, features: Float[Array, "batch feature"]) -> Logits:
        """Applies the fitted regression to the features, and returns log-probabilities."""
        weights = self.variable("fitted", "weights", jnp.zeros, (self.n_classes, features.shape[1])).value
        bias = self.variable("fitted", "bias", jnp.zeros, self.n_classes).value
        return among_seen(self, features @ weights.T + bias[None])
