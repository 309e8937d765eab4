"""Tests whether the classes come in blocks, or lie unevenly in runs. A slow drift would then tell them apart."""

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
#: The χ² test needs about so many trials in a stretch.
_SHORTEST_STRETCH, _MOST_STRETCHES = 10, 12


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
    """Marks the trials of each owner whose groups, such as runs, tell the class. Groups of one class need no test."""
    z, strong, pure = _unevenness(y, group, owner)
    return (pure | (strong & _convincing(z, _UNEVEN)))[np.unique(owner, return_inverse=True)[1]]


def uneven_stretches(
    y: Numbers, recording: Numbers, place: Float[np.ndarray, " trial"], owner: Numbers
) -> tuple[int, Marks]:
    """Returns the number of equal stretches that tells the class best, and marks the owners for whom it does.

    These stand in for runs that have no names. `place` is the share of its recording that lies before a trial.
    """
    most = min(_MOST_STRETCHES, len(y) // len(np.unique(recording)) // _SHORTEST_STRETCH)
    if most < 2:
        return 1, np.zeros(len(y), bool)
    tests = {n: _unevenness(y, n * recording + (n * place).astype(int), owner) for n in range(2, most + 1)}
    best = max(tests, key=lambda n: np.nansum(tests[n][0]))
    z, strong, _ = tests[best]
    return best, (strong & _convincing(z, _JOINTLY))[np.unique(owner, return_inverse=True)[1]]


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


def _unevenness(y: Numbers, group: Numbers, owner: Numbers) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns for each owner the z score of Pearson's χ², whether it matters, and whether no group mixes classes."""
    from scipy.special import chdtrc, ndtri

    def sizes(*keys: Numbers) -> Numbers:
        cells = np.ravel_multi_index(keys, [key.max() + 1 for key in keys])
        _, own, counts = np.unique(cells, return_inverse=True, return_counts=True)
        return counts[own]

    owner = np.unique(owner, return_inverse=True)[1]
    n, cell, row, column = np.bincount(owner), sizes(owner, group, y), sizes(owner, group), sizes(owner, y)
    statistic = np.maximum(n * (np.bincount(owner, cell / row / column) - 1), 0)
    n_cells, n_groups, n_classes = (np.bincount(owner, 1 / each).round() for each in (cell, row, column))
    degrees = np.where((n_groups > 1) & (n_classes > 1), (n_groups - 1) * (n_classes - 1), np.nan)
    z = np.clip(-ndtri(chdtrc(degrees, statistic)), -3, 30)
    return z, statistic - degrees > _LEAST_ASSOCIATION**2 * n, (n_cells == n_groups) & (degrees > 0)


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
