"""These helpers serve the classifiers of covariance matrices. Only fitting imports pyRiemann, as that is slow."""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from eegjax.layers.covariance import oas_shrinkage
from eegjax.models.network import Logits

#: A class without training trials gets this. It is finite, so that differences of logits are too.
UNSEEN_LOG_PROBABILITY = -100.0
#: So many samples at a time are copied to float64, and then still fit the processor's cache.
_PIECE = 100_000


def oas_covariances(x: Float[np.ndarray, "trial row time"]) -> Float[np.ndarray, "trial row row"]:
    """Returns each trial's OAS covariance in float64. A trial that is flat throughout gets the mean of the others."""
    covariances, step = np.empty((len(x), x.shape[1], x.shape[1])), max(_PIECE // x[0].size, 1)
    for start in range(0, len(x), step):
        centred = x[start : start + step] - x[start : start + step].mean(-1, float, keepdims=True)
        covariances[start : start + step] = centred @ centred.mT / x.shape[-1]
    power = np.trace(covariances, axis1=1, axis2=2)[:, None, None] / x.shape[1]
    shrinkage = oas_shrinkage(covariances / np.where(power > 0, power, 1), x.shape[-1])[:, None, None]
    covariances = (1 - shrinkage) * covariances + shrinkage * power * np.eye(x.shape[1])
    flat = (x == x[..., :1]).all((1, 2))
    covariances[flat] = np.eye(x.shape[1]) if flat.all() else covariances[~flat].mean(0)
    return covariances


def inverse_root(matrices: Float[np.ndarray, "point row row"]) -> Float[np.ndarray, "point row row"]:
    """Returns the inverse square root of each symmetric positive definite matrix."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors / np.sqrt(values)[:, None]) @ vectors.mT


def seen_classes(y: Int[np.ndarray, " trial"], n_classes: int) -> Bool[np.ndarray, " class"]:
    """Returns a mask of the classes that occur in `y`."""
    return np.bincount(y, minlength=n_classes) > 0


def among_seen(model: nn.Module, logits: Logits) -> Logits:
    """Returns log-probabilities that are normalised over the classes which had training trials."""
    seen = jnp.asarray(model.variable("fitted", "seen", jnp.ones, logits.shape[1:], bool).value)[None]
    return jnp.where(seen, nn.log_softmax(logits, where=seen), UNSEEN_LOG_PROBABILITY)
