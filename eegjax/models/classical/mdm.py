"""Minimum distance to mean (Barachant et al., "Multiclass brain-computer interface classification by Riemannian
geometry", IEEE Trans. Biomed. Eng. 2012), as in MOABB's benchmark."""

from typing import Any

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from eegjax.layers import Mode
from eegjax.layers.covariance import log_covariances
from eegjax.models.classical.caching import cached_by_content
from eegjax.models.classical.riemann import among_seen, inverse_root, oas_covariances, seen_classes
from eegjax.models.network import Logits, Network, Rows

_covariances = cached_by_content(oas_covariances)


class MDM(Network):
    """Takes a softmax of −‖log(M^-½ C M^-½)‖², where C is a trial's OAS covariance and M a class's Riemannian mean."""

    designed_for = None

    @nn.nowrap
    def fit(self, x: Float[np.ndarray, "trial row time"], y: Int[np.ndarray, " trial"]) -> dict[str, Any]:
        from pyriemann import classification

        means, seen = np.tile(np.eye(x.shape[1]), (self.n_classes, 1, 1)), seen_classes(y, self.n_classes)
        means[seen] = classification.MDM(metric="riemann").fit(_covariances(np.asarray(x)), y).covmeans_
        return {"whiteners": inverse_root(means), "seen": seen}

    @nn.compact
    def classify(self, x: Rows, mode: Mode) -> Logits:
        whiteners = self.variable("fitted", "whiteners", jnp.tile, jnp.eye(x.shape[1]), (self.n_classes, 1, 1)).value
        squared_distances = jnp.square(log_covariances(x, jnp.asarray(whiteners))).sum((2, 3))
        return among_seen(self, -squared_distances).astype(x.dtype)
