"""Divides some of the trials into folds, or into a training and a validation share."""

import warnings
from collections.abc import Callable, Collection
from functools import cached_property, partial
from itertools import product

import numpy as np
from jaxtyping import Int

from eegjax.data.trials import Trials, clip_numbers, group_numbers, joined, rows_by
from eegjax.errors import UserError
from eegjax.splits.blocks import block_numbers
from eegjax.splits.independence import IN_TIME, Units
from eegjax.splits.settings import ALLOWING, SplitSettings
from eegjax.wording import series

Indices = Int[np.ndarray, " _index"]

_GROUP_TAGS = {"session": ("session",), "run": ("session", "part", "run"), "clip": ("clip",), "subject": ()}


class Divider:
    """Divides trials so that their independent `units` stay whole, unless the split allows leaks.

    In its methods, `subject` is only for the messages of errors.
    """

    def __init__(self, trials: Trials, split: SplitSettings, units: Units) -> None:
        self.trials, self.split, self.units = trials, split, units
        self._whole = np.arange(len(trials)) if split.allow_leaks else units.numbers

    def set_aside(self, rows: Indices, subject: str) -> tuple[Indices, Indices]:
        """Divides `rows` into training and validation trials, and returns both."""
        share = self.split.validation
        if not share:
            return rows, rows[:0]
        if self.split.group != "auto" or not self.split.shuffle or self._has_units(rows):
            n_folds = round(1 / max(min(share, 1 - share), 1e-9))
            folds = self.fold_numbers(rows, n_folds, subject, "split.validation")
            smaller = folds == (0 if self.split.shuffle else folds.max())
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
        """Returns for each of `rows` the fold that tests it.

        There are fewer than `count` folds if a class has fewer independent units. `key` is the config key that an error
        names.
        """
        y, group = self.trials.y[rows], None if self.split.group == "auto" else self.split.group
        if not group and self._has_units(rows):
            return self._of_units(rows, count, subject)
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

    def _has_units(self, rows: Indices) -> bool:
        """Tells whether any two of these trials must stay together."""
        return bool(np.bincount(self._whole[rows]).max() > 1)

    def _of_units(self, rows: Indices, count: int, subject: str) -> Indices:
        """Makes the most folds that all test every class, or else folds that all train on every class."""
        unit, y = (np.unique(values[rows], return_inverse=True)[1] for values in (self._whole, self.trials.y))
        sizes = np.zeros((unit.max() + 1, y.max() + 1), int)
        np.add.at(sizes, (unit, y), 1)
        # Units with the same classes are dealt one after another, which spreads each class over the folds.
        kinds = np.unique(np.c_[sizes > 0, sizes.argmax(1)], axis=0, return_inverse=True)[1].ravel()

        def dealt(count: int) -> Indices:
            return deal(rows_by(kinds).values(), count, self.split.seed)[unit]

        def folds_per_class(numbers: Indices) -> int:
            return min(len(np.unique(numbers[own])) for own in rows_by(y).values())

        # A block that is held out alone lies between blocks of other classes, so a drift would push it below chance.
        in_time = np.isin(self.units.kinds[rows], IN_TIME).any() and len(set(self.trials.subject[rows])) == 1
        in_order = in_time or not self.split.shuffle
        ways: list[Callable[[int], Indices]] = [partial(self._in_order, rows, unit), dealt] if in_order else [dealt]
        n_units = np.count_nonzero(sizes, axis=0)
        for n_folds, way in product(range(min(count, n_units.min()), 1, -1), ways):
            if folds_per_class(numbers := way(n_folds)) == n_folds:
                return numbers
        if n_units.min() > 1 and folds_per_class(numbers := dealt(min(count, len(sizes)))) > 1:
            return numbers
        scarce = rows[y == n_units.argmin()]
        other = "set split.validation=0" if self.split.validation else "test on another recording"
        name, units = self.trials.classes[self.trials.y[scarce[0]]], series(self.units.named(scarce)) or "trials"
        raise UserError(
            f"No fair split exists for subject {subject}. Whole {units} must stay on one side, and class '{name}' "
            "has too few of them, so any drift would pass for the task. Record the classes in turns, several "
            f"times each, or {other}. If the trials were only sorted afterwards, give them in their recorded order. "
            + ALLOWING
        )

    def _shuffled(self, y: Indices, groups: Indices | None, count: int) -> Indices:
        """Returns scikit-learn's stratified, shuffled folds, which keep any `groups` whole."""
        from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold

        if groups is None:
            splitter = StratifiedKFold(count, shuffle=True, random_state=self.split.seed)
        else:
            # The splitter's own shuffle loses the stratification in scikit-learn 1.6. This is that of later releases.
            groups = np.argsort(np.random.RandomState(self.split.seed).permutation(groups.max() + 1))[groups]
            splitter = StratifiedGroupKFold(count)
        folds = np.empty(len(y), int)
        with warnings.catch_warnings(action="ignore"):
            for fold, (_, tested) in enumerate(splitter.split(y, y, groups)):
                folds[tested] = fold
        return folds

    def _in_order(self, rows: Indices, groups: Indices | None, count: int) -> Indices:
        """Cuts each class into consecutive stretches of whole groups, or else blocks, or else clips."""
        y, folds = self.trials.y[rows], np.empty(len(rows), int)
        if groups is not None and len(np.unique(groups * (y.max() + 1) + y)) > groups.max() + 1:
            return stretches(groups, count)  # the groups mix classes
        for own in rows_by(y).values():
            folds[own] = stretches(self._blocks_or_clips(rows[own], count) if groups is None else groups[own], count)
        return folds

    def _blocks_or_clips(self, rows: Indices, count: int) -> Indices:
        """Numbers the blocks of these trials if there are enough for `count` folds, and else their clips."""
        blocks, clips = (numbers[rows] for numbers in self._blocks_and_clips)
        return blocks if len(np.unique(blocks)) >= count else clips

    @cached_property
    def _groups(self) -> Indices:
        """Numbers the groups that split.group names, joined wherever an independent unit spans several."""
        return joined(group_numbers(self.trials, "subject", *_GROUP_TAGS[str(self.split.group)]), self._whole)

    @cached_property
    def _blocks_and_clips(self) -> tuple[Indices, Indices]:
        runs = group_numbers(self.trials, "subject", "session", "part", "run")
        return block_numbers(self.trials.y, runs), clip_numbers(self.trials)


def deal(piles: Collection[Indices], count: int, seed: int | None) -> Indices:
    """Deals the items out to `count` folds like cards, pile by pile, and returns each item's fold.

    Without a seed, a fold gets consecutive items of each pile. `StratifiedKFold` cannot do this, as it refuses when
    every pile is smaller than `count`.
    """
    random, folds, dealt = np.random.RandomState(seed or 0), np.empty(sum(map(len, piles)), int), 0
    for pile in piles:
        own = np.sort((dealt + np.arange(len(pile))) % count)
        folds[pile] = own if seed is None else random.permutation(own)
        dealt += len(pile)
    return folds


def stretches(units: Indices, count: int) -> Indices:
    """Numbers `count` stretches of about equal length, which keep each unit whole."""
    first, unit = np.unique(units, return_index=True, return_inverse=True)[1:]
    place = np.unique(first[unit], return_inverse=True)[1]
    sizes = np.bincount(place)
    folds = (sizes.cumsum() - sizes / 2) * count // len(units)
    if len(np.unique(folds)) < count:  # a long unit has taken two shares
        folds = np.arange(len(sizes)) * count // len(sizes)
    return folds.astype(int)[place]
