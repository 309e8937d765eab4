"""ShallowNet (Schirrmeister et al., "Deep learning with convolutional neural networks for EEG decoding and
visualization", Hum. Brain Mapp. 2017)."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from eegjax.layers import BatchNorm, Conv, Dense, Dropout, Mode, average_pool
from eegjax.layers.norm import real_trials
from eegjax.layers.pointwise import safe_log
from eegjax.layers.stem import FoldedStem
from eegjax.models.network import Logits, Network, Signals, attended
from eegjax.ops.convolution import correlate
from eegjax.ops.padding import pad_time
from eegjax.ops.shapes import Maps, NewMaps, output_length


class ShallowNet(Network):
    """Classifies the log power of learned temporal and spatial filters linearly.

    With `cropped`, the classifier spans `crop_steps` pooled steps and judges a crop starting at every sample. The
    crops' log-probabilities are averaged.
    """

    filters: int = 40
    temporal_size: int = 25
    pool_size: int = 75
    pool_stride: int = 15
    dropout: float = 0.5
    cropped: bool = False
    crop_steps: int = 30
    max_norm: float | None = None
    head_max_norm: float | None = None
    attention: nn.Module | None = None

    @nn.compact
    def classify(self, x: Signals, mode: Mode) -> Logits:
        output_length(x.shape[-1], self.temporal_size)
        stem = FoldedStem(self.filters, self.temporal_size, weight_init="glorot", max_norm=self.max_norm, name="stem")
        x = safe_log(stem.through(BatchNorm(name="norm"), x, mode, self.mean_power))
        x = Dropout(self.dropout)(attended(self.attention, x, mode), mode)
        if not self.cropped:
            head = Dense(self.n_classes, weight_init="glorot", max_norm=self.head_max_norm, name="head")
            return head(x.reshape(len(x), -1))

        scores = nn.log_softmax(self.crop_logits(x), axis=1).mean(-1)
        if mode.train:
            # The cross-entropy of `scores` normalises them again. Undoing that leaves the crops' mean cross-entropy.
            real = real_trials(x, mode)
            self.sow("losses", "crop_disagreement", -(real @ nn.logsumexp(scores, -1)) / jnp.maximum(real.sum(), 1))
        return scores

    @nn.nowrap
    def mean_power(self, x: Maps) -> NewMaps:
        power = jnp.square(x)
        return (
            moving_average(power, self.pool_size)
            if self.cropped
            else average_pool(power, self.pool_size, self.pool_stride)
        )

    @nn.nowrap
    def crop_logits(self, x: Maps) -> Float[Array, "batch class crop"]:
        """Returns each crop's logits.

        The convolution, dilated by the pool's stride, runs as a plain one on each phase.
        """
        (n_trials, n_maps, length), stride = x.shape, self.pool_stride
        n_crops = output_length(length, (self.crop_steps - 1) * stride + 1)
        phases = pad_time(x, 0, -length % stride).reshape(n_trials, n_maps, -1, stride).transpose(0, 3, 1, 2)
        logits = Conv(
            self.n_classes, self.crop_steps, bias=True, weight_init="glorot", max_norm=self.head_max_norm, name="head"
        )(phases.reshape(n_trials * stride, n_maps, -1))
        logits = logits.reshape(n_trials, stride, self.n_classes, -1).transpose(0, 2, 3, 1)
        return logits.reshape(n_trials, self.n_classes, -1)[..., :n_crops]


def moving_average(x: Maps, size: int) -> NewMaps:
    """Averages every window of `size` samples by a convolution. `average_pool` would need a full time × time matrix."""
    sums = correlate(x.reshape(-1, 1, x.shape[-1]), jnp.ones((1, 1, size), x.dtype))
    return sums.reshape(*x.shape[:2], -1) / size
