"""EEG-SimpleConv (El Ouahidi et al., "A strong and simple deep learning baseline for BCI motor imagery decoding",
arXiv 2309.07159)."""

import math

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from eegjax.layers import BatchNorm, Conv, Dense, Mode, max_pool
from eegjax.models.network import Logits, Network, Signals, attended
from eegjax.ops.shapes import Maps, NewMaps, output_length


class EEGSimpleConv(Network):
    """Plain convolutions with electrodes as maps, at a low rate, averaged over time. It has no dropout."""

    maps: int = 128
    blocks: int = 2
    kernel_size: int = 8
    #: In Hz; None keeps the data's rate.
    resample: float | None = 80.0
    attention: nn.Module | None = None

    designed_for = None

    @nn.nowrap
    def transform(self, x: Signals) -> Float[Array, "batch channel new_time"]:
        n_samples = output_length(x.shape[-1], 1)
        if self.resample is None or self.resample == self.sfreq:
            return x
        matrix = resampling_matrix(n_samples, self.resample / self.sfreq)
        return jnp.matmul(x, matrix.astype(x.dtype), precision="highest")

    @nn.compact
    def classify(self, x: Signals, mode: Mode) -> Logits:
        def convolve(x: Maps, maps: int, layer: int) -> NewMaps:
            x = Conv(maps, self.kernel_size, "half", name=f"conv_{layer}")(x)
            return BatchNorm(name=f"norm_{layer}")(x, mode)

        maps = self.maps
        x = nn.relu(convolve(x, maps, 0))
        for block in range(self.blocks):
            x = nn.relu(max_pool(convolve(x, maps, 2 * block + 1), 2))
            x = nn.relu(convolve(x, maps, 2 * block + 2))
            maps = int(1.414 * maps)  # half the length and √2 times the width cost the same
        return Dense(self.n_classes, name="head")(attended(self.attention, x, mode).mean(-1))


def resampling_matrix(n_samples: int, ratio: float) -> Float[np.ndarray, "time resampled"]:
    """Interpolation by a sinc just under the lower Nyquist rate, in a Hann window of six lobes to either side."""
    cutoff, lobes = 0.99 * min(ratio, 1), 6
    new_times = np.arange(math.ceil(round(n_samples * ratio, 9))) / ratio
    lag = cutoff * (np.arange(n_samples)[:, None] - new_times)
    return cutoff * np.sinc(lag) * np.cos(np.pi * lag / (2 * lobes)) ** 2 * (abs(lag) < lobes)
