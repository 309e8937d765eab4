"""This is the centre loss (Wen et al., "A discriminative feature learning approach for deep face recognition", ECCV
2016).
"""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from eegjax.layers.mode import Mode
from eegjax.layers.norm import real_trials
from eegjax.ops.shapes import statistics_dtype


class CentreLoss(nn.Module):
    """Adds `weight` · ½ mean ‖features − their class's centre‖² to the loss, and moves the centres to the trials."""

    n_classes: int
    weight: float
    rate: float = 0.01

    @nn.compact
    def __call__(self, features: Float[Array, "batch feature"], mode: Mode) -> None:
        shape = (self.n_classes, features.shape[1])
        centres = self.variable("batch_stats", "centres", lambda: jax.random.normal(self.make_rng("params"), shape))
        if not mode.train or mode.targets is None or self.is_initializing():
            return
        real = real_trials(features, mode)
        n_trials = jnp.maximum(real.sum(), 1)
        membership = (real[:, None] * mode.targets)[..., None]
        offsets = features.astype(statistics_dtype(features))[:, None] - centres.value
        self.sow("losses", "centre", self.weight * (membership * offsets**2).sum() / (2 * n_trials))
        step = (membership * offsets).sum(0) / (n_trials * (1 + membership.sum(0)))
        centres.value += self.rate * lax.stop_gradient(step)
