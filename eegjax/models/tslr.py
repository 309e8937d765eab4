"""Tangent space logistic regression (Barachant et al., "Multiclass brain-computer interface classification by
Riemannian geometry", IEEE Trans. Biomed. Eng. 2012), as in MOABB's benchmark."""

from typing import Any

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from eegjax.layers import Mode
from eegjax.layers.covariance import log_covariances
from eegjax.models.network import Logits, Network, Rows
from eegjax.models.remembered import remembered
from eegjax.models.riemann import among_seen, inverse_root, oas_covariances, seen_classes


class TSLR(Network):
    """Logistic regression on log(M^-½ C M^-½), where C is a trial's OAS covariance and M their Riemannian mean."""

    #: The weight of the L2 penalty, which is 1 / C in scikit-learn.
    penalty: float = 1.0

    designed_for = None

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

        (whitener, vectors), seen = tangent_space(np.asarray(x)), seen_classes(y, self.n_classes)
        weights, bias = np.zeros((self.n_classes, vectors.shape[1])), np.zeros(self.n_classes)
        if seen.sum() > 1:
            regression = LogisticRegression(C=1 / self.penalty, class_weight=class_weight, max_iter=1000)
            regression.fit(vectors, y)
            judged = regression.classes_[-len(regression.coef_) :]  # of two classes, only the second has weights
            weights[judged], bias[judged] = regression.coef_, regression.intercept_
        return {"whitener": whitener, "weights": weights, "bias": bias, "seen": seen}

    @nn.compact
    def classify(self, x: Rows, mode: Mode) -> Logits:
        rows, columns = np.triu_indices(x.shape[1])
        whitener = self.variable("fitted", "whitener", jnp.eye, x.shape[1]).value
        weights = self.variable("fitted", "weights", jnp.zeros, (self.n_classes, len(rows))).value
        bias = self.variable("fitted", "bias", jnp.zeros, self.n_classes).value

        upper = log_covariances(x, jnp.asarray(whitener)[None])[:, 0, rows, columns]
        vectors = upper * np.where(rows == columns, 1, np.sqrt(2))[None].astype(upper.dtype)
        return among_seen(self, vectors @ weights.T + bias[None]).astype(x.dtype)


@remembered
def tangent_space(
    x: Float[np.ndarray, "trial row time"],
) -> tuple[Float[np.ndarray, "row row"], Float[np.ndarray, "trial feature"]]:
    """M^-½, and each trial's tangent vector at M."""
    from pyriemann.tangentspace import TangentSpace

    space = TangentSpace(metric="riemann")
    vectors = space.fit_transform(oas_covariances(x))
    return inverse_root(space.reference_[None])[0], vectors
