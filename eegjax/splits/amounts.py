"""Limits the trials per class that train or calibrate a member. The windows of one clip count as one trial."""

from dataclasses import replace

import numpy as np

from eegjax.data.trials import Trials, clip_numbers, rows_by, rows_by_subject
from eegjax.errors import UserError
from eegjax.splits.folds import Indices
from eegjax.splits.protocols import Split
from eegjax.splits.settings import SplitSettings


def with_fewer_trials(trials: Trials, splits: list[Split], settings: SplitSettings) -> list[Split]:
    """Keeps at most `split.train_trials` training trials per class. A larger limit keeps the same ones and more."""
    if (most := settings.train_trials) is None:
        return splits
    clips = clip_numbers(trials)

    def fewer(split: Split) -> Split:
        kept = _first(trials.y, clips, split.train, most, settings.seed if settings.shuffle else None)
        return replace(split, train=kept, pretrain=np.setdiff1d(split.pretrain, np.setdiff1d(split.train, kept)))

    return [fewer(split) for split in splits]


def with_calibration(trials: Trials, splits: list[Split], count: int, reserved: int, units: Indices) -> list[Split]:
    """Sets aside the tested subject's first `count` trials per class for calibration.

    Its first `reserved` trials per class are not tested, nor are the trials that share one of the independent `units`
    with those.
    """
    if not (reserved := max(count, reserved)):
        return splits
    clips, rows = clip_numbers(trials), rows_by_subject(trials)

    def calibrated(split: Split) -> Split:
        own = rows[split.subject]
        # A subject with a test part keeps that whole.
        pool = untested if len(untested := np.setdiff1d(own, split.test)) else own
        pool = pool[np.argsort(trials.part[pool] == "test", kind="stable")]
        test = split.test[~np.isin(units[split.test], units[_first(trials.y, clips, pool, reserved)])]
        if len(lost := np.setdiff1d(trials.y[split.test], trials.y[test])):
            raise UserError(
                f"split.calibration={reserved} takes all of subject {split.subject}'s trials of class "
                f"'{trials.classes[lost[0]]}', or a part of each block of them, and leaves none to test. Lower it."
            )
        return replace(split, test=test, calibration=_first(trials.y, clips, pool, count))

    return [calibrated(split) for split in splits]


def fewest_per_class(trials: Trials, parts: list[Indices]) -> list[int]:
    """Returns for each part the number of trials of its rarest class."""
    clips = clip_numbers(trials)
    labels = (trials.y[rows[np.unique(clips[rows], return_index=True)[1]]] for rows in parts)
    return [int(np.unique(y, return_counts=True)[1].min()) for y in labels]


def _first(y: Indices, clips: Indices, rows: Indices, count: int, seed: int | None = None) -> Indices:
    """Returns the rows of each class's first `count` clips, in the order of `rows` or in one that the seed draws."""
    kept, random = [], np.random.RandomState(seed or 0)
    for own in rows_by(y[rows]).values():
        ordered = clips[rows[own]][np.sort(np.unique(clips[rows[own]], return_index=True)[1])]
        chosen = (ordered if seed is None else random.permutation(ordered))[:count]
        kept.append(rows[own][np.isin(clips[rows[own]], chosen)])
    return np.sort(np.concatenate(kept))
