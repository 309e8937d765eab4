"""Tangent space logistic regression (Barachant et al., "Multiclass brain-computer interface classification by
Riemannian geometry", IEEE Trans. Biomed. Eng. 2012), as in MOABB's benchmark."""

from typing import Any

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from eegjax.layers import Mode
from eegjax.layers.covariance import log_covariances, upper_triangle
from eegjax.models.classical.caching import cached_by_content
from eegjax.models.classical.regression import Regression
from eegjax.models.classical.riemann import inverse_root, oas_covariances
from eegjax.models.network import Logits, Rows


class TSLR(Regression):
    """Regresses on log(M^-½ C M^-½), where C is a trial's OAS covariance and M the Riemannian mean of all of them."""

    @nn.nowrap
    def fit_features(
        self, x: Float[np.ndarray, "trial row time"], y: Int[np.ndarray, " trial"]
    ) -> tuple[dict[str, Any], Float[np.ndarray, "trial feature"]]:
        whitener, vectors = tangent_space(x)
        return {"whitener": whitener}, vectors

    @nn.compact
    def classify(self, x: Rows, mode: Mode) -> Logits:
        whitener = self.variable("fitted", "whitener", jnp.eye, x.shape[1]).value
        return self.regressed(upper_triangle(log_covariances(x, jnp.asarray(whitener)[None])[:, 0])).astype(x.dtype)


@cached_by_content
def tangent_space(
    x: Float[np.ndarray, "trial row time"],
) -> tuple[Float[np.ndarray, "row row"], Float[np.ndarray, "trial feature"]]:
    """Returns M^-½ for the trials' Riemannian mean M, and each trial's tangent vector at M."""
    from pyriemann.tangentspace import TangentSpace

    space = TangentSpace(metric="riemann")
    vectors = space.fit_transform(oas_covariances(x))
    return inverse_root(space.reference_[None])[0], vectors
