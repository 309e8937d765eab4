"""Filter bank common spatial patterns (Ang et al., IJCNN 2008, and Front.

Neurosci. 2012). Nothing is trained by gradient descent: `fit` finds it all.
"""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy.special import entr, expit, logsumexp

from eegjax.layers import Mode
from eegjax.layers.filterbank import FOUR_HERTZ_BANDS, Bands, by_band, chebyshev, filter_bank, usable_bands
from eegjax.models.classical.csp import csp_filters
from eegjax.models.classical.riemann import seen_classes
from eegjax.models.network import Logits, Network, Rows, Signals
from eegjax.ops.shapes import output_length, statistics_dtype

#: Densities are tabulated, so that what is fitted has one shape whatever the number of trials.
GRID_POINTS = 256


class FBCSP(Network):
    """Tells each class from the rest by CSP per band, selection by mutual information, and Parzen naive Bayes."""

    bands: Bands = FOUR_HERTZ_BANDS
    #: The filters taken from each end of a band's ranking, or fewer if the electrodes do not suffice.
    pairs: int = 2
    #: The number of best features to keep. Each brings its partner from the other end of the ranking.
    selected: int = 4

    designed_for = None

    @nn.nowrap
    def transform(self, x: Signals) -> Rows:
        return filter_bank(x, self.bands, self.sfreq, chebyshev)

    @nn.nowrap
    def fit(self, x: Float[np.ndarray, "trial row time"], y: Int[np.ndarray, " trial"]) -> dict[str, Any]:
        trials = x.reshape(len(x), len(usable_bands(self.bands, self.sfreq)), -1, x.shape[-1])
        problems = [self._fit_against_rest(trials, y == label) for label in range(self.n_classes)]
        return jax.tree.map(lambda *arrays: np.array(arrays, jax.dtypes.canonicalize_dtype(float)), *problems)

    @nn.nowrap
    def fit_balanced(self, x: Float[np.ndarray, "trial row time"], y: Int[np.ndarray, " trial"]) -> dict[str, Any]:
        fitted, seen = self.fit(x, y), seen_classes(y, self.n_classes)
        fitted["prior"][seen] = -np.log(max(seen.sum() - 1, 1))  # the odds of one among equally frequent classes
        return fitted

    @nn.nowrap
    def _fit_against_rest(
        self, x: Float[np.ndarray, "trial band electrode time"], is_target: Bool[np.ndarray, " trial"]
    ) -> dict[str, Any]:
        pairs = self._pairs(x.shape[2])
        spatial = np.array([csp_filters(band, is_target, pairs, pairs) for band in x.swapaxes(0, 1)])
        features = log_variance_shares(x, spatial[None].astype(x.dtype)).reshape(len(x), -1).T.astype(float)
        prior = np.log(max(is_target.sum(), 1e-6) / max((~is_target).sum(), 1e-6))
        grids, evidence = map(np.array, zip(*(parzen_evidence(values, is_target) for values in features), strict=True))

        # The labels' entropy is the same for all features, so the least entropy left is the most information.
        posterior = expit(prior + np.array(list(map(np.interp, features, grids, evidence))))
        best = np.argsort((entr(posterior) + entr(1 - posterior)).mean(1), kind="stable")[: self.selected]
        kept = np.isin(np.arange(len(features)), best).reshape(-1, 2 * pairs)
        evidence *= (kept | kept[:, ::-1]).reshape(-1, 1)
        return {"spatial": spatial, "limits": grids[:, [0, -1]], "evidence": evidence, "prior": prior}

    @nn.compact
    def classify(self, x: Signals, mode: Mode) -> Logits:
        output_length(x.shape[-1], 2)
        trials = by_band(x.astype(statistics_dtype(x)), self.bands, self.sfreq)
        n_trials, n_bands, n_electrodes, _ = trials.shape
        n_filters = 2 * self._pairs(n_electrodes)

        def fitted(name: str, *shape: int) -> Array:
            return jnp.asarray(self.variable("fitted", name, jnp.zeros, (self.n_classes, *shape)).value)

        features = log_variance_shares(trials, fitted("spatial", n_bands, n_filters, n_electrodes))
        low, high = jnp.unstack(fitted("limits", n_bands * n_filters, 2), axis=-1)
        share = (features.reshape(n_trials, self.n_classes, -1) - low) / jnp.maximum(high - low, 1e-6)
        position = jnp.clip(share, 0, 1)[..., None] * (GRID_POINTS - 1)
        interpolation = nn.relu(1 - abs(position - np.arange(GRID_POINTS)))
        log_odds = fitted("prior") + (interpolation * fitted("evidence", n_bands * n_filters, GRID_POINTS)).sum((2, 3))
        return nn.log_softmax(nn.log_sigmoid(log_odds)).astype(x.dtype)

    @nn.nowrap
    def _pairs(self, n_electrodes: int) -> int:
        return min(self.pairs, max(n_electrodes // 2, 1))


def log_variance_shares(
    x: Float[Array | np.ndarray, "trial band electrode time"],
    spatial: Float[Array | np.ndarray, "class band filter electrode"],
) -> Float[Array, "trial class band filter"]:
    """Returns the log of each filter's share of its band's variance, in NumPy or JAX as `x` is.

    A lone filter's share would always be one, so it keeps its variance.
    """
    xp: Any = x.__array_namespace__()
    variance = (spatial @ x[:, None]).var(-1) + 1e-20
    lone = (spatial != 0).any(-1).sum(-1, keepdims=True) < 2
    return xp.log(variance) - xp.where(lone, 0, xp.log(variance.sum(-1, keepdims=True)))


def parzen_evidence(
    values: Float[np.ndarray, " trial"], is_target: Bool[np.ndarray, " trial"]
) -> tuple[Float[np.ndarray, " point"], Float[np.ndarray, " point"]]:
    """Returns a grid around one feature's values, and log p(value | target) − log p(value | rest) on it."""
    spread = values.std()
    grid = np.linspace(values.min() - 3 * spread, values.max() + 3 * spread, GRID_POINTS)
    if spread < 1e-6 or is_target.all() or not is_target.any():
        return grid, np.zeros(GRID_POINTS)

    def log_density(samples: Float[np.ndarray, " sample"]) -> Float[np.ndarray, " point"]:
        deviation = samples.std(ddof=1) if len(samples) > 1 else spread
        width = max(deviation * (4 / (3 * len(samples))) ** 0.2, grid[1] - grid[0])
        return logsumexp(-0.5 * ((grid[:, None] - samples) / width) ** 2, axis=1) - np.log(len(samples) * width)

    return grid, log_density(values[is_target]) - log_density(values[~is_target])
