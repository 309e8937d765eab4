"""These forms arrange a convolution for a TPU, which computes 128 numbers of the last axis at once, in its "lanes".

Its matrix unit therefore wants 128 outputs, and moving time out of the lanes is slow.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from eegjax.ops.shapes import Maps, NewMaps, statistics_dtype

_ENOUGH_LANES = 110


def in_phases(x: Maps, kernel: Float[Array, "out in taps"], zeros: tuple[int, int]) -> NewMaps:
    """Convolves with a stride, and fills the lanes by making the skipped steps (the phases) further output maps."""
    n_out, _, taps = kernel.shape
    length = x.shape[-1] + sum(zeros) - taps + 1
    least = min(-(-_ENOUGH_LANES // n_out), 32)
    phases = next((n for n in range(least, 2 * least + 2) if length % n == 0), least)  # a divisor spares a copy
    by_tap = kernel.T
    shifted = jnp.concatenate([jnp.pad(by_tap, ((n, phases - 1 - n), (0, 0), (0, 0))) for n in range(phases)], -1)
    padding = [(zeros[0], zeros[1] + -length % phases)]
    y = lax.conv_general_dilated(x, shifted, (phases,), padding, dimension_numbers=("NCW", "WIO", "NWC"))
    return y.reshape(len(x), -1, n_out)[:, :length].mT


def in_spectrum(x: Maps, kernel: Float[Array, "*per_trial map 1 taps"], zeros: tuple[int, int]) -> NewMaps:
    """Convolves each map by Fourier transforms, which are products with matrices that all maps share.

    The frequencies lie halfway between the usual ones, so that none is real and needs a case of its own.
    """
    n_samples, taps = x.shape[-1], kernel.shape[-1]
    n_bins = -(-(n_samples + max(zeros)) // 2)  # what wraps around meets only zeros

    def waves(first: int, count: int) -> tuple[Array, Array]:
        quarters = jnp.arange(first, first + count)[:, None] * (2 * jnp.arange(n_bins) + 1) % (4 * n_bins)
        angle = quarters.astype(statistics_dtype(x)) * (jnp.pi / (2 * n_bins))
        # The barrier keeps XLA from computing them anew within every product.
        return lax.optimization_barrier((jnp.cos(angle).astype(x.dtype), jnp.sin(angle).astype(x.dtype)))

    x_cos, x_sin = (x @ wave for wave in waves(0, n_samples))
    kernel_cos, kernel_sin = (kernel[..., 0, :] / n_bins @ wave for wave in waves(-zeros[0], taps))
    cos, sin = waves(0, n_samples + sum(zeros) - taps + 1)
    return (x_cos * kernel_cos + x_sin * kernel_sin) @ cos.T + (x_sin * kernel_cos - x_cos * kernel_sin) @ sin.T
