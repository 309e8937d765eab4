"""The kernel attention module (Kuang and Michoski, "KAM - a Kernel Attention Module for Emotion Classification with
EEG Data", arXiv:2208.08161)."""

from typing import Literal, get_args

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from eegjax.attention.gating import positive, require_choice
from eegjax.errors import UserError
from eegjax.layers.mode import Maps, Mode
from eegjax.layers.tiled import in_tiles
from eegjax.layers.weights import bounded_param

Over = Literal["time", "maps"]

#: A negative α makes the kernel grow with distance; without a cap, one artefact would overflow it.
MAX_EXPONENT = 20.0


class KAM(nn.Module):
    """x + Mx, where Mᵢⱼ = exp(−α ‖xᵢ − xⱼ‖²) relates time steps, or maps.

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
        attended = jnp.concatenate([_attend(*head) for head in heads], axis=1)
        return x + (attended if self.over == "time" else attended.mT)


def _attend(x: Float[Array, "batch feature token"], alpha: Float[Array, ""]) -> Float[Array, "batch feature token"]:
    return in_tiles(lambda alpha, x: x @ gaussian_kernel(x, alpha), x, row_size=x.shape[-1] ** 2, weights=(alpha,))


def gaussian_kernel(
    x: Float[Array, "batch feature token"], alpha: Float[Array, ""]
) -> Float[Array, "batch token token"]:
    x = x - x.mean(-1, keepdims=True)  # keeps the distances, and the terms that cancel in them small
    squares = (x**2).sum(1)
    distance = jnp.maximum(squares[:, :, None] + squares[:, None] - 2 * x.mT @ x, 0)
    distance = jnp.where(jnp.eye(x.shape[-1], dtype=bool), 0, distance)
    return jnp.exp(jnp.minimum(-alpha * distance, MAX_EXPONENT))
