"""Frequency channel attention (Qin et al., "FcaNet", ICCV 2021)."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from eegjax.attention.se import SE
from eegjax.errors import UserError
from eegjax.ops.shapes import Maps


class FCA(SE):
    """Computes x · σ(MLP(DCT over time)). The maps form consecutive groups, one for each of `frequencies`."""

    frequencies: tuple[int, ...] = (0,)

    def squeeze(self, x: Maps) -> Float[Array, "batch map"]:
        _, n_maps, n_steps = x.shape
        frequencies = np.ravel(self.frequencies)
        if not 1 <= len(frequencies) <= n_maps or not np.isin(frequencies, range(n_steps)).all():
            raise UserError(
                f"model.frequencies is {self.frequencies!r}, but the attention sees {n_maps} maps of {n_steps} steps. "
                f"Give 1 to {n_maps} whole numbers from 0 to {n_steps - 1}."
            )
        group = np.arange(n_maps) * len(frequencies) // n_maps
        return (x * jnp.asarray(cosines(frequencies[group, None], n_steps), x.dtype)).sum(-1)


def cosines(frequency: Int[np.ndarray, "map 1"], n_steps: int) -> Float[np.ndarray, "map time"]:
    """Returns the vector of the orthonormal DCT-II basis at each map's frequency."""
    amplitude = np.sqrt(np.where(frequency == 0, 1, 2) / n_steps)
    return amplitude * np.cos(np.pi * frequency * (np.arange(n_steps) + 0.5) / n_steps)
