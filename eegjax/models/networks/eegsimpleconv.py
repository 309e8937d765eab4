"""EEG-SimpleConv (El Ouahidi et al., "A strong and simple deep learning baseline for BCI motor imagery decoding",
arXiv 2309.07159)."""

import math
from itertools import pairwise

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from eegjax.layers import BatchNorm, Conv, Dense, Mode, max_pool
from eegjax.layers.linear import Weights
from eegjax.layers.norm import real_trials
from eegjax.models.network import Logits, Network, Signals, attended
from eegjax.ops.shapes import Maps, NewMaps, output_length
from eegjax.ops.stack import Level, convolution_stack


class EEGSimpleConv(Network):
    """Applies plain convolutions with electrodes as maps, at a low rate, and averages over time. It has no dropout."""

    maps: int = 128
    blocks: int = 2
    kernel_size: int = 8
    #: The rate in Hz that trials are resampled to; None keeps the data's rate.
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
        widths, pools = [self.maps], [1, *[2, 1] * self.blocks]
        for block in range(self.blocks):  # half the length and √2 times the width cost the same
            widths += [int(1.414 * widths[-1]) if block else self.maps] * 2
        norms = [BatchNorm(name=f"norm_{layer}") for layer in range(len(widths))]
        if mode.train:
            x = self._as_one_op(x, widths, pools, norms, mode)
        else:
            for layer, (maps, pool, norm) in enumerate(zip(widths, pools, norms, strict=True)):
                x = norm(Conv(maps, self.kernel_size, "half", name=f"conv_{layer}")(x), mode)
                x = nn.relu(max_pool(x, pool) if pool > 1 else x)
        return Dense(self.n_classes, name="head")(attended(self.attention, x, mode).mean(-1))

    @nn.nowrap
    def _as_one_op(self, x: Maps, widths: list[int], pools: list[int], norms: list[BatchNorm], mode: Mode) -> NewMaps:
        levels, real = [], real_trials(x, mode)
        for layer, (n_in, maps) in enumerate(pairwise([x.shape[1], *widths])):
            kernel, _ = Weights((maps, n_in, self.kernel_size), name=f"conv_{layer}")()
            levels.append(Level(kernel, *norms[layer].state(maps)[:2], pools[layer]))
        y, seen = convolution_stack(x, levels, "half", real, norms[0].epsilon)
        for norm, statistics in zip(norms, seen, strict=True):
            norm.track(*statistics, real)
        return y


def resampling_matrix(n_samples: int, ratio: float) -> Float[np.ndarray, "time resampled"]:
    """Returns a matrix that resamples by a sinc just under the lower Nyquist rate, in a Hann window of ±6 lobes."""
    cutoff, lobes = 0.99 * min(ratio, 1), 6
    new_times = np.arange(math.ceil(round(n_samples * ratio, 9))) / ratio
    lag = cutoff * (np.arange(n_samples)[:, None] - new_times)
    return cutoff * np.sinc(lag) * np.cos(np.pi * lag / (2 * lobes)) ** 2 * (abs(lag) < lobes)
