"""Context encoding (Zhang et al., CVPR 2018), without its loss for segmentation."""

import flax.linen as nn

from eegjax.attention.gating import positive, scale
from eegjax.layers import BatchNorm, Dense
from eegjax.layers.mode import Mode
from eegjax.layers.weights import uniform
from eegjax.ops.shapes import Maps


class EncNet(nn.Module):
    """Computes x · σ(FC(meanₖ ReLU(BN(eₖ)))), where eₖ = Σₜ softmaxₖ(sₖ ‖xₜ − dₖ‖²) (xₜ − dₖ) for the codewords dₖ."""

    codewords: int = 4

    @nn.compact
    def __call__(self, x: Maps, mode: Mode) -> Maps:
        n_words, n_maps = positive("codewords", self.codewords), x.shape[1]
        bound = (n_words * n_maps) ** -0.5
        words = self.param("codewords", uniform(-bound, bound), (n_words, n_maps)).astype(x.dtype)
        smoothing = self.param("smoothing", uniform(-1, 0), (n_words,)).astype(x.dtype)

        # Both sums are multiplied out, so the (batch, codeword, map, time) residuals are never built.
        distance = (x**2).sum(1, keepdims=True) - 2 * words[None] @ x + (words**2).sum(-1, keepdims=True)
        assignment = nn.softmax(smoothing[:, None] * distance, axis=1)
        encoded = assignment @ x.mT - assignment.sum(-1, keepdims=True) * words

        context = nn.relu(BatchNorm(name="norm")(encoded, mode)).mean(1)
        return scale(self, x, nn.sigmoid(Dense(n_maps, name="excite")(context)))
