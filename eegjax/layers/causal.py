"""This module holds temporal convolutional networks (Bai et al., "An empirical evaluation of generic convolutional and
recurrent networks for sequence modeling", 2018).
"""

from collections.abc import Callable

import flax.linen as nn
from jaxtyping import Array, Float

from eegjax.layers.linear import Conv
from eegjax.layers.mode import Mode
from eegjax.layers.norm import BatchNorm
from eegjax.layers.pointwise import Dropout
from eegjax.layers.weights import Init
from eegjax.ops.pointwise import elu
from eegjax.ops.shapes import Maps, NewMaps


class CausalNet(nn.Module):
    """Applies residual blocks of two causal convolutions, whose dilation doubles from block to block.

    With `groups`, it is that many independent networks side by side.
    """

    maps: int
    size: int
    blocks: int
    dropout: float
    groups: int = 1
    norm: Callable[..., BatchNorm] = BatchNorm
    weight_init: Init = "torch"

    @nn.compact
    def __call__(self, x: Maps, mode: Mode) -> NewMaps:
        for block in range(self.blocks):
            y = x
            for layer in (2 * block, 2 * block + 1):
                y = self.norm(name=f"norm_{layer}")(self.convolve(y, 2**block, layer), mode)
                y = Dropout(self.dropout)(elu(y), mode)
            if x.shape != y.shape:
                x = Conv(self.maps, groups=self.groups, bias=True, weight_init=self.weight_init, name="shortcut")(x)
            x = elu(x + y)
        return x

    @nn.nowrap
    def convolve(self, x: Maps, dilation: int, layer: int) -> NewMaps:
        return Conv(
            self.maps,
            self.size,
            "causal",
            self.groups,
            dilation=dilation,
            bias=True,
            weight_init=self.weight_init,
            name=f"conv_{layer}",
        )(x)


def last_step_vote(
    x: Maps, n_classes: int, groups: int, max_norm: float | None, weight_init: Init = "torch"
) -> Float[Array, "batch class"]:
    """Returns the mean logits of one classifier per group of maps, each of which reads the last time step."""
    head = Conv(groups * n_classes, groups=groups, bias=True, weight_init=weight_init, max_norm=max_norm, name="head")
    return head(x[..., -1:]).reshape(len(x), groups, n_classes).mean(1)
