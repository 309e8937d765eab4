"""Shuffled labels for a permutation test (Ojala and Garriga, J. Mach. Learn. Res. 2010).

Labels change places only between units that the experiment could have swapped. So whatever a drift, a run or a clip
gives away about the true labels, it gives away about the shuffled ones too.
"""

import zlib

import numpy as np
from jaxtyping import Bool, Int

from eegjax.data.trials import Trials, clip_numbers, group_numbers, rows_by_subject
from eegjax.errors import UserError

Numbers = Int[np.ndarray, " trial"]


def labellings(trials: Trials, count: int, seed: int) -> Int[np.ndarray, "trial labelling"]:
    """The true labels, and `count` shuffled ones. A subject's do not depend on the others, nor on `count`."""
    units, strata = _exchangeable(trials)
    if _has_one_class(trials, strata).all():
        raise UserError(
            "permutations has no labels to shuffle: each subject's training or test part holds one class. "
            "Set permutations=0."
        )
    labels = np.tile(trials.y[:, None], count + 1)
    for subject, own in rows_by_subject(trials).items():
        first, unit = np.unique(units[own], return_index=True, return_inverse=True)[1:]
        y, stratum = trials.y[own[first]], strata[own[first]]
        places, shuffled = np.lexsort((first, stratum)), np.empty_like(y)
        random = np.random.RandomState([seed, zlib.crc32(subject.encode(errors="replace"))])
        for labelling in range(1, count + 1):
            shuffled[places] = y[np.lexsort((random.random_sample(len(own))[first], stratum))]
            labels[own, labelling] = shuffled[unit]
    return labels


def _exchangeable(trials: Trials) -> tuple[Numbers, Numbers]:
    """The units that keep one label, and the strata within which they swap them.

    These are clips within runs. Runs of one class swap as wholes within their session, and likewise such sessions.
    """
    units = clip_numbers(trials) * len(trials.classes) + trials.y
    strata = group_numbers(trials, "subject", "part", "session", "run")
    for wider in (("subject", "part", "session"), ("subject", "part")):
        whole = _has_one_class(trials, strata)
        units = np.where(whole, units.max() + 1 + strata, units)
        strata = np.where(whole, strata.max() + 1 + group_numbers(trials, *wider), strata)
    return units, strata


def _has_one_class(trials: Trials, groups: Numbers) -> Bool[np.ndarray, " trial"]:
    pairs = np.unique(groups * len(trials.classes) + trials.y)
    return np.bincount(pairs // len(trials.classes))[groups] == 1
