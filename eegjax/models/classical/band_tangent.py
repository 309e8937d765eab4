"""This model regresses on the tangent vectors of several bands and stretches of time, each after spatial filters."""

from typing import Any

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from eegjax.layers import Mode
from eegjax.layers.covariance import matrix_log, upper_triangle
from eegjax.layers.filterbank import Bands, band_covariances, usable_bands
from eegjax.models.classical.regression import Regression
from eegjax.models.classical.riemann import inverse_root
from eegjax.models.network import Logits, Rows, Signals
from eegjax.ops.shapes import output_length

#: This is added to whitened covariances, so that a flat trial has a logarithm.
_FLOOR = 1e-4
#: In a mean, a trial counts with at most this many times the median trial's power, as a louder one is likely an
#: artefact.
_LOUDEST = 2.0


class BandTangent(Regression):
    """Classifies by the covariance of each block, which is one band in one stretch of time.

    The transform returns the blocks' covariance matrices, one below another.
    """

    bands: Bands = ((8.0, 14.0), (14.0, 30.0))
    stretches: int = 1
    #: The spatial filters of each block, along which the classes differ most. For two classes they are common spatial
    #: patterns.
    filters: int = 4
    #: The share by which each channel's variance is raised.
    shrinkage: float = 0.01

    @nn.nowrap
    def transform(self, x: Signals) -> Float[Array, "batch row channel"]:
        output_length(x.shape[-1], 2 * self.stretches)
        bands = tuple(self.bands[index] for index in usable_bands(self.bands, self.sfreq))
        parts = [band_covariances(part, bands, self.sfreq) for part in jnp.array_split(x, self.stretches, axis=-1)]
        raised = 1 + self.shrinkage * jnp.eye(x.shape[1], dtype=parts[0].dtype)[None, None]
        return (jnp.concatenate(parts, axis=1) * raised).reshape(len(x), -1, x.shape[1])

    @nn.nowrap
    def fit_features(
        self, x: Float[np.ndarray, "trial row time"], y: Int[np.ndarray, " trial"]
    ) -> tuple[dict[str, Any], Float[np.ndarray, "trial feature"]]:
        spatial, features = [], []
        for block in _blocks(x).swapaxes(0, 1):
            spatial.append(own := self._spatial_filters(block.astype(float), y))
            values, vectors = np.linalg.eigh(own @ block @ own.T + _FLOOR * np.eye(len(own)))
            features.append(upper_triangle(vectors * np.log(np.maximum(values, _FLOOR))[:, None] @ vectors.mT))
        return {"filters": np.stack(spatial)}, np.concatenate(features, axis=1)

    @nn.nowrap
    def _spatial_filters(
        self, covariances: Float[np.ndarray, "trial channel channel"], y: Int[np.ndarray, " trial"]
    ) -> Float[np.ndarray, "filter channel"]:
        """Returns the filters that whiten the mean covariance and along which the classes' means differ most."""
        power = np.maximum(np.trace(covariances, axis1=1, axis2=2), 1e-30)
        tamed = covariances * np.minimum(1, _LOUDEST * np.median(power) / power)[:, None, None]
        means = np.stack([tamed[y == label].mean(0) for label in np.unique(y)])
        centre = means.mean(0)
        whitener = inverse_root((centre + 1e-9 * np.median(power) * np.eye(len(centre)))[None])[0]
        contrasts = whitener @ (means - centre) @ whitener
        return np.linalg.eigh((contrasts @ contrasts).sum(0))[1][:, -self.filters :].T @ whitener

    @nn.compact
    def classify(self, x: Rows, mode: Mode) -> Logits:
        blocks, size = _blocks(x), min(self.filters, x.shape[-1])
        shape = blocks.shape[1], size, x.shape[-1]
        spatial = jnp.asarray(self.variable("fitted", "filters", jnp.zeros, shape).value)[None]
        logarithms = matrix_log(spatial @ blocks @ spatial.mT + _FLOOR * jnp.eye(size, dtype=x.dtype)[None, None])
        return self.regressed(upper_triangle(logarithms).reshape(len(x), -1))


def _blocks(x: Float[Any, "trial row channel"]) -> Float[Any, "trial block channel channel"]:
    return x.reshape(len(x), -1, x.shape[-1], x.shape[-1])
