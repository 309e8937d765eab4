"""Euclidean alignment (He and Wu, IEEE Trans. Biomed. Eng. 2020) mixes the channels so that they are uncorrelated."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from eegjax.training.settings import CEILING

#: A whitener is the matrix that does the mixing. Each band of a model's filter bank has its own.
Whitener = Float[np.ndarray, "band channel channel"]
Rows = Int[np.ndarray, " _used"]


class Alignment(NamedTuple):
    """Holds a member's whiteners. The first is fitted to all its training trials, and serves trials of other groups."""

    whiteners: Float[np.ndarray, "whitener band channel channel"]
    #: The index of the whitener that each trial of the run uses.
    choice: Int[np.ndarray, " trial"]


def fit_alignments(
    x: Float[np.ndarray, "trial row time"],
    groups: Int[np.ndarray, " trial"],
    n_channels: int,
    seen: Sequence[tuple[Rows, Rows]],
    robust: bool = False,
) -> list[Alignment]:
    """Returns an `Alignment` for each member, with a whitener for each group (a subject or session) that it trains on.

    `seen` holds each member's training and pretraining trials. Its whiteners are fitted to those trials alone.
    """

    @cache  # seeds share all whiteners, and subjects those of their pretraining
    def whitener(rows: bytes) -> Whitener:
        return fit_whitener(x, np.frombuffer(rows, int), n_channels, robust)

    alignments = []
    for train, pretrain in seen:
        rows = np.union1d(train, pretrain).astype(int)
        present = np.unique(groups[rows])
        parts = [train.astype(int), *(rows[groups[rows] == group] for group in present)]
        choice = np.where(np.isin(groups, present), np.searchsorted(present, groups) + 1, 0)
        alignments.append(Alignment(np.stack([whitener(part.tobytes()) for part in parts]), choice.astype(np.int32)))
    return alignments


def fit_whitener(x: Float[np.ndarray, "trial row time"], rows: Rows, n_channels: int, robust: bool = False) -> Whitener:
    """Returns the matrix that whitens the mean covariance of the trials in `rows`.

    With `robust`, a trial's amplitude counts as at most `CEILING` times the median trial's.
    """
    size = n_channels if x.shape[1] % n_channels == 0 else x.shape[1]
    covariance, weights = np.zeros((x.shape[1] // size, size, size)), np.ones(len(rows))
    if robust:
        powers = np.array([x[row].var(-1, dtype=float).sum() for row in rows])
        weights = artefact_weights(powers, np.median(powers))
    for row, weight in zip(rows, weights, strict=True):
        covariance += weight * _products(x[row], size)
    return inverse_root(covariance / (len(rows) * x.shape[-1]))


def artefact_weights(powers: Float[np.ndarray, "*trial"], usual: float) -> Float[np.ndarray, "*trial"]:
    """Returns 1 for each trial, or the factor that brings an artefact's power down to the ceiling."""
    most = CEILING**2 * usual
    return np.where((powers > most) & (most > 0), most / np.maximum(powers, 1e-300), 1.0)


def trial_covariance(x: Float[np.ndarray, "row time"], n_channels: int) -> Float[np.ndarray, "band channel channel"]:
    """Returns one trial's covariance between channels, in each band."""
    return _products(x, n_channels) / x.shape[-1]


def _products(x: Float[np.ndarray, "row time"], n_channels: int) -> Float[np.ndarray, "band channel channel"]:
    bands = x.reshape(-1, n_channels, x.shape[-1]).astype(np.float64)
    bands -= bands.mean(-1, keepdims=True)  # an electrode's offset would outweigh its rhythms
    return bands @ bands.mT


def inverse_root(covariance: Float[np.ndarray, "band channel channel"]) -> Whitener:
    """Returns the inverse square root of a covariance, without the directions in which nothing varies.

    An average reference or a flat channel leaves such a direction, and whitening it would blow up rounding noise.
    """
    power, directions = np.linalg.eigh(covariance)
    varies = power > 1e-8 * power[:, -1:]
    gain = varies / np.sqrt(np.where(varies, power, 1))
    return (directions * gain[:, None] @ directions.mT).astype(np.float32)
