"""Finds trials that are copies of each other, though rounded, rescaled, a little noisy, or with channels reordered.

A trial's sketch holds products of its samples at fixed pairs of times, summed over its standardised channels. Copies
have nearly the same sketch. Sorting by random projections brings them together, so the cost is near linear.
"""

import hashlib

import numpy as np
from jaxtyping import Bool, Float, Int

from eegjax.data.trials import Trials, group_numbers, linked, rows_by

Numbers = Int[np.ndarray, " trial"]
Sketches = Float[np.ndarray, "_sketch _product"]

_TIMES, _PRODUCTS = 128, 192
#: This many of the strongest components are damped, as mains hum, drift or an evoked response make any trials alike.
_COMMON = 32
_ORDERS, _NEIGHBOURS = 8, 64
#: Copies lie at most this far apart, as 1 − cos of their sketches. White noise of 30% of the deviation gives 0.08.
_FARTHEST = 0.15
#: Copies also lie within this share of the distance that unrelated trials reach by chance.
_SHARE_OF_CHANCE = 0.25


def identical_numbers(trials: Trials) -> Numbers:
    """Returns a number for each trial, which is equal for trials with exactly the same samples."""
    hashes = [hashlib.sha256(np.ascontiguousarray(x).data).hexdigest() for x in trials.X]
    return np.unique(hashes, return_inverse=True)[1]


def copy_numbers(trials: Trials, identical: Numbers) -> Numbers:
    """Returns a number for each trial, which is equal for trials that are copies or near copies."""
    if trials.X.shape[-1] < 8 or trials.X[0].size < 16:  # so few numbers often agree by chance
        return identical
    rows = np.unique(identical, return_index=True)[1]
    forwards, backwards, power = _sketches(trials.X, rows)
    varies = np.flatnonzero(power > 0)
    if (n := len(varies)) < 2:
        return identical
    sketches = _without_common(np.concatenate([forwards[varies], backwards[varies]]))
    lengths = np.linalg.norm(sketches, axis=1)
    first, second, distance = _nearest(sketches / np.maximum(lengths, 1e-30)[:, None], n)

    # Two trials with the same artefact are alike, but still differ by as much as ordinary trials do.
    recordings = np.tile(group_numbers(trials, "subject", "session", "part", "run")[rows[varies]], 2)
    loudness = _against_recording(lengths * np.tile(power[varies], 2), recordings)
    distance = distance * np.maximum(np.minimum(loudness[first], loudness[second]) / 2, 1)
    # Played backwards, a trial is as plausible as before and no copy of any. So those show what chance can do.
    # A few are passed over, as a spike or a clipped stretch looks the same both ways.
    by_chance = np.sort(np.append(distance[second >= n], [np.inf] * 5))[4]
    copies = (second < n) & (distance < min(_FARTHEST, _SHARE_OF_CHANCE * by_chance))
    return linked(identical, rows[varies[np.stack([first[copies], second[copies]], axis=1)]])


def is_flat(trials: Trials, rows: Int[np.ndarray, " row"]) -> Bool[np.ndarray, " row"]:
    """Marks those of the rows in which no channel varies."""
    return np.array([(trials.X[row] == trials.X[row, :, :1]).all() for row in rows], bool)


def _sketches(
    X: Float[np.ndarray, "trial channel time"], rows: Int[np.ndarray, " row"]
) -> tuple[Sketches, Sketches, Float[np.ndarray, " row"]]:
    """Returns the sketches of these trials, those of the trials played backwards, and the trials' variance."""
    random, n_samples = np.random.default_rng(0), X.shape[-1]
    early = np.sort(random.permutation((n_samples + 1) // 2)[: _TIMES // 2])
    times = np.union1d(early, n_samples - 1 - early)
    pairs = random.permutation(np.stack(np.triu_indices(len(times), 1)), axis=1)[:, :_PRODUCTS]
    sketches, power = np.empty((2, len(rows), pairs.shape[1]), np.float32), np.empty(len(rows))
    step = max(500 // X.shape[1], 1)
    for piece in (slice(start, start + step) for start in range(0, len(rows), step)):
        x = np.ascontiguousarray(X[rows[piece]][..., times].transpose(2, 0, 1), float)
        x -= x[0].copy()  # a flat channel becomes exactly zero
        x -= x.mean(0)
        variance = (x * x).mean(0)
        x, power[piece] = (x / np.sqrt(np.where(variance > 0, variance, 1))).astype(np.float32), variance.mean(-1)
        for sketch, own in zip(sketches, (x, x[::-1]), strict=True):
            sketch[piece] = np.einsum("ptc,ptc->tp", own[pairs[0]], own[pairs[1]])
    return sketches[0], sketches[1], power


def _without_common(sketches: Sketches) -> Sketches:
    """Returns the sketches with their mean removed and their strongest components damped."""
    sketches -= sketches.mean(0)
    sample = sketches[:: max(len(sketches) // 4_000, 1)].astype(float)
    power, directions = np.linalg.eigh(sample.T @ sample)
    ceiling = max(power[-1 - min(_COMMON, len(power) // 4, len(sample) // 4)], 1e-10 * power[-1], 1e-30)
    return sketches @ (directions * np.sqrt(ceiling / np.maximum(power, ceiling))).astype(np.float32)


def _nearest(sketches: Sketches, n_trials: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns pairs of sketches that are alike and sort close together: the lower index, the higher, and 1 − cos.

    The first `n_trials` are the trials, and the rest the same played backwards. Those two are never paired.
    """
    random, size = np.random.default_rng(1), min(_NEIGHBOURS, len(sketches))
    found = []
    for turn in range(_ORDERS):
        signs = sketches @ random.normal(size=(sketches.shape[1], 24)).astype(np.float32) > 0
        order = np.roll(np.argsort(signs @ 2 ** np.arange(24)), turn * size // _ORDERS)
        stretches = np.resize(order, (-(-len(order) // size), size))
        for own in np.array_split(stretches, -(-len(stretches) // 32)):
            cosines = (members := sketches[own]) @ members.mT
            stretch, row, column = np.unravel_index(
                np.flatnonzero(cosines > 1 - _FARTHEST / _SHARE_OF_CHANCE), cosines.shape
            )
            first, second = own[stretch, row], own[stretch, column]
            wanted = (first < second) & (first < n_trials) & (second != first + n_trials)
            found.append((first[wanted], second[wanted], 1 - cosines[stretch, row, column][wanted]))
    first, second, distance = map(np.concatenate, zip(*found, strict=True))
    once = np.unique(first * len(sketches) + second, return_index=True)[1]
    return first[once], second[once], distance[once]


def _against_recording(
    values: Float[np.ndarray, " row"], recordings: Int[np.ndarray, " row"]
) -> Float[np.ndarray, " row"]:
    """Returns the values as multiples of the median within their recording."""
    medians = np.empty(len(values))
    for own in rows_by(recordings).values():
        medians[own] = np.median(values[own])
    return values / np.maximum(medians, 1e-300)
