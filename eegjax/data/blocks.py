"""Tests whether the classes come in blocks, or lie unevenly in runs. A slow drift would then tell them apart."""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np
from jaxtyping import Bool, Float, Int

from eegjax.data.trials import rows_by

Numbers = Int[np.ndarray, " trial"]
Marks = Bool[np.ndarray, " trial"]

#: The shares of studies in a random order that may be taken for blocked, for uneven, and for either by all subjects'
#: joint evidence, which costs the most as it affects them all.
_BLOCKED, _UNEVEN, _JOINTLY = 0.001, 0.005, 0.0001
#: Many trials would prove even a slight clumping, which does no harm. So a class must form at most this share of the
#: blocks of a random order, and Cramér's V between class and group must exceed its chance value by so much.
_MOST_BLOCKS, _LEAST_ASSOCIATION = 0.7, 0.1
_SHUFFLES = 200


def block_numbers(y: Numbers, recording: Numbers) -> Numbers:
    """Numbers the stretches of one class, for trials in their recorded order. A block ends with its recording."""
    return np.cumsum(changes(recording) | changes(y))


def in_blocked_class(y: Numbers, recording: Numbers, owner: Numbers) -> Marks:
    """Marks the trials whose class forms far fewer blocks than a random order would, by Wald and Wolfowitz's test.

    The trials are in their recorded order. Each `owner`, such as a subject, is judged for itself.
    """
    owner, starts = np.unique(owner, return_inverse=True)[1], changes(recording) | changes(y)
    _, first, recording, n = np.unique(recording, return_index=True, return_inverse=True, return_counts=True)
    blocked, n = np.zeros(len(y), bool), n.astype(float)
    for label, own in rows_by(y).items():
        m, blocks = (np.bincount(recording[own], weights, len(n)) for weights in (None, starts[own]))
        variance = m * (m - 1) * (n - m) * (n - m + 1) / (n**2 * np.maximum(n - 1, 1))
        found, expected, variance = (
            np.bincount(owner[first], each * (variance > 0)) for each in (blocks, m * (n - m + 1) / n, variance)
        )
        z = (expected - found) / np.sqrt(np.where(variance > 0, variance, np.nan))
        suspects = _convincing(z, _BLOCKED / len(np.unique(y))) & (found <= _MOST_BLOCKS * expected)
        blocked |= (y == label) & suspects[owner]
    return blocked


def in_uneven_groups(y: Numbers, group: Numbers, owner: Numbers) -> Marks:
    """Marks the trials of each owner whose groups, such as runs, tell the class. This is Pearson's χ² test."""
    from scipy.special import chdtrc, ndtri

    rows = list(rows_by(owner).values())
    z, pure, strong = np.full(len(rows), np.nan), np.zeros(len(rows), bool), np.zeros(len(rows), bool)
    for index, table in enumerate(_tables(y, group, rows)):
        if degrees := (table.shape[0] - 1) * (table.shape[1] - 1):
            expected = np.outer(table.sum(1), table.sum(0)) / table.sum()
            statistic = ((table - expected) ** 2 / expected).sum()
            z[index] = -ndtri(chdtrc(degrees, statistic))
            strong[index] = statistic - degrees > _LEAST_ASSOCIATION**2 * table.sum()
            pure[index] = np.count_nonzero(table) == len(table)
    return (pure | (strong & _convincing(z, _UNEVEN)))[np.unique(owner, return_inverse=True)[1]]


def drifts(features: Float[np.ndarray, "trial feature"], block: Numbers, owner: Numbers) -> Marks:
    """Marks the rows of each owner for whom neighbours within a block are more alike than its other pairs."""

    def roughness(rows: np.ndarray, same: np.ndarray) -> float:
        return float((np.diff(features[rows], axis=0)[same] ** 2).sum())

    z = []
    for own in rows_by(owner).values():
        random, same = np.random.default_rng(0), ~changes(block[own])[1:]
        shuffled = [roughness(own[np.lexsort((random.random(len(own)), block[own]))], same) for _ in range(_SHUFFLES)]
        spread = np.std(shuffled)
        z.append((np.mean(shuffled) - roughness(own, same)) / spread if spread > 1e-9 else np.nan)
    return _convincing(np.array(z), _BLOCKED)[np.unique(owner, return_inverse=True)[1]]


def changes(values: np.ndarray) -> Bool[np.ndarray, " _trial"]:
    """Marks the first value, and each that differs from the one before."""
    return np.concatenate([[True], values[1:] != values[:-1]])


def _tables(y: Numbers, group: Numbers, rows: list[np.ndarray]) -> Iterator[Float[np.ndarray, "_group _class"]]:
    for own in rows:
        groups, classes = (np.unique(values[own], return_inverse=True)[1] for values in (group, y))
        table = np.zeros((groups.max() + 1, classes.max() + 1))
        np.add.at(table, (groups, classes), 1)
        yield table


def _convincing(z: Float[np.ndarray, " owner"], level: float) -> Bool[np.ndarray, " owner"]:
    """Marks the z scores that convince alone, or all positive ones if the scores convince together (Stouffer's rule).

    A study gives all its subjects one design, so subjects with few trials can bear each other out. NaN is no score.
    """
    scores = z[~np.isnan(z)]
    if not len(scores):
        return np.zeros(len(z), bool)
    alone, together = (-NormalDist().inv_cdf(share) for share in (level / len(scores), _JOINTLY))
    # Clipping keeps one subject from convicting the others.
    return z > (0 if np.clip(scores, -3, 3).sum() / np.sqrt(len(scores)) > together else alone)
