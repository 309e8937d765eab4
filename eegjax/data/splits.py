"""The protocols: which trials train, validate and test each member. Splits hold indices, never signals."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool

from eegjax.data.folds import Divider, Indices
from eegjax.data.names import ordered, select
from eegjax.data.settings import SplitSettings
from eegjax.data.trials import Trials, rows_by_subject
from eegjax.errors import UserError


@dataclass(frozen=True, eq=False)
class Split:
    #: The subject who is tested.
    subject: str
    fold: int
    train: Indices
    validation: Indices
    test: Indices
    pretrain: Indices = field(default_factory=lambda: np.arange(0))

    @property
    def seen(self) -> Indices:
        """The trials that shape the weights."""
        return np.concatenate([self.train, self.validation, self.pretrain])


def make_splits(trials: Trials, split: SplitSettings) -> list[Split]:
    """The splits of all subjects, ordered by subject and fold."""
    splits, protocols = [], _Protocols(trials, split)
    for subject, own in protocols.rows.items():
        for fold, (train, validation, test) in enumerate(getattr(protocols, split.name)(subject, own)):
            if len(present := np.flatnonzero(np.bincount(trials.y[train]))) < 2:
                raise UserError(
                    f"The training trials for subject {subject} have the one class '{trials.classes[present[0]]}'. "
                    "Decoding needs at least two classes: check the labels and the split, or data.subjects."
                )
            splits.append(Split(subject, fold, train, validation, test))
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
        used = training[split.fold].copy()
        # Under loso the others train on this subject, and on the trials that validate it.
        used[split.validation] = used[rows[split.subject]] = False
        return np.flatnonzero(used) if used.any() else split.train

    return [replace(split, pretrain=pool(split)) for split in splits]


#: With more, loso draws one validation share for all, as one for each would take minutes.
_MANY_SUBJECTS = 200
_Folds = Iterator[tuple[Indices, Indices, Indices]]


class _Protocols(Divider):
    """A method for each `split.name`, from a subject and its trials to the three parts of each fold."""

    @cached_property
    def rows(self) -> dict[str, Indices]:
        return rows_by_subject(self.trials)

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
        for fold in range(self.split.folds):
            yield rest[folds != fold], validation, rest[folds == fold]

    def loso(self, subject: str, own: Indices) -> _Folds:
        """Trains on the others' training parts, and tests on the subject's test part if there is one."""
        others, test = ~self._tested, own[self._tested[own]]
        others[own] = False
        if not others.any():
            raise UserError(
                "split.name=loso needs training trials of at least two subjects. Add some to data.subjects."
            )
        rows, test = np.flatnonzero(others), test if len(test) else own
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
        return np.isin(np.arange(len(self.trials)), self.set_aside(np.flatnonzero(~self._tested), "")[1])

    @cached_property
    def _tested(self) -> Bool[np.ndarray, " trial"]:
        tested, wanted = self.trials.part == "test", self.split.test_sessions
        for subject, own in self.rows.items() if wanted else ():
            held = self.trials.session[own]
            tested[own] = np.isin(held, select("split.test_sessions", wanted, held, f"subject {subject}"))
        return tested
