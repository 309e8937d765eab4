"""TS-SEFFNet (Li et al., "A temporal-spectral-based squeeze-and-excitation feature fusion network for motor imagery
EEG decoding", IEEE Trans. Neural Syst. Rehabil. Eng. 2021), as Wimpff et al. ran it."""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from eegjax.attention.gating import reduced, scale
from eegjax.layers import BatchNorm, Conv, Dense, Dropout, Mode, elu, max_pool
from eegjax.layers.linear import Weights
from eegjax.layers.stem import FoldedStem
from eegjax.models.network import Logits, Network, Signals
from eegjax.ops.convolution import correlate
from eegjax.ops.shapes import Maps, NewMaps, output_length

#: This is the scaling filter with four vanishing moments (Daubechies, 1988).
DB4 = np.ravel(
    [
        [0.2303778133088965, 0.7148465705529157, 0.6308807679298589, -0.027983769416859854],
        [-0.18703481171909309, 0.030841381835560764, 0.0328830116668852, -0.010597401785069032],
    ]
)


def wavelet_step(x: Maps) -> tuple[NewMaps, NewMaps]:
    """Returns the wavelet approximation and detail of each map, at half the rate. The signal wraps around."""
    output_length(x.shape[-1], 3)
    pair = np.stack([DB4, DB4[::-1] * (-1) ** np.arange(len(DB4))])[:, None]
    wrapped = jnp.concatenate([x[..., -3:], x, x[..., :3]], axis=-1)
    halves = correlate(wrapped.reshape(-1, 1, wrapped.shape[-1]), jnp.asarray(pair, x.dtype), stride=2)
    return halves[:, 0].reshape(*x.shape[:2], -1), halves[:, 1].reshape(*x.shape[:2], -1)


def wavelet_bands(x: Maps, levels: int) -> Float[Array, "batch band_and_map step"]:
    """Returns the last approximation and the details from coarse to fine, each averaged down to the same length."""
    details: list[Maps] = []
    for _ in range(levels):
        x, detail = wavelet_step(x)
        details.insert(0, detail)
    return jnp.concatenate([x, *(_adaptive_average(detail, x.shape[-1]) for detail in details)], axis=1)


def _adaptive_average(x: Maps, length: int) -> NewMaps:
    """Pools to `length` steps, each of which averages the samples that its share of the signal touches."""
    sample, step = np.ogrid[: x.shape[-1], :length]
    touched = ((sample + 1) * length > step * x.shape[-1]) & (sample * length < (step + 1) * x.shape[-1])
    return x @ jnp.asarray(touched / touched.sum(0), x.dtype)


class EluSE(nn.Module):
    """Applies squeeze-and-excitation with ELU between its layers."""

    reduction: int

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        hidden = elu(Dense(reduced(x.shape[1], self.reduction), False, name="reduce")(x.mean(-1)))
        return scale(self, x, nn.sigmoid(Dense(x.shape[1], False, name="expand")(hidden)))


class TSSEFFNet(Network):
    """Runs DeepConvNet's temporal blocks beside a wavelet decomposition, each with squeeze-and-excitation."""

    filters: int = 25
    temporal_size: int = 11
    maps: int = 100
    blocks: int = 3
    pool_size: int = 3
    wavelet_maps: int = 10
    wavelet_levels: int = 4
    spectral_size: int = 7
    reduction: int = 8
    dropout: float = 0.5

    @nn.compact
    def classify(self, x: Signals, mode: Mode) -> Logits:
        output_length(x.shape[-1], self.temporal_size)
        x = FoldedStem(self.filters, self.temporal_size, name="stem")(x)
        x = elu(BatchNorm(name="stem_norm")(x, mode))
        steps = jnp.concatenate([self._temporal(x, mode), self._spectral(x, mode)], axis=-1)
        return Dense(self.n_classes, name="head")(steps.reshape(len(x), -1))

    @nn.nowrap
    def _temporal(self, x: Maps, mode: Mode) -> NewMaps:
        x = max_pool(x, self.pool_size)
        for block in range(self.blocks):
            x = Conv(self.maps, self.temporal_size, name=f"block_{block}")(Dropout(self.dropout)(x, mode))
            x = elu(max_pool(BatchNorm(name=f"block_norm_{block}")(x, mode), self.pool_size))  # ELU keeps the order
        x = EluSE(self.reduction, name="block_se")(x)
        # These three taps lie along the electrode axis, of which one row is left: the outer two meet only padding.
        kernel, bias = Weights((self.maps, self.maps, 3), True, name="fusion")()
        return elu(BatchNorm(name="fusion_norm")(correlate(x, kernel[..., 1:2]), mode, offset=bias))

    @nn.nowrap
    def _spectral(self, x: Maps, mode: Mode) -> Float[Array, "batch new_map 1"]:
        x = wavelet_bands(Conv(self.wavelet_maps, bias=True, name="projection")(x), self.wavelet_levels)
        x = Conv(self.maps, self.spectral_size, bias=True, name="spectral")(EluSE(self.reduction, name="wavelet_se")(x))
        return elu(max_pool(BatchNorm(name="spectral_norm")(x, mode), self.pool_size)).mean(-1, keepdims=True)
