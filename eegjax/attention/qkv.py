"""Self-attention without softmax, the comparator of Kuang and Michoski (arXiv:2208.08161, Figure 1)."""

import flax.linen as nn

from eegjax.attention.gating import positive
from eegjax.layers import Conv
from eegjax.layers.mode import Mode
from eegjax.ops.shapes import Maps


class QKV(nn.Module):
    """Computes FC((QKᵀ)V for each head) over time, with no scaling and no skip connection."""

    heads: int = 4

    @nn.compact
    def __call__(self, x: Maps, mode: Mode) -> Maps:
        n_trials, n_maps, n_steps = x.shape
        width = -(-n_maps // positive("heads", self.heads))
        self.param("unused", nn.initializers.zeros, ())  # the authors' layer declares this scalar and never reads it

        projected = Conv(3 * self.heads * width, bias=True, weight_init="glorot", name="project")(x)
        query, key, value = projected.reshape(n_trials, 3, self.heads, width, n_steps).swapaxes(0, 1)
        self.sow("intermediates", "scores", query.mT @ key)
        attended = (value @ key.mT) @ query  # with no softmax between the products, time × time is never needed
        return Conv(n_maps, bias=True, weight_init="glorot", name="join")(attended.reshape(n_trials, -1, n_steps))
