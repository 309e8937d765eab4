"""These layers follow a filter bank."""

from functools import cache, reduce
from operator import add

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from eegjax.layers.linear import Weights
from eegjax.layers.mode import Mode
from eegjax.layers.norm import BatchNorm, real_trials
from eegjax.ops.bands import filter_band, normalised_band_sum
from eegjax.ops.convolution import correlate
from eegjax.ops.cpu.bands import Banded, Branch
from eegjax.ops.gram import electrode_covariance
from eegjax.ops.norm import pooled_moments
from eegjax.ops.pooling import patches, variance_pool
from eegjax.ops.rows import per_trial_product, rowwise
from eegjax.ops.shapes import Maps, NewMaps, output_length, statistics_dtype
from eegjax.ops.stem import After

SpatialFilters = Float[Array, "*per_trial band map electrode"]


def fold_norm(
    norm: BatchNorm,
    x: Banded,
    filters: SpatialFilters,
    mode: Mode,
    bias: Float[Array, " row"] | float = 0.0,
    band_norm: BatchNorm | None = None,
) -> tuple[Float[Array, "batch band map electrode"], Float[Array, "band map 1"]]:
    """Folds `band_norm`, the spatial filters and `norm` into new filters and a shift, to use as `filters @ x + shift`.

    The batch statistics come from each trial's means and covariances, which spares every pass over the wider output.
    """
    n_bands, n_maps, n_electrodes = filters.shape[-3:]
    real = real_trials(x, mode)
    share, count = real / jnp.maximum(real.sum(), 1), jnp.maximum(real.sum(), 1) * x.shape[-1]
    of_trials = cache(lambda: electrode_covariance(x.astype(statistics_dtype(x))))

    def band_moments() -> tuple[Array, Array, Array]:
        means, covariances = of_trials()
        variances = jnp.trace(covariances, axis1=2, axis2=3) / n_electrodes + means.var(-1)
        return *pooled_moments(means.mean(-1), variances, share), count * n_electrodes

    def moments() -> tuple[Array, Array, Array]:
        means, covariances = of_trials()
        if filters.ndim == 3:  # the trials share their filters, so one product serves all
            covariances = (share[:, None, None, None] * covariances).sum(0, keepdims=True)
        variances = jnp.maximum((filters @ covariances * filters).sum(-1), 0)
        means = (filters * means[:, :, None]).sum(-1).reshape(len(x), -1)
        mean, variance = pooled_moments(
            means, jnp.broadcast_to(variances.reshape(len(variances), -1), means.shape), share
        )
        return mean + bias, variance, count

    # The variance is a difference of large terms, so an accelerator must not round these products.
    with jax.default_matmul_precision("highest"):
        if band_norm is not None:
            gain, shift = band_norm.as_affine(n_bands, mode, band_moments)
            filters, bias = filters * gain[:, None, None], bias + (shift[:, None] * filters.sum(-1)).ravel()
        gain, shift = norm.as_affine(n_bands * n_maps, mode, moments)
    gain, shift = (v.reshape(n_bands, n_maps, 1) for v in (gain, shift + gain * bias))
    folded = jnp.broadcast_to(filters * gain, (len(x), *filters.shape[-3:]))
    return folded.astype(x.dtype), shift.astype(x.dtype)


def swish_log_variance(
    norm: BatchNorm,
    x: Banded,
    filters: SpatialFilters,
    bias: Float[Array, " row"],
    mode: Mode,
    windows: int,
    band_norm: BatchNorm | None = None,
) -> Float[Array, "batch row windows"]:
    """Returns FBCNet's features: spatial filters per band → `norm` → swish → the log of the variance in each window."""
    filters, shift = fold_norm(norm, x, filters, mode, bias, band_norm)
    parts = (
        part.reshape(-1, *part.shape[2:]) for part in (filters, x, jnp.broadcast_to(shift, (len(x), *shift.shape)))
    )
    features = rowwise(
        lambda filters, x, shift: log_variance(nn.swish(per_trial_product(filters, x) + shift), windows),
        *parts,
        row_size=filters.shape[2] * x.shape[-1],
    )
    return features.reshape(len(x), -1, windows)


class BandSum(nn.Module):
    """Sums the bands, each after the given spatial filters → norm → depthwise temporal convolution → norm."""

    sizes: tuple[int, ...]

    @nn.compact
    def __call__(self, x: Banded, filters: SpatialFilters, mode: Mode, then: After) -> NewMaps:
        """Applies the layer, and `then` to its result. `then` must not mix trials or maps."""
        filters, offsets = fold_norm(BatchNorm(name="spatial_norm"), x, filters, mode)
        n_maps, norms = filters.shape[2], [BatchNorm(name=f"temporal_norm_{band}") for band in range(len(self.sizes))]
        branches = [
            Branch(
                offsets[band, :, 0],
                Weights((n_maps, 1, size), name=f"temporal_{band}")()[0][:, 0],
                *norm.state(n_maps)[:2],
            )
            for band, (size, norm) in enumerate(zip(self.sizes, norms, strict=True))
        ]
        if not mode.train:
            maps = (filter_band(x[:, i], filters[:, i], own) for i, own in enumerate(branches))
            return then(reduce(add, (norm(each, mode) for norm, each in zip(norms, maps, strict=True))))
        real = real_trials(x, mode)
        y, statistics = normalised_band_sum(x, filters, branches, real, norms[0].epsilon, then)
        for norm, (mean, variance) in zip(norms, statistics, strict=True):
            norm.track(mean, variance, x.shape[-1], real)
        return y


class MixedConv(nn.Module):
    """Filters consecutive groups of bands, each with its own kernel size (MixConv; Tan and Le, BMVC 2019)."""

    features: int
    sizes: tuple[int, ...]

    @nn.compact
    def __call__(self, x: Banded) -> Float[Array, "batch features electrode time"]:
        _, n_bands, n_electrodes, n_samples = x.shape
        n_groups = min(len(self.sizes), n_bands, self.features)
        bands, features = _group_edges(n_bands, n_groups), _group_edges(self.features, n_groups)
        kernels = [
            Weights((features[i + 1] - features[i], bands[i + 1] - bands[i], size), name=f"temporal_{i}")()[0]
            for i, size in enumerate(self.sizes[:n_groups])
        ]

        def mixed(kernels: list[Array], x: Banded) -> Float[Array, "batch features electrode time"]:
            rows = x.swapaxes(1, 2).reshape(-1, n_bands, n_samples)
            groups = (correlate(rows[:, bands[i] : bands[i + 1]], kernel, "same") for i, kernel in enumerate(kernels))
            return jnp.concatenate([g.reshape(len(x), n_electrodes, -1, n_samples).swapaxes(1, 2) for g in groups], 1)

        return rowwise(mixed, x, row_size=self.features * n_electrodes * n_samples, weights=(kernels,))


def _group_edges(total: int, n_groups: int) -> list[int]:
    """Returns the edges of equal groups. The first group takes the remainder."""
    return [0, *range(total % n_groups + total // n_groups, total + 1, total // n_groups)]


def _whole_windows(x: Float[Array, "*rows time"], count: int) -> tuple[Float[Array, "*rows kept"], int]:
    """Returns the samples that fill `count` equal windows, and the windows' size.

    A variance needs at least two in each.
    """
    output_length(x.shape[-1], 2 * count)
    size = x.shape[-1] // count
    return x[..., : count * size], size


def equal_windows(x: Float[Array, "*rows time"], count: int) -> Float[Array, "*rows count size"]:
    """Cuts the last axis into `count` equal windows, and drops any samples left over."""
    return patches(*_whole_windows(x, count))


def window_variance(x: Maps, windows: int) -> Float[Array, "batch map windows"]:
    """Returns the unbiased variance in each of `windows` equal windows."""
    return variance_pool(*_whole_windows(x, windows), ddof=1)


def log_variance(x: Maps, windows: int) -> Float[Array, "batch map windows"]:
    return jnp.log(jnp.clip(window_variance(x, windows), 1e-6, 1e6))


def log_power(x: Float[Array, "*rows time"]) -> Float[Array, "*rows"]:
    """Returns the log of the mean square over the last axis, with the power clipped to [1e-4, 1e4]."""
    return jnp.log(jnp.clip(jnp.square(x).mean(-1), 1e-4, 1e4))
