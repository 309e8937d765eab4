"""This op computes a 2-D convolution over electrodes and time."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from eegjax.ops.convolution import correlate
from eegjax.ops.forms import by_form
from eegjax.ops.shapes import Signals

Kernel = Float[Array, "rows taps"]


def filter_plane(x: Signals, kernel: Kernel) -> Signals:
    """Convolves each trial with a 2-D kernel, padded so that the output has the input's shape."""
    return by_form(x, kernel.astype(x.dtype), reference=_literal, cpu=_in_tiles, matrix=_electrodes_as_maps)


def _literal(x: Signals, kernel: Kernel) -> Signals:
    return lax.conv(x[:, None], kernel[None, None], (1, 1), "SAME")[:, 0]


def _across(x: Signals, n_rows: int) -> Float[Array, "rows out electrode"]:
    """Returns ones where a row of the kernel, centred on an output electrode, meets an input electrode."""
    return jnp.asarray(np.stack([np.eye(x.shape[1], k=row - (n_rows - 1) // 2) for row in range(n_rows)]), x.dtype)


def _electrodes_as_maps(x: Signals, kernel: Kernel) -> Signals:
    return correlate(x, jnp.einsum("rk,roe->oek", kernel, _across(x, len(kernel)), precision="highest"), "same")


def _in_tiles(x: Signals, kernel: Kernel) -> Signals:
    """Convolves by one product of a doubly banded matrix with tiles, which are short stretches of all electrodes.

    With the electrodes on the fast axis a tile is contiguous, which is twice as fast on a CPU as `correlate`.
    """
    (n_trials, n_electrodes, n_samples), (n_rows, taps) = x.shape, kernel.shape
    step, before = max(8, taps - 1), (taps - 1) // 2
    n_tiles = -(-n_samples // step)
    padded = jnp.pad(x.mT, ((0, 0), (before, (n_tiles + 1) * step - n_samples - before), (0, 0)))
    pieces = padded.reshape(n_trials, n_tiles + 1, -1)
    tiles = jnp.concatenate([pieces[:, :-1], pieces[:, 1:, : (taps - 1) * n_electrodes]], axis=-1)

    along = np.stack([np.eye(step, step + taps - 1, k=tap) for tap in range(taps)])
    matrix = jnp.einsum("rk,roe,kts->seto", kernel, _across(x, n_rows), jnp.asarray(along, x.dtype))
    y = tiles.reshape(n_trials * n_tiles, -1) @ matrix.reshape(-1, step * n_electrodes)
    return y.reshape(n_trials, -1, n_electrodes)[:, :n_samples].mT
