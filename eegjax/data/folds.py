"""Divides some of the trials into folds, or into a training and a validation share."""

import warnings
from functools import cached_property

import numpy as np
from jaxtyping import Int

from eegjax.data.blocks import block_numbers
from eegjax.data.settings import SplitSettings
from eegjax.data.trials import Trials, clip_numbers, group_numbers, rows_by
from eegjax.errors import UserError

Indices = Int[np.ndarray, " _index"]

_GROUP_TAGS = {"session": ("session",), "run": ("session", "part", "run"), "clip": ("clip",), "subject": ()}


class Divider:
    """`subject` is whom an error names."""

    def __init__(self, trials: Trials, split: SplitSettings) -> None:
        self.trials, self.split = trials, split

    def set_aside(self, rows: Indices, subject: str) -> tuple[Indices, Indices]:
        """The training and the validation trials among `rows`."""
        share = self.split.validation
        if not share:
            return rows, rows[:0]
        if self.split.group or not self.split.shuffle:
            n_folds = round(1 / max(min(share, 1 - share), 1e-9))
            folds = self.fold_numbers(rows, n_folds, subject, "split.validation")
            smaller = folds == (0 if self.split.shuffle else n_folds - 1)
            return (rows[~smaller], rows[smaller]) if share <= 0.5 else (rows[smaller], rows[~smaller])
        from sklearn.model_selection import train_test_split

        count = round(share * len(rows))
        try:
            parts = train_test_split(rows, test_size=count, stratify=self.trials.y[rows], random_state=self.split.seed)
        except ValueError:
            whose = f" for subject {subject}" if subject else ""
            raise UserError(
                f"split.validation={share:g} takes {count} of the {len(rows)} training trials{whose}, which "
                "cannot put every class on both sides. Change the share, or add trials."
            ) from None
        return np.sort(parts[0]), np.sort(parts[1])

    def fold_numbers(self, rows: Indices, count: int, subject: str, key: str) -> Indices:
        """For each of `rows`, the fold that tests it. `key` is what asks for `count` folds."""
        y, group = self.trials.y[rows], self.split.group
        classes, sizes = np.unique(y, return_counts=True)
        if sizes.min() < count:
            raise UserError(
                f"{key} needs {count} trials of each class, but subject {subject} has {sizes.min()} of "
                f"'{self.trials.classes[classes[sizes.argmin()]]}'. Change {key}, or add trials."
            )
        groups = np.unique(self._groups[rows], return_inverse=True)[1] if group else None
        if groups is not None and groups.max() + 1 < count:
            raise UserError(
                f"{key} needs {count} groups, but split.group={group} finds {groups.max() + 1} for subject "
                f"{subject}. Change {key} or split.group; data.pattern says how file names give runs and sessions."
            )
        folds = self._shuffled(y, groups, count) if self.split.shuffle else self._in_order(rows, groups, count)
        if len(np.unique(folds)) < count:
            raise UserError(f"The {group or 'clip'}s of subject {subject} do not fill {count} folds. Change {key}.")
        return folds

    def _shuffled(self, y: Indices, groups: Indices | None, count: int) -> Indices:
        random, folds = np.random.RandomState(self.split.seed), np.empty(len(y), int)
        if groups is None:
            # Deals the trials out like cards, class by class. scikit-learn gives the same, after seconds of importing.
            dealt = 0
            for own in sorted(rows_by(y).values(), key=lambda own: own[0]):
                folds[own] = random.permutation(np.sort((dealt + np.arange(len(own))) % count))
                dealt += len(own)
            return folds
        from sklearn.model_selection import StratifiedGroupKFold

        # The splitter's own shuffle loses the stratification in scikit-learn 1.6. This is that of later releases.
        groups = np.argsort(random.permutation(groups.max() + 1))[groups]
        with warnings.catch_warnings(action="ignore"):
            for fold, (_, tested) in enumerate(StratifiedGroupKFold(count).split(y, y, groups)):
                folds[tested] = fold
        return folds

    def _in_order(self, rows: Indices, groups: Indices | None, count: int) -> Indices:
        """Cuts each class into consecutive stretches of whole groups, or else blocks, or else clips."""
        y, folds = self.trials.y[rows], np.empty(len(rows), int)
        if groups is not None and len(np.unique(groups * (y.max() + 1) + y)) > groups.max() + 1:
            return stretches(groups, count)  # the groups mix classes
        for own in rows_by(y).values():
            folds[own] = stretches(self._units(rows[own], count) if groups is None else groups[own], count)
        return folds

    def _units(self, rows: Indices, count: int) -> Indices:
        blocks, clips = (numbers[rows] for numbers in self._blocks_and_clips)
        return blocks if len(np.unique(blocks)) >= count else clips

    @cached_property
    def _groups(self) -> Indices:
        return group_numbers(self.trials, "subject", *_GROUP_TAGS[str(self.split.group)])

    @cached_property
    def _blocks_and_clips(self) -> tuple[Indices, Indices]:
        return block_numbers(self.trials), clip_numbers(self.trials)


def stretches(units: Indices, count: int) -> Indices:
    """Numbers `count` stretches of about equal length, which keep each unit whole."""
    first, unit = np.unique(units, return_index=True, return_inverse=True)[1:]
    place = np.unique(first[unit], return_inverse=True)[1]
    sizes = np.bincount(place)
    folds = (sizes.cumsum() - sizes / 2) * count // len(units)
    if len(np.unique(folds)) < count:  # a long unit has taken two shares
        folds = np.arange(len(sizes)) * count // len(sizes)
    return folds.astype(int)[place]
