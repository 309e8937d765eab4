"""The models between ShallowNet or EEGNet and BaseNet (Wimpff et al., J. Neural Eng. 2024, Figure 2b).

They have no published code, so their layers are inferred from section 2.2. Each path starts with the model
`shallownet` or `eegnet`, and ends with `basenet`.
"""

from typing import Literal

import flax.linen as nn
import jax.numpy as jnp

from eegjax.layers import BatchNorm, Conv, Dense, Dropout, Mode, Stem, average_pool, elu
from eegjax.layers.pointwise import safe_log
from eegjax.models.network import Logits, Network, Signals
from eegjax.ops.pooling import Pooled
from eegjax.ops.shapes import NewMaps

Step = Literal["shallownet_simplified", "shallownet_elu", "eegnet_simplified", "eegnet_kernels"]


class BaseNetSteps(Network):
    """Builds one step on the way from ShallowNet or EEGNet to BaseNet.

    A simplified model has a dense head, PyTorch's initialisation and batch norm, a normalised depthwise stem, and
    neither convolution biases nor max-norm. Then ShallowNet takes EEGNet's ELU, or EEGNet takes ShallowNet's kernel and
    pool.
    """

    step: Step = "shallownet_simplified"
    dropout: float = 0.5

    @nn.compact
    def classify(self, x: Signals, mode: Mode) -> Logits:
        x = self.from_shallownet(x, mode) if self.step.startswith("shallownet") else self.from_eegnet(x, mode)
        return Dense(self.n_classes, name="head")(Dropout(self.dropout)(x, mode).reshape(len(x), -1))

    def from_shallownet(self, x: Signals, mode: Mode) -> NewMaps:
        stem = Stem(40, 25, padding="valid", name="stem")
        if self.step == "shallownet_elu":
            return stem(x, mode, then=Pooled(elu, 75, 15))
        return safe_log(stem(x, mode, then=Pooled(jnp.square, 75, 15)))

    def from_eegnet(self, x: Signals, mode: Mode) -> NewMaps:
        size, pool_size, pool_stride = (25, 75, 15) if self.step == "eegnet_kernels" else (32, 4, 4)
        x = Stem(8, size, depth=2, padding="half", name="stem")(x, mode, then=Pooled(elu, pool_size, pool_stride))
        x = Dropout(self.dropout)(x, mode)
        x = Conv(16, name="pointwise")(Conv(16, 16, "half", groups=16, name="depthwise")(x))
        return average_pool(elu(BatchNorm(name="separable_norm")(x, mode)), 8)
