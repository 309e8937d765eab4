"""These helpers serve the classifiers of covariance matrices. Only fitting imports pyRiemann, as that is slow."""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from eegjax.models.network import Logits

#: A class without training trials gets this. It is finite, so that differences of logits are too.
UNSEEN_LOG_PROBABILITY = -100.0


def oas_covariances(x: Float[np.ndarray, "trial row time"]) -> Float[np.ndarray, "trial row row"]:
    """Returns each trial's OAS covariance in float64. A trial that is flat throughout gets the mean of the others."""
    from pyriemann.estimation import Covariances

    estimate = Covariances("oas").transform
    covariances = np.concatenate([estimate(trial[None].astype(np.float64)) for trial in x])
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
