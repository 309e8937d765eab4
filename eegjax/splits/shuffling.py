"""Shuffles the labels for a permutation test (Ojala and Garriga, J. Mach. Learn. Res. 2010).

Labels change places only between units that the experiment could have swapped. So whatever a drift, a run or a clip
gives away about the true labels, it gives away about the shuffled ones too.
"""

import zlib

import numpy as np
from jaxtyping import Bool, Int

from eegjax.data.trials import Trials, first_rows, group_numbers, has_one_class, joined, rows_by_subject
from eegjax.errors import UserError
from eegjax.splits.independence import Units

Numbers = Int[np.ndarray, " trial"]


def labellings(trials: Trials, count: int, seed: int, independent: Units) -> Int[np.ndarray, "trial labelling"]:
    """Returns the true labels and `count` shuffled versions.

    A subject's versions depend neither on the other subjects nor on `count`.
    """
    units, strata = _exchangeable(trials, independent)
    if has_one_class(trials.y, strata).all():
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


def labellings_of_people(
    trials: Trials, count: int, seed: int, tested: Bool[np.ndarray, " trial"]
) -> Int[np.ndarray, "trial labelling"]:
    """Returns the true labels and `count` versions in which whole people have swapped theirs.

    People who are `tested` swap among themselves, so that a fixed test group keeps its number of each class.
    """
    first, person = np.unique(trials.subject, return_index=True, return_inverse=True)[1:]
    y, strata, random = trials.y[first], np.bincount(person, tested) > 0, np.random.RandomState(seed)
    labels, places = np.tile(y[:, None], count + 1), np.argsort(strata, kind="stable")
    for labelling in range(1, count + 1):
        labels[places, labelling] = y[np.lexsort((random.random_sample(len(y)), strata))]
    return labels[person]


def _exchangeable(trials: Trials, independent: Units) -> tuple[Numbers, Numbers]:
    """Numbers the units that keep one label, and the strata within which units swap their labels.

    These are trials, clips or blocks within runs, or within the stretches that stand in for runs. Runs of one class
    swap as wholes within their session, and likewise such sessions. A block swaps only with blocks, which keeps the
    classes' sizes about as they were.
    """
    units = independent.labelled * len(trials.classes) + trials.y
    strata = group_numbers(trials, "subject", "part", "session", "run")
    for wider in (("subject", "part", "session"), ("subject", "part")):
        whole = has_one_class(trials.y, strata)
        units = np.where(whole, joined(units, np.where(whole, strata, -1 - units)) + units.max() + 1, units)
        strata = np.where(whole, strata.max() + 1 + group_numbers(trials, *wider), strata)
    classes = group_numbers(trials, "subject") * len(trials.classes) + trials.y
    in_blocks = np.isin(classes, classes[independent.kinds == "block"])
    in_stretch = np.where(independent.kinds == "stretch", strata.max() + 1 + independent.numbers, strata)
    return units, (2 * in_stretch + in_blocks)[first_rows(units)]
