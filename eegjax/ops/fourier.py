"""These ops compute Fourier and cosine transforms along time."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import jax.scipy.fft
from jaxtyping import Array, Complex, Float

from eegjax.ops.forms import for_cpu
from eegjax.ops.tile_loop import map_tiles

#: On a CPU, XLA shares a larger transform among its threads and waits for them. In JAX 0.11 that can hang for ever.
MOST_NUMBERS = 2**15 - 1
CAN_HANG = jax.__version_info__[:2] == (0, 11)


def rfft(x: Float[Array, "*batch row time"], n_fft: int) -> Complex[Array, "*batch row bin"]:
    return _by_rows(partial(jnp.fft.rfft, n=n_fft), x, n_fft)


def irfft(spectra: Complex[Array, "*batch row bin"], n_fft: int) -> Float[Array, "*batch row time"]:
    return _by_rows(partial(jnp.fft.irfft, n=n_fft), spectra, n_fft)


def dct(x: Float[Array, "*batch row time"]) -> Float[Array, "*batch row time"]:
    """Returns the orthonormal cosine transform of type II."""
    return _by_rows(partial(jax.scipy.fft.dct, norm="ortho"), x, x.shape[-1])


def _by_rows(transform: Callable[[Array], Array], x: Array, n_fft: int) -> Array:
    """Applies `transform` to the rows. Where XLA can hang, it takes so few at a time that XLA uses only one thread."""
    *batch, n_rows, length = x.shape
    n_tiles = -(-n_rows // max(MOST_NUMBERS // n_fft, 1))
    if not (CAN_HANG and for_cpu()) or (n_tiles == 1 and not batch):
        return transform(x)
    size = -(-n_rows // n_tiles)
    tiles = jnp.pad(x, [*[(0, 0)] * len(batch), (0, n_tiles * size - n_rows), (0, 0)]).reshape(-1, size, length)
    y = map_tiles(lambda _, tile: transform(tile), (), tiles)
    return y.reshape(*batch, n_tiles * size, y.shape[-1])[..., :n_rows, :]
