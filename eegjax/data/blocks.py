"""Blocks: stretches of a recording with trials of one class. Slow drift tells blocks apart, whatever the task."""

import numpy as np
from jaxtyping import Bool, Int

from eegjax.data.trials import Trials, clip_numbers, group_numbers, rows_by

#: The share of data sets in random order that may be taken for blocked.
_FALSE_ALARMS = 0.001
#: Of a random order's blocks. Many trials would prove even a slight clumping, which does no harm.
_MOST_BLOCKS = 0.7


def block_numbers(trials: Trials) -> Int[np.ndarray, " trial"]:
    """Equal within a block, and rising in the order of the trials. A block ends with its run."""
    order, recording = _in_order(trials)
    numbers = np.empty(len(trials), int)
    numbers[order] = np.cumsum(_changes(recording[order]) | _changes(trials.y[order]))
    return numbers


def in_blocked_class(trials: Trials) -> Bool[np.ndarray, " trial"]:
    """Whether the trial's class comes in far fewer blocks for its subject than a random order would give."""
    from scipy.special import gammaln

    def log_choose(n: float, k: np.ndarray | float) -> np.ndarray:
        return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)

    order = _in_order(trials)[0]
    order = order[np.sort(np.unique(clip_numbers(trials)[order], return_index=True)[1])]  # a window for each clip
    tests = []
    for subject, places in rows_by(trials.subject[order]).items():
        y = trials.y[order[places]]
        for label, size in zip(*np.unique(y, return_counts=True), strict=True):
            # Among n trials, the m of one class form r blocks in C(m − 1, r − 1) C(n − m + 1, r) of C(n, m) orders.
            r, gaps = np.arange(1, np.count_nonzero(y[_changes(y)] == label) + 1), len(y) - size + 1
            p = np.exp(log_choose(size - 1, r - 1) + log_choose(gaps, r) - log_choose(len(y), size)).sum()
            tests.append((p if len(r) <= _MOST_BLOCKS * size * gaps / len(y) else 1.0, subject, label))
    # Benjamini and Hochberg's rule lets many subjects with few trials bear each other out.
    tests.sort()
    n_found = max((n for n, (p, *_) in enumerate(tests, 1) if p <= _FALSE_ALARMS * n / len(tests)), default=0)
    found = {(subject, label) for _, subject, label in tests[:n_found]}
    return np.array([pair in found for pair in zip(trials.subject.tolist(), trials.y.tolist(), strict=True)], bool)


def _in_order(trials: Trials) -> tuple[Int[np.ndarray, " trial"], Int[np.ndarray, " trial"]]:
    """The trials, run after run, and a number for each one's run."""
    run = group_numbers(trials, "subject", "session", "run")
    first = np.unique(run, return_index=True)[1][run]
    order = np.argsort(first, kind="stable")
    # Parts that follow each other are files of their own. Parts that alternate were drawn from one recording.
    part = np.unique(trials.part, return_inverse=True)[1]
    n_stretches = np.bincount(run[order], _changes(run[order]) | _changes(part[order]))
    return order, run * (part.max() + 1) + np.where(n_stretches[run] <= 2, part, 0)


def _changes(values: np.ndarray) -> Bool[np.ndarray, " _trial"]:
    return np.concatenate([[True], values[1:] != values[:-1]])
