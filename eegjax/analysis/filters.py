"""This module reads the layers named `temporal` and `spatial` as filters."""

import re
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from eegjax.analysis.inputs import MEMBER, signals
from eegjax.analysis.internals import parameters
from eegjax.data.trials import Trials
from eegjax.decoding.decoder import Decoder
from eegjax.errors import UserError
from eegjax.training.batches import transformed
from eegjax.training.scaler import scale

Layers = dict[str, Float[np.ndarray, "member ..."]]

#: For each model with a filter bank, this is the axis of the spatial weights that runs through the bands.
_BAND_AXIS = {"msattnet": 0, "ifnet": 0, "fbcnet": 0, "tsfcnet": 1, "fbcsp": 1}


def frequency_responses(decoder: Decoder, frequencies: ArrayLike | None = None) -> pd.DataFrame:
    """Returns each temporal filter's gain by member, layer and filter, with a column per frequency in Hz."""
    layers = _required(temporal_layers(decoder), decoder, "temporal")
    hertz = np.arange(0, decoder.sfreq / 2 + 0.25, 0.5) if frequencies is None else np.ravel(frequencies).astype(float)
    return _frame(decoder, layers, lambda i, name: _gain(layers[name][i], hertz / decoder.sfreq), hertz, "frequency")


def spatial_filters(decoder: Decoder) -> pd.DataFrame:
    """Returns each spatial filter's weights on the scaled channels, with a row per member, layer and filter."""
    layers = _required(spatial_layers(decoder), decoder, "spatial")
    return _frame(decoder, layers, lambda i, name: layers[name][i], decoder.channels, "channel")


def spatial_patterns(decoder: Decoder, trials: Trials) -> pd.DataFrame:
    """Returns where on the scalp each spatial filter's signal lies (Haufe et al., NeuroImage 2014).

    A pattern is the covariance of the unscaled channels with the filter's output, scaled to length one. Both first pass
    the filter's own band and temporal filter.
    """
    layers, temporal = _required(spatial_layers(decoder), decoder, "spatial"), temporal_layers(decoder)
    x = transformed(decoder.model, signals(decoder, trials), decoder.apply.detrend)
    banded = (len(x), -1, len(decoder.channels), x.shape[-1])
    n_bands, cycles = x.reshape(banded).shape[1], np.fft.rfftfreq(x.shape[-1])

    def patterns(index: int, name: str) -> Float[np.ndarray, "filter channel"]:
        weights, partners = layers[name][index], {key: kernels[index] for key, kernels in temporal.items()}
        scaled = np.asarray(scale(decoder.config.preprocess.scale, decoder.members[index].scaler, jnp.asarray(x)))
        bands = _bands(decoder, weights.shape[:-1], n_bands)
        power = _partner_power(name, weights.shape[:-1], partners, cycles, bands is not None)
        weights = weights.reshape(len(power), -1)
        covariance = np.zeros(weights.shape)
        for band in range(n_bands):
            spectra = _cross_spectra(x.reshape(banded)[:, band], scaled.reshape(banded)[:, band])
            rows = slice(None) if bands is None else bands == band
            covariance[rows] += np.einsum("kf,fcd,kd->kc", power[rows], spectra, weights[rows], optimize="optimal")
        return unit_rows(covariance)

    return _frame(decoder, layers, patterns, decoder.channels, "channel")


def temporal_layers(decoder: Decoder) -> Layers:
    """Returns the kernels of the layers `temporal` and `temporal_N`.

    Other layers may run at a lower rate, after a pool.
    """
    return {name: kernel for name, kernel in _layers(decoder, r"temporal(_\d+)?").items() if kernel.ndim == 4}


def spatial_layers(decoder: Decoder) -> Layers:
    """Returns the kernels of the layers `spatial` and `spatial_N` that have a weight for each channel."""
    layers = _layers(decoder, r"spatial(_\d+)?")
    return {name: kernel for name, kernel in layers.items() if kernel.shape[-1] == len(decoder.channels)}


def unit_rows(rows: Float[np.ndarray, "row column"]) -> Float[np.ndarray, "row column"]:
    length = np.linalg.norm(rows, axis=-1, keepdims=True)
    return rows / np.where(length > 0, length, 1)


def _layers(decoder: Decoder, pattern: str) -> Layers:
    layers = {name.removesuffix("/kernel"): value for name, value in parameters(decoder).items()}
    return {name: value for name, value in layers.items() if re.fullmatch(pattern, name.rpartition("/")[2])}


def _required(layers: Layers, decoder: Decoder, kind: str) -> Layers:
    if not layers:
        raise UserError(
            f"{decoder.config.model} has no layer that can be read as {kind} filters. "
            "analysis.importance works for any model."
        )
    return layers


def _frame(
    decoder: Decoder, layers: Layers, values: Callable[[int, str], np.ndarray], columns: ArrayLike, kind: str
) -> pd.DataFrame:
    header = pd.Index(columns, name=kind)
    tables = {
        (member.subject, member.seed, member.fold, name): pd.DataFrame(values(index, name).reshape(-1, len(header)))
        for index, member in enumerate(decoder.members)
        for name in layers
    }
    return pd.concat(tables, names=[*MEMBER, "layer", "filter"]).set_axis(header, axis=1)


def _gain(kernels: Float[np.ndarray, "*rows tap"], cycles: Float[np.ndarray, " frequency"]) -> np.ndarray:
    return abs(kernels @ np.exp(-2j * np.pi * np.outer(np.arange(kernels.shape[-1]), cycles)))


def _bands(decoder: Decoder, shape: tuple[int, ...], n_bands: int) -> Int[np.ndarray, " filter"] | None:
    """Returns the band that each spatial filter reads, or None if each reads all bands."""
    axis = _BAND_AXIS.get(decoder.config.model.name)
    return None if axis is None else np.indices(shape)[axis].ravel() * n_bands // shape[axis]


def _partner_power(
    name: str, shape: tuple[int, ...], temporal: dict[str, np.ndarray], cycles: np.ndarray, by_band: bool
) -> Float[np.ndarray, "filter frequency"]:
    """Returns the power response of the temporal filter that goes with each spatial one, or ones if there is none."""
    scope = "branches" if by_band else name.rpartition("/")[0]
    keys = sorted((key for key in temporal if key.rpartition("/")[0] == scope), key=lambda key: (len(key), key))
    powers = [(_gain(temporal[key], cycles) ** 2).sum(1) for key in keys]
    if len(shape) == 2 and len({len(power) for power in powers}) == 1:
        # Bands have a layer each, side by side; otherwise the layers of one scope follow each other.
        power = np.concatenate(powers) if by_band else np.prod(powers, axis=0)
        output, source = np.indices(shape).reshape(2, -1)
        if shape[1] == len(power):  # every output mixes all temporal filters
            return power[source]
        if shape[0] % len(power) == 0:
            return power[output * len(power) // shape[0]]
    return np.ones((int(np.prod(shape)), len(cycles)))


def _cross_spectra(
    x: Float[np.ndarray, "trial channel time"], other: Float[np.ndarray, "trial channel time"]
) -> Float[np.ndarray, "frequency channel channel"]:
    """Returns cross-spectra that sum to the covariance of `x` with `other`, up to a factor.

    The taper keeps strong rhythms from leaking into a filter's stop band.
    """
    from scipy.signal.windows import tukey

    taper = tukey(x.shape[-1], 0.2).astype(np.float32)
    a, b = (np.fft.rfft((each - each.mean(-1, keepdims=True)) * taper).T for each in (x, other))
    return (np.ascontiguousarray(a) @ np.ascontiguousarray(b.conj().mT)).real
