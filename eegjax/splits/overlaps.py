"""Finds windows that hold the same stretch of signal at different places, from one recorded channel of each.

The channel is whitened, so that hum and rhythms, which any two windows share, fall away. Runs of its signs, which no
offset or gain changes, then serve as words. Windows that have words in common are compared over their whole overlap.
"""

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view

#: A whitened trace is zero where the channel is flat.
Whitened = Float[np.ndarray, "window step"]
Pairs = Int[np.ndarray, "_pair 2"]

_SHORTEST_WINDOW, _MOST_ORDER, _RIDGE = 32, 16, 1e-3
#: About so many words are sorted. Which are kept depends on the word alone, so overlapping windows keep the same ones.
_MOST_WORDS = 2_000_000
_CANDIDATES_PER_WINDOW = 6
#: At most this share of the signs in an overlap may differ. Noise of 30% of the signal's deviation turns so many.
_MOST_DIFFERING = 0.1
#: A match needs this many bits of evidence, and half as much again as the best that chance reaches.
_LEAST_EVIDENCE = 80
_PIECE = 1_000_000


def overlapping_pairs(traces: Float[np.ndarray, "window time"]) -> Pairs:
    """Returns pairs of windows of which one continues the other. They link all that overlap, but do not list all."""
    if len(traces) < 2 or traces.shape[1] < _SHORTEST_WINDOW:
        return np.empty((0, 2), int)
    x = _whitened(traces)
    first, second, lag, inverted = _candidates(x)
    evidence, polarity = np.zeros(len(first)), np.where(inverted, -1, 1).astype(x.dtype)[:, None]
    for start in range(0, len(first), size := max(_PIECE // x.shape[1], 1)):
        some = slice(start, start + size)
        evidence[some] = _evidence(x[first[some]], polarity[some] * x[second[some]], lag[some])
    # Upside down, a window is as plausible as before and overlaps no other. So those matches show what chance can do.
    found = ~inverted & (evidence >= max(_LEAST_EVIDENCE, 1.5 * evidence[inverted].max(initial=0)))
    return np.stack([first[found], second[found]], axis=1)


def _whitened(traces: Float[np.ndarray, "window time"]) -> Whitened:
    """Returns what one linear predictor for all windows fails to predict."""
    order = min(_MOST_ORDER, traces.shape[1] // 16)
    sample = np.diff(traces[:: max(traces.size // 200_000, 1)].astype(float))
    sample /= np.maximum(sample.std(-1, keepdims=True), 1e-30)
    lagged = sliding_window_view(sample, order + 1, axis=-1).reshape(-1, order + 1)
    products = lagged.T @ lagged / len(lagged) + _RIDGE * np.eye(order + 1)
    taps = np.linalg.solve(products, np.eye(order + 1)[-1]).astype(np.float32)
    x = np.empty((len(traces), traces.shape[1] - order - 1), np.float32)
    for start in range(0, len(traces), size := max(_PIECE // traces.shape[1], 1)):
        steps = np.diff(traces[start : start + size])
        x[start : start + size] = sum(tap * steps[:, i:][:, : x.shape[1]] for i, tap in enumerate(taps))
    return x


def _candidates(x: Whitened) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Returns the pairs with the most common words: both windows, the second's delay, and whether it is inverted."""
    words, inverted, window, place = _words(x)
    order = np.argsort(words, kind="stable")
    neighbours = np.flatnonzero(words[order[1:]] == words[order[:-1]])
    one, other = order[neighbours], order[neighbours + 1]
    shifted = (window[one] != window[other]) & (place[one] != place[other])
    one, other, n_steps = one[shifted], other[shifted], x.shape[1]
    shape = len(x), len(x), 2 * n_steps, 2
    matches = window[one], window[other], place[one] - place[other] + n_steps, inverted[one] != inverted[other]
    keys, votes = np.unique(np.ravel_multi_index(matches, shape), return_counts=True)
    best = keys[np.argsort(-votes, kind="stable")[: _CANDIDATES_PER_WINDOW * len(x)]]
    first, second, lag, is_inverted = np.unravel_index(best, shape)
    return first, second, lag - n_steps, is_inverted == 1


def _words(x: Whitened) -> tuple[np.ndarray, ...]:
    """Returns runs of signs as numbers: each in the form that ends on a 0, whether that inverts it, and where it is."""
    sample, n_signs = np.sign(x[:: max(x.size // _PIECE, 1)]), 32 if x.shape[1] > 100 else 16
    turns = sample[:, 1:] * sample[:, :-1]
    # In a signal that was low-passed, neighbouring signs repeat each other. A word then skips some.
    gap = round(float((turns != 0).sum() / (3 * (turns < 0).sum() + 1)))
    gap, every = max(min(gap, x.shape[1] // (4 * n_signs)), 1), -(-x.size // _MOST_WORDS)
    found = []
    for start in range(0, len(x), size := max(_PIECE // x.shape[1], 1)):
        some = x[start : start + size]
        words, flat = (some > 0).astype(np.uint32), some == 0
        for length in (length for length in (1, 2, 4, 8, 16) if length < n_signs):
            words = words[:, : -length * gap] << np.uint32(length) | words[:, length * gap :]
            flat = flat[:, : -length * gap] | flat[:, length * gap :]
        inverted = words & 1
        words ^= inverted * np.uint32(2**n_signs - 1)
        scattered = words * np.uint32(2654435761)  # Knuth's multiplicative hash
        window, place = np.nonzero(~flat & (scattered <= (2**32 - 1) // every))
        found.append((words[window, place], inverted[window, place], window + start, place))
    return tuple(map(np.concatenate, zip(*found, strict=True)))


def _evidence(first: Whitened, second: Whitened, lag: Int[np.ndarray, " window"]) -> Float[np.ndarray, " window"]:
    """Returns the bits that each overlap's samples share, or 0 if too many signs differ. No spike can dominate it."""
    n_steps, evidence = first.shape[1], np.zeros(len(lag))
    delays = sliding_window_view(np.pad(second, [(0, 0), (n_steps, n_steps)]), n_steps, axis=1)
    second = delays[np.arange(len(lag)), n_steps - lag]
    products = np.sign(first) * np.sign(second)
    alike = np.count_nonzero(products < 0, axis=1) <= _MOST_DIFFERING * np.count_nonzero(products, axis=1)
    shared = products[alike] != 0
    a, b = (x / abs(x).sum(1, keepdims=True) for x in (first[alike] * shared, second[alike] * shared))
    closeness = abs(a - b) / np.maximum(abs(a) + abs(b), 1e-30) + 1e-4
    # Two unrelated samples of one sign share about two bits.
    evidence[alike] = np.sum(-np.log2(closeness) - 2, axis=1, where=shared)
    return evidence
