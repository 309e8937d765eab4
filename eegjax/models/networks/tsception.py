"""TSception (Ding et al., "TSception: a deep learning framework for emotion detection using EEG", IJCNN 2020)."""

import flax.linen as nn
import jax.numpy as jnp

from eegjax.layers import BatchNorm, Conv, Dense, Dropout, Mode, average_pool
from eegjax.layers.linear import Weights
from eegjax.models.network import Logits, Network, Signals
from eegjax.ops.pooled_filters import pooled_filters
from eegjax.ops.pooling import Pooled


class TSception(Network):
    """Applies temporal filters of several lengths, then spatial filters over all electrodes and over each half of them.

    The halves are the hemispheres only if the data list the left electrodes and then their right counterparts.
    """

    filters: int = 9
    temporal_seconds: tuple[float, ...] = (0.5, 0.25, 0.125)
    first_pool: int = 8
    spatial_filters: int = 6
    second_pool: int = 2
    hidden: int = 128
    dropout: float = 0.5

    designed_for = None

    @nn.compact
    def classify(self, x: Signals, mode: Mode) -> Logits:
        n_trials, n_electrodes, n_samples = x.shape

        # A non-linearity precedes the spatial filters, so every electrode must be filtered.
        rows, scales = x.reshape(n_trials * n_electrodes, n_samples), []
        for scale, seconds in enumerate(self.temporal_seconds):
            kernel, bias = Weights(
                (self.filters, 1, max(int(seconds * self.sfreq), 1)), True, name=f"temporal_{scale}"
            )()
            scales.append(pooled_filters(rows, kernel[:, 0], bias, Pooled(nn.leaky_relu, self.first_pool)))
        x = jnp.concatenate(scales, axis=-1).reshape(n_trials, n_electrodes, self.filters, -1)
        x = BatchNorm(name="first_norm")(x.swapaxes(1, 2), mode)

        regions = []
        for name, size in (("spatial_global", n_electrodes), ("spatial_hemisphere", max(n_electrodes // 2, 1))):
            count = n_electrodes // size
            y = x[:, :, : count * size].reshape(n_trials, self.filters, count, size, -1).swapaxes(1, 2)
            y = Conv(self.spatial_filters, bias=True, name=name)(y.reshape(n_trials * count, self.filters * size, -1))
            regions.append(y.reshape(n_trials, count, self.spatial_filters, -1).swapaxes(1, 2))
        x = average_pool(nn.leaky_relu(jnp.concatenate(regions, axis=2)), self.second_pool)
        x = BatchNorm(name="second_norm")(x, mode)

        x = nn.leaky_relu(Dense(self.hidden, name="hidden")(x.reshape(n_trials, -1)))
        return Dense(self.n_classes, name="head")(Dropout(self.dropout)(x, mode))
