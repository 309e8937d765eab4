"""Gated channel transformation (Yang et al., CVPR 2020), and its variant with the mean (Wimpff et al., 2024)."""

import flax.linen as nn
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from eegjax.attention.gating import scale
from eegjax.layers.mode import Mode
from eegjax.ops.shapes import Maps

EPSILON = 1e-5


class GCT(nn.Module):
    """Computes x · (1 + tanh(γ s / RMS over maps(s) + β)), where s = α · L2 norm over time.

    It starts as the identity.
    """

    def squeeze(self, x: Maps) -> Float[Array, "batch map"]:
        return jnp.sqrt((x**2).sum(-1) + EPSILON)

    @nn.compact
    def __call__(self, x: Maps, mode: Mode) -> Maps:
        alpha, beta, gamma = (
            self.param(name, nn.initializers.constant(start), x.shape[1:2]).astype(x.dtype)
            for name, start in (("alpha", 1), ("beta", 0), ("gamma", 0))
        )
        s = alpha * self.squeeze(x)
        normalised = s * lax.rsqrt((s**2).mean(-1, keepdims=True) + EPSILON)
        return scale(self, x, 1 + jnp.tanh(gamma * normalised + beta))


class GCTGAP(GCT):
    """Computes GCT with s = α · mean over time."""

    def squeeze(self, x: Maps) -> Float[Array, "batch map"]:
        return x.mean(-1)
