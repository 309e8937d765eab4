"""These helpers hold spectra as real and imaginary parts, since XLA multiplies real matrices far faster."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from eegjax.ops.cpu.passes import one_pass, pad_by_copy
from eegjax.ops.fourier import irfft, rfft

#: The bins are padded with zeros to a whole number of vector registers.
Spectra = Float[Array, "row 2 bin"]
NewSpectra = Float[Array, "new_row 2 bin"]

_VECTOR = 32


def spectra_of(x: Float[Array, "row time"], n_fft: int) -> Spectra:
    """Returns the spectrum of each row, padded with zeros to `n_fft` samples."""
    spectra = rfft(pad_by_copy(x, 0, n_fft - x.shape[1]), n_fft)
    empty = jnp.zeros((len(x), -spectra.shape[1] % _VECTOR), x.dtype)
    parts = one_pass(lambda *parts: jnp.concatenate(parts, axis=1), spectra.real, empty, spectra.imag, empty)
    return parts.reshape(len(x), 2, -1)


def signals_of(spectra: Spectra, n_fft: int) -> Float[Array, "row time"]:
    """Returns the signals that have these spectra."""
    return irfft(lax.complex(spectra[:, 0], spectra[:, 1]), n_fft)


def bin_weights(n_fft: int, dtype: jnp.dtype) -> Float[Array, " bin"]:
    """Returns the weights that make a sum over bins equal the sum over time (Parseval). Most bins count twice."""
    bins = np.arange(n_fft // 2 + 1)
    return jnp.asarray(np.pad((1 + (2 * bins % n_fft > 0)) / n_fft, (0, -len(bins) % _VECTOR)), dtype)


def mixed(filters: Float[Array, "new_row row"], spectra: Spectra) -> NewSpectra:
    """Returns weighted sums of the spectra, one for each row of `filters`."""
    return (filters @ lax.collapse(spectra, 1)).reshape(len(filters), 2, -1)


def inner_products(a: Spectra, b: NewSpectra) -> Float[Array, "row new_row"]:
    """Returns the real inner product of each spectrum in `a` with each in `b`."""
    return lax.collapse(a, 1) @ lax.collapse(b, 1).T


def times(z: Spectra, w: Spectra, conjugate: bool = False) -> Spectra:
    """Returns the complex product z·w, or z times the conjugate of w."""
    signs = np.array([[1], [-1]] if conjugate else [[-1], [1]], z.dtype)
    return z * w[:, :1] + z[:, ::-1] * w[:, 1:] * signs
