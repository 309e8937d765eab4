"""This model regresses on the signal's time course, for potentials that are locked to the cue."""

from typing import Any

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from eegjax.layers import Mode
from eegjax.models.classical.regression import Regression
from eegjax.models.classical.riemann import inverse_root
from eegjax.models.network import Logits, Rows, Signals
from eegjax.ops.shapes import output_length

#: Features are clipped at this many robust standard deviations. A blink would otherwise decide its trial.
_CLIP = 3.0
_SHRINKAGE = 0.1


class Evoked(Regression):
    """Classifies by each channel's means over equal stretches of time, clipped and then whitened across channels."""

    stretches: int = 12

    @nn.nowrap
    def transform(self, x: Signals) -> Float[Array, "batch channel stretch"]:
        output_length(x.shape[-1], self.stretches)
        return jnp.stack([part.mean(-1) for part in jnp.array_split(x, self.stretches, axis=-1)], axis=-1)

    @nn.nowrap
    def fit_features(
        self, x: Float[np.ndarray, "trial row time"], y: Int[np.ndarray, " trial"]
    ) -> tuple[dict[str, Any], Float[np.ndarray, "trial feature"]]:
        centre = np.median(x, axis=0).astype(float)
        deviation = 1.4826 * np.median(abs(x - centre), axis=(0, 2))[:, None]
        varies = deviation > 1e-6 * deviation.max()
        gain = varies / np.where(varies, deviation, 1)
        clipped = np.clip((x - centre) * gain, -_CLIP, _CLIP)
        covariance = (clipped @ clipped.mT).mean(0) / x.shape[-1]
        whitener = inverse_root((covariance + _SHRINKAGE * np.eye(len(covariance)))[None])[0]
        # Features of a total variance of one make the penalty mean the same for any number of channels.
        whitener /= np.sqrt((whitener @ clipped).var(0).sum()) or 1
        return {"centre": centre, "gain": gain, "whitener": whitener}, (whitener @ clipped).reshape(len(x), -1)

    @nn.compact
    def classify(self, x: Rows, mode: Mode) -> Logits:
        _, n_channels, length = x.shape
        centre, gain, whitener = (
            jnp.asarray(self.variable("fitted", name, jnp.zeros, (n_channels, width)).value)[None]
            for name, width in (("centre", length), ("gain", 1), ("whitener", n_channels))
        )
        return self.regressed((whitener @ jnp.clip((x - centre) * gain, -_CLIP, _CLIP)).reshape(len(x), -1))
