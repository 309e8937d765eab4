"""S3T (Song et al., "Transformer-based spatial-temporal feature learning for EEG decoding", arXiv 2106.11170)."""

from functools import partial
from typing import Any

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int
from scipy import signal

from eegjax.errors import UserError
from eegjax.layers import BatchNorm, Conv, Dense, Dropout, Mode, average_pool
from eegjax.layers.transformer import SelfAttention, Transformer, layer_norm
from eegjax.models.classical.csp import csp_filters
from eegjax.models.network import Logits, Network, Signals
from eegjax.models.validation import require_multiple
from eegjax.ops.shapes import Maps, output_length
from eegjax.preprocess.designs import chebyshev2


class RowAttention(nn.Module):
    """Mixes the rows by how alike their pooled time courses are. The authors' code is `mix_rows=False`."""

    pool_size: int
    dropout: float
    mix_rows: bool = True

    @nn.compact
    def __call__(self, x: Maps, mode: Mode) -> Maps:
        def project(x: Maps, name: str) -> Maps:
            y = layer_norm(Dense(x.shape[1], name=name)(x.mT), f"{name}_norm")
            return Dropout(self.dropout)(y, mode).mT

        query, key = (average_pool(project(x, name), self.pool_size) for name in ("query", "key"))
        weights = nn.softmax(query @ key.mT * query.shape[-1] ** -0.5)
        return project(weights @ x if self.mix_rows else x, "output")


class S3T(Network):
    """Applies common spatial patterns, attention between their rows, and a small transformer over slices of time."""

    #: The stop edges of the band-pass filter, in Hz.
    band: tuple[float, float] | None = (4.0, 40.0)
    #: The number of spatial patterns per class; None keeps the electrodes.
    patterns: int | None = 4
    row_pool: int = 30
    mix_rows: bool = True
    row_dropout: float = 0.3
    filters: int = 2
    temporal_size: int = 51
    slice_size: int = 5
    width: int = 10
    blocks: int = 3
    heads: int = 5
    expansion: int = 4
    dropout: float = 0.5

    @nn.nowrap
    def transform(self, x: Signals) -> Signals:
        if self.band is None:
            return x
        matrix = band_pass_matrix(output_length(x.shape[-1], 1), *self.band, self.sfreq)
        return jnp.matmul(x, matrix.astype(x.dtype), precision="highest")

    @nn.nowrap
    def fit(self, x: Float[np.ndarray, "trial row time"], y: Int[np.ndarray, " trial"]) -> dict[str, Any]:
        if self.patterns is None:
            return {}
        filters = [csp_filters(x, y == label, min(self.patterns, x.shape[1])) for label in range(self.n_classes)]
        return {"spatial": np.concatenate(filters).astype(np.promote_types(x.dtype, np.float32))}

    @nn.compact
    def classify(self, x: Signals, mode: Mode) -> Logits:
        require_multiple("model.width", self.width, "heads", self.heads)
        n_trials, n_electrodes, n_samples = x.shape
        output_length(n_samples, self.temporal_size)
        if self.patterns is not None:
            # Until they are fitted, the filters pick the electrodes in turn.
            picks = np.arange(self.n_classes * min(self.patterns, n_electrodes)) % n_electrodes
            x = self.variable("fitted", "spatial", lambda: jnp.eye(n_electrodes)[picks]).value.astype(x.dtype) @ x

        rows = RowAttention(self.row_pool, self.row_dropout, self.mix_rows, name="rows")
        x = x + Dropout(self.dropout)(rows(layer_norm(x, "time_norm"), mode), mode)

        # A non-linearity precedes the mixing of rows, so every row must be filtered.
        filtered = Conv(self.filters, self.temporal_size, bias=True, name="temporal")(x.reshape(-1, 1, n_samples))
        x = filtered.reshape(*x.shape[:2], self.filters, -1).swapaxes(1, 2)
        x = nn.leaky_relu(BatchNorm(name="norm")(x, mode), 0.2).reshape(n_trials, -1, x.shape[-1])
        x = Conv(self.width, self.slice_size, stride=self.slice_size, bias=True, name="embedding")(x)

        attention = partial(SelfAttention, self.heads, self.width // self.heads, self.dropout, scale=self.width**-0.5)
        rates = (self.dropout, self.dropout, self.dropout)
        x = Transformer(self.blocks, attention, self.expansion, rates, name="transformer")(x.mT, mode)
        return Dense(self.n_classes, name="head")(layer_norm(x.mean(1), "head_norm"))


def band_pass_matrix(n_samples: int, low: float, high: float, sfreq: float) -> Float[np.ndarray, "time time"]:
    """Returns the matrix of a Chebyshev II filter (order 6, 60 dB), run forwards and back.

    Row t answers an impulse at t.
    """
    if low >= min(high, sfreq / 2):
        raise UserError(
            f"model.band is {(low, high)}. Its first edge must lie below its second and below {sfreq / 2:g} Hz."
        )
    sections = chebyshev2((low, high if high < sfreq / 2 else None), sfreq, 6)
    return signal.sosfiltfilt(sections, np.eye(n_samples), padlen=min(3 * (2 * len(sections) + 1), n_samples - 1))
