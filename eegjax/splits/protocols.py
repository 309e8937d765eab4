"""Implements the protocols, which decide which trials train, validate and test each member."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool

from eegjax.data.datasets.sessions import select_sessions
from eegjax.data.names import ordered
from eegjax.data.trials import Trials, is_study_of_people, rows_by_subject
from eegjax.errors import UserError
from eegjax.splits.cohorts import COHORTS, Cohort
from eegjax.splits.folds import Divider, Indices
from eegjax.splits.independence import Units, find_units
from eegjax.splits.people import require_split_of_people
from eegjax.splits.settings import SplitSettings


@dataclass(frozen=True, eq=False)
class Split:
    """A split holds the indices of the trials that train, validate and test the members of one subject and fold."""

    #: The subject who is tested.
    subject: str
    fold: int
    train: Indices
    validation: Indices
    test: Indices
    pretrain: Indices = field(default_factory=lambda: np.arange(0))
    #: The tested subject's trials that fine-tune.
    calibration: Indices = field(default_factory=lambda: np.arange(0))
    #: Subjects who are tested on the same model share this number. It is None if each has its own model.
    cohort: int | None = None

    @property
    def seen(self) -> Indices:
        """Returns all trials that shape the weights."""
        return np.concatenate([self.train, self.validation, self.pretrain, self.calibration])


def units_for(trials: Trials, settings: SplitSettings) -> Units:
    """Finds the independent units. A fixed test part has no influence on the units of the other trials."""
    pools_parts = settings.name in ("kfold", "leave_session_out", "all")
    return find_units(trials, None if pools_parts else _test_parts(trials, settings))


def make_splits(trials: Trials, settings: SplitSettings, units: Units | None = None) -> list[Split]:
    """Returns the splits of all tested subjects, ordered by subject and fold."""
    if is_study_of_people(trials):
        require_split_of_people(trials, settings)
    protocols = _Protocols(trials, settings, units or units_for(trials, settings))
    splits = protocols.by_cohort() if settings.name in COHORTS else protocols.by_subject()
    for split in splits:
        if len(present := np.flatnonzero(np.bincount(trials.y[split.train]))) < 2:
            raise UserError(
                f"The training trials for subject {split.subject} have the one class '{trials.classes[present[0]]}'. "
                "Decoding needs at least two classes: check the labels and the split, or data.subjects."
            )
    return splits


def with_pretraining(trials: Trials, splits: list[Split]) -> list[Split]:
    """Adds to each split the trials that train the other subjects in the same fold, or its own if there are none."""
    rows, folds = rows_by_subject(trials), defaultdict(list)
    for split in splits:
        folds[split.subject].append(split)
    training = {split.fold: np.zeros(len(trials), bool) for split in splits}
    for fold, used in training.items():
        for theirs in folds.values():
            used[theirs[fold % len(theirs)].train] = True

    def pool(split: Split) -> Indices:
        if split.cohort:  # the other cohorts train on subjects whom this one tests
            return split.train
        used = training[split.fold].copy()
        # Under loso the others train on this subject, and on the trials that validate it.
        used[split.validation] = used[rows[split.subject]] = False
        return np.flatnonzero(used) if used.any() else split.train

    return [replace(split, pretrain=pool(split)) for split in splits]


#: With more subjects than this, loso draws one validation share for all, as one for each would take minutes.
_MANY_SUBJECTS = 200
_Folds = Iterator[tuple[Indices, Indices, Indices]]


class _Protocols(Divider):
    """Has a method for each `split.name` that is not in `COHORTS`.

    Each takes a subject and its trials, and yields the training, validation and test trials of each fold.
    """

    @cached_property
    def rows(self) -> dict[str, Indices]:
        return rows_by_subject(self.trials)

    def by_subject(self) -> list[Split]:
        return [
            Split(subject, fold, *parts)
            for subject, own in self.rows.items()
            for fold, parts in enumerate(getattr(self, self.split.name)(subject, own))
        ]

    def by_cohort(self) -> list[Split]:
        splits, firsts = {}, [own[0] for own in self.rows.values()]
        classes = self.trials.y[firsts] if is_study_of_people(self.trials) else None
        for number, cohort in enumerate(COHORTS[self.split.name](tuple(self.rows), self.split, classes), start=1):
            train, validation = self._training_of(cohort)
            for subject in cohort.test:
                test = self._test_part(self.rows[subject]) if self.split.tests else train[:0]
                splits[subject] = Split(subject, 0, train, validation, test, cohort=number)
        return [splits[subject] for subject in self.rows if subject in splits]

    def _training_of(self, cohort: Cohort) -> tuple[Indices, Indices]:
        """Returns the training and the validation trials of a cohort."""
        train, validation = (
            np.flatnonzero(np.isin(self.trials.subject, names) & ~self._tested)
            for names in (cohort.train, cohort.validation)
        )
        if not len(train) or (cohort.validation and not len(validation)):
            raise UserError(
                f"split.name={self.split.name} finds no trials to {'validate' if len(train) else 'train'} on, outside "
                "the tested subjects and the test parts. Add some to data.subjects, or change the lists of subjects."
            )
        return (train, validation) if cohort.validation else self.set_aside(train, cohort.test[0])

    def _test_part(self, own: Indices) -> Indices:
        """Returns a subject's test part, or all of its trials if it has none."""
        return own[self._tested[own]] if self._tested[own].any() else own

    def holdout(self, subject: str, own: Indices) -> _Folds:
        train, test = own[~self._tested[own]], own[self._tested[own]]
        if not len(train) or not len(test):
            raise UserError(
                f"Subject {subject} has no {'test' if len(train) else 'training'} trials, and split.name=holdout needs "
                f"both. Provide files such as {subject}_train and {subject}_test, or part= with arrays; name some of "
                "the sessions in split.test_sessions; or set split.name=kfold."
            )
        yield *self.set_aside(train, subject), test

    def kfold(self, subject: str, own: Indices) -> _Folds:
        rest, validation = self.set_aside(own, subject)
        folds = self.fold_numbers(rest, self.split.folds, subject, "split.folds")
        for fold in range(folds.max() + 1):
            yield rest[folds != fold], validation, rest[folds == fold]

    def loso(self, subject: str, own: Indices) -> _Folds:
        """Trains on the others' training parts, and tests on the subject's test part if there is one."""
        others = ~self._tested
        others[own] = False
        if not others.any():
            raise UserError(
                "split.name=loso needs training trials of at least two subjects. Add some to data.subjects."
            )
        rows, test = np.flatnonzero(others), self._test_part(own)
        if len(self.rows) <= _MANY_SUBJECTS or not self._validating[rows].any():
            yield *self.set_aside(rows, subject), test
        else:
            yield rows[~self._validating[rows]], rows[self._validating[rows]], test

    def leave_session_out(self, subject: str, own: Indices) -> _Folds:
        if len(sessions := ordered(self.trials.session[own])) < 2:
            raise UserError(
                f"Subject {subject} has one session, and split.name=leave_session_out needs two. "
                "Put {session} in data.pattern, give session= with arrays, or set split.name=kfold."
            )
        for session in sessions:
            tested = self.trials.session[own] == session
            yield *self.set_aside(own[~tested], subject), own[tested]

    def all(self, subject: str, own: Indices) -> _Folds:
        yield *self.set_aside(own, subject), own[:0]

    @cached_property
    def _validating(self) -> Bool[np.ndarray, " trial"]:
        """Marks the one validation share that loso uses for all subjects if there are many."""
        return np.isin(np.arange(len(self.trials)), self.set_aside(np.flatnonzero(~self._tested), "")[1])

    @cached_property
    def _tested(self) -> Bool[np.ndarray, " trial"]:
        return _test_parts(self.trials, self.split)


def _test_parts(trials: Trials, settings: SplitSettings) -> Bool[np.ndarray, " trial"]:
    """Marks the trials that are set aside for testing, by their part or by split.test_sessions."""
    if settings.name in ("cross_dataset", "all_subjects"):
        return np.zeros(len(trials), bool)
    tested = trials.part == "test"
    if wanted := settings.test_sessions:
        for subject, own in rows_by_subject(trials).items():
            held = trials.session[own]
            tested[own] = np.isin(held, select_sessions("split.test_sessions", wanted, held, f"subject {subject}"))
    return tested
