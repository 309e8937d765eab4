"""CBAM-EEGNet (Song, Qin and Li, "Motor imagery EEG signals classification based on attention mechanism and
EEGNet")."""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from eegjax.attention.cbam import map_gate
from eegjax.attention.gating import Bottleneck, positive, scale
from eegjax.layers import Dense, Mode
from eegjax.layers.linear import Weights
from eegjax.models.eegnet import EEGNetBody
from eegjax.models.network import Logits, Network, Signals


class CBAMEEGNet(Network):
    """CBAM on the trial itself, then the original EEGNet."""

    kernel_size: int = 7
    filters: int = 8
    temporal_size: int = 64
    depth: int = 2
    separable_size: int = 16
    maps: int = 16
    dropout: float = 0.5

    @nn.compact
    def classify(self, x: Signals, mode: Mode) -> Logits:
        x = ImageCBAM(self.kernel_size, name="attention")(x)
        sizes = self.filters, self.temporal_size, self.depth, self.separable_size, self.maps
        x = EEGNetBody(*sizes, dropout=self.dropout, name="body")(x, mode)
        return Dense(self.n_classes, weight_init="glorot", max_norm=0.25, name="head")(x.reshape(len(x), -1))


class ImageCBAM(nn.Module):
    """CBAM on one map of electrodes × time: a gate for the whole trial, then one for each of its samples."""

    kernel_size: int

    @nn.compact
    def __call__(self, x: Signals) -> Signals:
        size = positive("kernel_size", self.kernel_size)
        gate = map_gate(Bottleneck(1, name="excite"), x.reshape(len(x), 1, -1))
        kernel, _ = Weights((1, 2, size, size), name="over_plane")()
        # The mean and the maximum of one map are that map, so their kernels add. The first gate is one number per
        # trial; applied after the filter, it spares the filter a gradient by its input.
        filtered = gate[..., None] * filter_plane(x, kernel.sum((0, 1)).astype(x.dtype))
        return scale(self, scale(self, x, gate), nn.sigmoid(filtered), "time_gate")


def filter_plane(x: Signals, kernel: Float[Array, "rows taps"]) -> Signals:
    """A same-padded 2-D convolution, as one product of tiles of all electrodes with a doubly banded matrix.

    With the electrodes on the fast axis a tile is contiguous, which is twice as fast on a CPU as `correlate`.
    """
    (n_trials, n_electrodes, n_samples), (n_rows, taps) = x.shape, kernel.shape
    step, before = max(8, taps - 1), (taps - 1) // 2
    n_tiles = -(-n_samples // step)
    padded = jnp.pad(x.mT, ((0, 0), (before, (n_tiles + 1) * step - n_samples - before), (0, 0)))
    pieces = padded.reshape(n_trials, n_tiles + 1, -1)
    tiles = jnp.concatenate([pieces[:, :-1], pieces[:, 1:, : (taps - 1) * n_electrodes]], axis=-1)

    across = np.stack([np.eye(n_electrodes, k=row - (n_rows - 1) // 2) for row in range(n_rows)])
    along = np.stack([np.eye(step, step + taps - 1, k=tap) for tap in range(taps)])
    matrix = jnp.einsum("rk,roe,kts->seto", kernel, jnp.asarray(across, x.dtype), jnp.asarray(along, x.dtype))
    y = tiles.reshape(n_trials * n_tiles, -1) @ matrix.reshape(-1, step * n_electrodes)
    return y.reshape(n_trials, -1, n_electrodes)[:, :n_samples].mT
