"""Finds test trials that are not independent of the trials that train or validate their member."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from eegjax.data.names import ordered
from eegjax.data.trials import Trials, rows_by
from eegjax.errors import UserError
from eegjax.notes import Kind, Note
from eegjax.splits.blocks import Marks, Numbers
from eegjax.splits.independence import find_units, shared_signal
from eegjax.splits.protocols import Split
from eegjax.splits.settings import ALLOWING
from eegjax.wording import count, listing, series

#: Two subjects are taken for one if they share more than this share of either's trials.
_TWIN_SHARE = 0.05


@dataclass(frozen=True)
class Leak:
    """A leak is a relation between test and training trials that makes scores too high."""

    #: Says what was found, and what that does to the scores.
    finding: Note
    remedy: str
    #: The subjects whose scores are too high.
    subjects: tuple[str, ...] = ()


def find_leaks(trials: Trials, splits: list[Split], pretrained: Mapping[Split, Marks] | None = None) -> list[Leak]:
    """Returns the leaks in these splits.

    `pretrained` marks for each split the trials that its starting weights have seen.
    """
    signal, units = shared_signal(trials), find_units(trials).numbers
    seen = {split: split.seen for split in splits}
    copied, clipped, related = (_leaking(numbers, seen) for numbers in (*signal, units))
    started = _leaking(units, {split: np.flatnonzero(marks) for split, marks in (pretrained or {}).items()}, True)
    found = {
        Kind.COPIED_TRIALS: (
            copied,
            "{n} test trials are copies of training trials (subject {whose}), so the scores are too high.",
            "Look for copied files or trials, and remove them from one side.",
        ),
        Kind.SHARED_CLIPS: (
            clipped & ~copied,
            "{n} test windows come from a trial or clip that also gives training windows (subject {whose}), so the "
            "scores overstate how new recordings decode.",
            "Divide whole trials between training and test before you cut windows, or set split.name=kfold.",
        ),
        Kind.CUT_BLOCKS: (
            related & ~copied & ~clipped,
            "The classes come in blocks, or lie unevenly in runs, and the split cuts through them (subject {whose}). "
            "A slow drift then tells the classes apart, so the scores may be far too high.",
            "Test on whole blocks or runs, or set split.name=kfold. If the parts were recorded apart, name their "
            "sessions.",
        ),
        Kind.START_SAW_TEST_TRIALS: (
            started,
            "{n} test trials trained or validated the run in train.start_from, or are not independent of trials that "
            "did (subject {whose}), so the scores are too high.",
            "Start from a run that never saw them.",
        ),
    }
    leaks = []
    for kind, (leaking, finding, remedy) in found.items():
        if n := int(leaking.sum()):
            subjects = ordered(trials.subject[leaking])
            leaks.append(Leak(Note(kind, finding.format(n=n, whose=listing(subjects)), n=n), remedy, subjects))
    return leaks + _twins(trials, signal.copy)


def require_no_leak(leaks: list[Leak]) -> None:
    """Raises an error that explains the first leak, if there is one."""
    if leaks:
        raise UserError(f"{leaks[0].finding} {leaks[0].remedy} {ALLOWING}")


def _leaking(numbers: Numbers, seen: Mapping[Split, np.ndarray], itself: bool = False) -> Marks:
    """Marks the test trials that share their number with a seen one. Only with `itself` may that be the same trial."""
    leaking, shared = np.zeros(len(numbers), bool), np.bincount(numbers)[numbers] > 1
    for split, rows in seen.items():
        if itself or shared[split.test].any():
            known = np.zeros(numbers.max() + 1, bool)
            known[numbers[rows]] = True
            leaking[split.test] |= known[numbers[split.test]]
    return leaking


def _twins(trials: Trials, copies: Numbers) -> list[Leak]:
    """Returns a leak if some subjects share so many trials that they seem to be one person."""
    copied, sizes = np.flatnonzero(np.bincount(copies)[copies] > 1), Counter(trials.subject.tolist())
    owners = Counter(ordered(trials.subject[copied[own]]) for own in rows_by(copies[copied]).values())
    twins = {
        names: n
        for names, n in owners.items()
        if len(names) > 1 and n > _TWIN_SHARE * min(sizes[name] for name in names)
    }
    if not twins:
        return []
    shares = sorted(f"{series(names, 4)} share {count(n, 'trial')}" for names, n in twins.items())
    sentence = (
        f"One recording seems to be filed under several names: subjects {listing(shares, 3)}, as copies or near "
        "copies. Means and tests would count it more than once."
    )
    finding = Note(Kind.TWIN_SUBJECTS, sentence, twins=[list(names) for names in twins])
    return [Leak(finding, "Keep one of them in data.subjects.")]
