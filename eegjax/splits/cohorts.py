"""Defines the protocols that divide subjects rather than trials."""

from collections.abc import Sequence
from typing import NamedTuple

from eegjax.data.names import select
from eegjax.data.settings import TRAINING_SET
from eegjax.data.trials import rows_by
from eegjax.errors import UserError
from eegjax.splits.folds import Indices, deal
from eegjax.splits.settings import SplitSettings
from eegjax.wording import listing

Names = Sequence[str]


class Cohort(NamedTuple):
    """A cohort names the subjects who train one model, those who validate it, and those who are tested on it."""

    train: Names
    validation: Names
    test: Names


def subject_kfold(subjects: Names, split: SplitSettings, classes: Indices | None) -> list[Cohort]:
    """Divides the subjects into `split.folds` groups, each of which is tested on a model that the others train.

    If each subject has one of the `classes`, every group gets its share of each.
    """
    if len(subjects) < split.folds:
        raise UserError(
            f"split.name=subject_kfold needs a subject for each of its {split.folds} folds, and there are "
            f"{len(subjects)}. Lower split.folds, or add some to data.subjects."
        )
    from sklearn.model_selection import KFold

    seed = split.seed if split.shuffle else None
    if classes is None:
        folds = [tested for _, tested in KFold(split.folds, shuffle=split.shuffle, random_state=seed).split(subjects)]
    else:
        folds = list(rows_by(deal(rows_by(classes).values(), split.folds, seed)).values())
    groups = ([subjects[i] for i in tested] for tested in folds)
    return [Cohort(_without(subjects, group), (), group) for group in groups]


def subject_holdout(subjects: Names, split: SplitSettings, classes: Indices | None) -> list[Cohort]:
    """Returns the one cohort that the settings' lists of subjects give."""
    train, validation, test = (
        select(f"split.{part}_subjects", getattr(split, f"{part}_subjects") or (), subjects) for part in Cohort._fields
    )
    if twice := [name for name in subjects if (name in train) + (name in validation) + (name in test) > 1]:
        raise UserError(
            f"Subject {listing(twice)} is in more than one of split.train_subjects, split.validation_subjects and "
            "split.test_subjects. Give each subject one role."
        )
    return [Cohort(train or _without(subjects, [*validation, *test]), validation, test)]


def cross_dataset(subjects: Names, split: SplitSettings, classes: Indices | None) -> list[Cohort]:
    """Returns the cohort that trains on the subjects of `data`, and tests on those of `test_data`."""
    train = [name for name in subjects if name.startswith(TRAINING_SET)]
    return [Cohort(train, (), _without(subjects, train))]


def all_subjects(subjects: Names, split: SplitSettings, classes: Indices | None) -> list[Cohort]:
    """Returns the cohort in which all subjects train one model."""
    return [Cohort(subjects, (), subjects)]


COHORTS = {each.__name__: each for each in (subject_kfold, subject_holdout, cross_dataset, all_subjects)}


def _without(subjects: Names, others: Names) -> list[str]:
    left_out = set(others)
    return [name for name in subjects if name not in left_out]
