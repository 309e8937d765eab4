"""A scaler standardises the signal. It is fitted to a member's training trials, and applied to each batch."""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from eegjax.layers.scaling import align, apply_scaler
from eegjax.training.alignment import Alignment
from eegjax.training.settings import CEILING

#: A scaler holds those of "whitener", "mean", "gain" and "ceiling" that it uses. `apply_scaler` says what each does.
Scaler = dict[str, Any]

_POOLED_AXES = {"channel_time": (), "channel": (1,), "global": (0, 1)}


def fit_scaler(
    kind: str,
    x: Float[np.ndarray, "trial row time"],
    train: Int[np.ndarray, " train"],
    alignment: Alignment | None = None,
) -> Scaler:
    """Fits a scaler of this kind to the training trials.

    It reads one trial at a time, as they may be most of the data.
    """
    scaler = {"whitener": alignment.whiteners[0]} if alignment else {}

    def aligned(trial: int) -> Float[np.ndarray, "row time"]:
        return align(alignment.whiteners[alignment.choice[trial]], x[trial]) if alignment else x[trial]

    if kind == "robust":
        return scaler | _robust(map(aligned, train))
    if kind not in _POOLED_AXES:
        return scaler
    origin = aligned(train[0]).astype(np.float64)  # sums about a real trial keep a flat channel's variance exactly zero
    total, squares = np.zeros_like(origin), np.zeros_like(origin)
    for trial in train:
        offset = aligned(trial) - origin
        total += offset
        squares += offset * offset
    local_mean, local_variance = origin + total / len(train), squares / len(train) - (total / len(train)) ** 2
    mean = local_mean.mean(_POOLED_AXES[kind], keepdims=True)
    variance = (local_variance + (local_mean - mean) ** 2).mean(_POOLED_AXES[kind], keepdims=True)
    gain = _gain(np, mean, np.sqrt(np.maximum(variance, 0)))
    return scaler | {"mean": mean.astype(np.float32), "gain": gain.astype(np.float32)}


def _robust(trials: Iterable[Float[np.ndarray, "row time"]]) -> Scaler:
    """Fits a scaler to quantiles over the trials, so that artefacts in up to a quarter of them cannot move it far."""
    means, variances = np.stack([(x.mean(-1, dtype=float), x.var(-1, dtype=float)) for x in trials], axis=1)
    mean = np.median(means, axis=0)
    # The median would take a class that is merely louder than the others for an artefact.
    power = np.quantile(variances + (means - mean) ** 2, 0.75, axis=0, method="lower")
    gain = _gain(np, mean[:, None], np.sqrt(power)[:, None])
    return {"mean": mean[:, None].astype(np.float32), "gain": gain.astype(np.float32), "ceiling": np.float32(CEILING)}


def for_trials(scaler: Scaler, alignment: Alignment | None, trials: Int[Any, " batch"]) -> Scaler:
    """Returns the scaler for a training batch, in which each trial has the whitener of its own subject or session."""
    return scaler | {"whitener": alignment.whiteners[alignment.choice[trials]]} if alignment else scaler


def scale(kind: str, scaler: Scaler, x: Float[Array, "batch row time"]) -> Float[Array, "batch row time"]:
    """Applies the scaler to a batch. The kind "trial" also standardises each row of each trial by itself."""
    x = apply_scaler(scaler, x)
    if kind == "trial":
        mean = x.mean(-1, keepdims=True)
        return (x - mean) * _gain(jnp, mean, jnp.sqrt(x.var(-1, keepdims=True) + 1e-30))
    return x


def _gain(xp: Any, mean: Any, deviation: Any) -> Any:
    """Returns 1 / deviation, or 0 for a flat row, where it would blow up rounding noise or any later signal."""
    varies = deviation > 1e-6 * abs(mean) + 1e-8 * deviation.max(-2, keepdims=True) + 1e-12
    return xp.where(varies, 1 / xp.where(varies, deviation, 1), 0)
