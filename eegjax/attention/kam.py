"""The kernel attention module (Kuang and Michoski, "KAM - a Kernel Attention Module for Emotion Classification with
EEG Data", arXiv:2208.08161)."""

from typing import Literal, get_args

import flax.linen as nn
import jax.numpy as jnp
import numpy as np

from eegjax.attention.gating import positive, require_choice
from eegjax.errors import UserError
from eegjax.layers.mode import Mode
from eegjax.layers.weights import bounded_param
from eegjax.ops.gaussian import gaussian_kernel, gaussian_mix
from eegjax.ops.shapes import Maps

Over = Literal["time", "maps"]


class KAM(nn.Module):
    """Computes x + Mx, where Mᵢⱼ = exp(−α ‖xᵢ − xⱼ‖²) relates time steps, or maps.

    Each head takes a consecutive part of the other axis, and has its own α.
    """

    heads: int = 1
    alpha_bounds: tuple[float, float] = (-0.1, 2.0)
    over: Over = "time"

    @nn.compact
    def __call__(self, x: Maps, mode: Mode) -> Maps:
        require_choice("over", self.over, get_args(Over))
        tokens = x if self.over == "time" else x.mT
        if positive("heads", self.heads) > (n_features := tokens.shape[1]):
            raise UserError(
                f"model.heads is {self.heads}, but they share {n_features} features. Use no more than that."
            )
        if np.shape(self.alpha_bounds) != (2,) or not self.alpha_bounds[0] <= self.alpha_bounds[1]:
            raise UserError(f"model.alpha_bounds is {self.alpha_bounds!r}. Give (lowest, highest), such as (-0.1, 2).")
        alpha = bounded_param(self, "alpha", nn.initializers.constant(0.01), (self.heads,), clip=self.alpha_bounds)

        heads = list(zip(jnp.array_split(tokens, self.heads, axis=1), alpha.astype(x.dtype), strict=True))
        self.sow("intermediates", "scores", jnp.stack([gaussian_kernel(*head) for head in heads], axis=1))
        attended = jnp.concatenate([gaussian_mix(*head) for head in heads], axis=1)
        return x + (attended if self.over == "time" else attended.mT)
