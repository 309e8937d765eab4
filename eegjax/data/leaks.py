"""Where a test trial is not independent of the trials that train or validate its member."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from jaxtyping import Bool

from eegjax.data.blocks import block_numbers, in_blocked_class
from eegjax.data.copies import Numbers, copy_numbers, identical_numbers, is_flat
from eegjax.data.names import ordered
from eegjax.data.splits import Split
from eegjax.data.trials import Trials, clip_numbers, group_numbers, rows_by
from eegjax.wording import count, listing, series

#: A subject's score is in doubt once more than this share of its test trials leak.
_HARMLESS_SHARE = 0.05


@dataclass(frozen=True)
class Leaks:
    notes: list[str]
    #: Those whose score is in doubt.
    subjects: list[str]
    #: Those among them whose clips lie on both sides, so that no independent unit is left to test against chance.
    with_cut_clips: list[str]


class _Kinship(NamedTuple):
    """Numbers that are equal for trials which must stay on one side."""

    identical: Numbers
    copy: Numbers
    clip: Numbers
    block: Numbers


#: The runs of a sweep share their trials.
_KNOWN: WeakKeyDictionary[Trials, _Kinship] = WeakKeyDictionary()


def find_leaks(trials: Trials, splits: list[Split]) -> Leaks:
    kin = _KNOWN[trials] = _KNOWN.get(trials) or _kinship(trials)
    identical, copied, clipped, blocked = (_leaking(numbers, splits) for numbers in kin)
    n_tested = Counter(trials.subject[np.concatenate([split.test for split in splits])].tolist())

    def subjects(leaking: Bool[np.ndarray, " trial"], share: float = 0) -> list[str]:
        own = Counter(trials.subject[leaking].tolist())
        return list(ordered(subject for subject, n in own.items() if n > share * n_tested[subject]))

    notes, near = [], copied & ~identical
    for leaking, kind in ((identical, "identical to"), (near, "near copies of")):
        if leaking.any():
            notes.append(
                f"{leaking.sum()} test trials are {kind} training trials (subject {listing(subjects(leaking))}), "
                "so the scores are too high. Look for copied files or trials."
            )
    notes += _twin_notes(trials, kin.copy)
    if clipped.any():
        notes.append(
            f"{clipped.sum()} test windows come from a trial or clip that also gives training windows (subject "
            f"{listing(subjects(clipped))}), so the scores overstate how new recordings decode. split.group=clip "
            "keeps a clip's windows on one side."
        )
    if cut := subjects(blocked, _HARMLESS_SHARE):
        notes.append(
            f"The classes come in blocks or one-class runs, and the split cuts through them (subject {listing(cut)}). "
            "A slow drift then tells the classes apart, so the scores may be far too high. "
            + _block_remedy(trials, kin.block, blocked & np.isin(trials.subject, cut))
        )
    return Leaks(notes, subjects(copied | clipped | blocked, _HARMLESS_SHARE), subjects(clipped, _HARMLESS_SHARE))


def _kinship(trials: Trials) -> _Kinship:
    identical, alone = identical_numbers(trials), len(trials) + 1 + np.arange(len(trials))
    blocks = np.where(in_blocked_class(trials), block_numbers(trials), alone)
    return _Kinship(identical, copy_numbers(trials, identical), clip_numbers(trials), blocks)


def _leaking(numbers: Numbers, splits: list[Split]) -> Bool[np.ndarray, " trial"]:
    """The test trials that share their number with a trial that their member has seen."""
    leaking, shared = np.zeros(len(numbers), bool), np.bincount(numbers)[numbers] > 1
    for split in (split for split in splits if shared[split.test].any()):
        seen = np.zeros(numbers.max() + 1, bool)
        seen[numbers[split.seen]] = True
        leaking[split.test] |= seen[numbers[split.test]]
    return leaking


def _twin_notes(trials: Trials, copies: Numbers) -> list[str]:
    copied = np.flatnonzero(np.bincount(copies)[copies] > 1)
    copied = copied[~is_flat(trials, copied)]
    owners = Counter(ordered(trials.subject[copied[own]]) for own in rows_by(copies[copied]).values())
    if not (
        twins := [f"{series(names, 4)} share {count(n, 'trial')}" for names, n in owners.items() if len(names) > 1]
    ):
        return []
    return [
        f"One recording seems to be filed under several names: subjects {listing(sorted(twins), 3)}, as copies or near "
        "copies. Means and tests count it more than once. Keep one of them in data.subjects."
    ]


def _block_remedy(trials: Trials, blocks: Numbers, cut: Bool[np.ndarray, " trial"]) -> str:
    classes = group_numbers(trials, "subject") * len(trials.classes) + trials.y
    n_blocks = np.bincount(classes[np.unique(blocks, return_index=True)[1]])[classes[cut]].min()
    sorted_later = "If the trials were only sorted after recording, give them in their first order."
    if n_blocks == 1:
        return (
            "A class that is a single block allows no fair split: split.shuffle=False gives folds in the recording's "
            f"order, which leak less, but only a test on another recording can tell. {sorted_later}"
        )
    folds = f" with split.folds={n_blocks}" if n_blocks < 5 else f", with up to {n_blocks} folds,"
    return (
        f"Under kfold, split.shuffle=False{folds} follows the recording's order and keeps blocks whole. {sorted_later}"
    )
