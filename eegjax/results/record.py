"""A `Record` holds what a run has found: each member's predictions, and the scores that follow from them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from eegjax.results.averages import mean_and_std
from eegjax.results.chance import chance_threshold
from eegjax.results.manifest import FORMAT_VERSION, Manifest
from eegjax.results.metrics import METRICS, SCORES, scores
from eegjax.results.people import People
from eegjax.results.recalls import across_folds, across_subjects, class_recalls
from eegjax.serialization import plain
from eegjax.splits.settings import ACROSS_SUBJECTS

LearnerName = Literal["gradient", "closed_form", "estimator", "search"]
#: In a study of people, this stands in place of a subject where a result concerns them all.
EVERYBODY = "all"
SPLITS = ("train", "validation", "test")
VALIDATION_SCORES = tuple(f"validation_{metric}" for metric in METRICS)
_MARKS = ("simulated", "reads_test_trials", "leaky")
COLUMNS = (
    *("subject", "seed", "fold", "n_train", "n_validation", "n_test"),
    *(*SCORES, *VALIDATION_SCORES, "chance_threshold", "failed_epoch", *_MARKS),
)
ENSEMBLE_COLUMNS = ("subject", "fold", "n_seeds", *SCORES, *_MARKS)
PERMUTATION_COLUMNS = ("subject", "permutation", "fold", *METRICS)


@dataclass(frozen=True, eq=False)
class MemberResult:
    """Holds the results of one trained member. Labels, clips and probabilities are those of its test trials."""

    subject: str
    seed: int
    fold: int
    train: Int[np.ndarray, " train"]
    validation: Int[np.ndarray, " validation"]
    test: Int[np.ndarray, " test"]
    labels: Int[np.ndarray, " test"]
    #: These numbers are equal for the trials of one independent unit.
    clips: Int[np.ndarray, " test"]
    probabilities: Float[np.ndarray, "test class"]
    #: The validation scores are in the order of `METRICS`.
    validation_scores: Float[np.ndarray, " metric"]
    history: dict[str, Float[np.ndarray, " _epoch"]]
    failed_epoch: int | None = None
    calibration: Int[np.ndarray, " calibration"] = field(default_factory=lambda: np.arange(0))

    @property
    def name(self) -> tuple[str, int, int]:
        return self.subject, self.seed, self.fold

    @property
    def failed(self) -> bool:
        return self.failed_epoch is not None or not np.isfinite(self.probabilities).all()

    @property
    def recalls(self) -> Float[np.ndarray, " class"]:
        return class_recalls(self.labels, self.probabilities)


@dataclass(frozen=True, eq=False)
class Record:
    """A record is a run without its weights. Its `table` has a row for each member."""

    manifest: Manifest
    summary: dict[str, Any]
    table: pd.DataFrame
    members: list[MemberResult]
    ensemble: pd.DataFrame
    #: The test scores with shuffled labels, a row for each subject, permutation and fold.
    permutations: pd.DataFrame = field(default_factory=pd.DataFrame)

    @classmethod
    def of(cls, manifest: Manifest, members: list[MemberResult], facts: Mapping[str, Any]) -> "Record":
        """Scores the members. `facts` go into the summary."""
        marks = {"simulated": manifest.data.simulated, "reads_test_trials": manifest.reads_test_trials}
        metric, leaky = manifest.metric, manifest.leaky_subjects
        table, ensemble = _score_members(members).assign(**marks), _score_ensembles(members).assign(**marks)
        table["chance_threshold"] = table["subject"].map(chance_thresholds(manifest, members, metric))
        table, ensemble = (each.assign(leaky=each["subject"].isin(leaky)) for each in (table, ensemble))
        if manifest.of_people:  # These scores mean nothing for a person who has one class.
            table, ensemble = (each.assign(kappa=np.nan, precision=np.nan, f1=np.nan) for each in (table, ensemble))
        record = cls(manifest, {}, table, members, ensemble)
        summary = {"format_version": FORMAT_VERSION, "metric": metric, "accuracy_std_ddof": 1}
        for score in METRICS:
            summary[f"{score}_mean"], summary[f"{score}_std"] = mean_and_std(record.terms, score)
        for score in dict.fromkeys(["accuracy", metric]):
            summary[f"validation_{score}_mean"] = mean_and_std(table, f"validation_{score}")[0]
            summary[f"ensemble_{score}_mean"] = record.ensemble_mean(score)
        summary |= {"n_members": len(members), "n_failed": sum(member.failed for member in members)}
        summary |= {"people": record.people.summary()} if record.people else {}
        return replace(record, summary=plain(summary | marks | {"leaky": bool(leaky)} | dict(facts)))

    @cached_property
    def terms(self) -> pd.DataFrame:
        """Returns the table to take means over subjects from.

        It is `table`, unless the subjects differ in their classes.
        """
        return across_subjects(self.table, [member.recalls for member in self.members], "seed")

    @cached_property
    def people(self) -> People | None:
        """Returns the decisions of a study of people, from all seeds together. Any other run has None."""
        return people_of(self.manifest, self.members)

    def ensemble_mean(self, score: str) -> float:
        recalls = [class_recalls(*predicted) for predicted in _ensemble_predictions(self.members).values()]
        terms = across_subjects(self.ensemble, recalls, None) if recalls else self.ensemble
        return float(terms.groupby("subject")[score].mean().mean())

    def judged_by(self, metric: str) -> "Record":
        """Returns the record with that metric and its significance thresholds, for a comparison."""
        if metric == self.metric:
            return self
        thresholds = self.table["subject"].map(chance_thresholds(self.manifest, self.members, metric))
        return replace(
            self, manifest=replace(self.manifest, metric=metric), table=self.table.assign(chance_threshold=thresholds)
        )

    @property
    def metric(self) -> str:
        return self.manifest.metric

    @property
    def simulated(self) -> bool:
        return self.manifest.data.simulated

    @property
    def classes(self) -> list[str]:
        return self.manifest.data.classes

    @property
    def learner(self) -> LearnerName:
        """Names the kind of learner that gave these results."""
        if "search" in self.summary:
            return "search"
        if self.manifest.estimator:
            return "estimator"
        return "gradient" if any(len(member.history.get("loss", ())) for member in self.members) else "closed_form"

    @property
    def shared_training(self) -> list[str]:
        """Lists the settings under which one tested subject's trials trained the models of others."""
        split, causes = self.manifest.setting("split.name"), []
        if split in ACROSS_SUBJECTS:
            causes.append(f"split.name={split}")
        if self.manifest.uses("train.pretrain"):
            causes.append("train.pretrain")
        return causes if len(self.subjects) > 1 and not self.people else []  # The tests of people allow for it.

    @property
    def subjects(self) -> tuple[str, ...]:
        """Lists the subjects that have members. Others may only have given training trials."""
        return tuple(dict.fromkeys(member.subject for member in self.members))

    @property
    def has_one_model(self) -> bool:
        """Tells whether one model serves all subjects, so that a decoder needs no choice of a subject."""
        return len(self.subjects) == 1 or self.manifest.setting("split.name") == "all_subjects"

    @property
    def tested(self) -> bool:
        return bool(self.table["n_test"].any())

    @property
    def diverged(self) -> bool:
        return all(member.failed for member in self.members)


def people_of(manifest: Manifest, members: Iterable[MemberResult]) -> People | None:
    """Averages each person's probabilities over their windows and these members, if this is a study of people."""
    own = defaultdict(list)
    for member in members:
        if manifest.of_people and len(member.test) and not member.failed:
            own[member.subject].append(member)
    if not own:
        return None
    labels = np.array([found[0].labels[0] for found in own.values()])
    means = [np.mean([member.probabilities.mean(0, float) for member in found], axis=0) for found in own.values()]
    cross_validated = manifest.setting("split.name") in ("subject_kfold", "loso")
    return People(list(own), labels, np.array(means), manifest.data.classes, cross_validated)


def validates_on_tested(members: Sequence[Any]) -> bool:
    """Tells whether a trial is in the `validation` of one of these members or splits, and in the `test` of another."""
    validated, tested = (np.concatenate([getattr(each, part) for each in members]) for part in ("validation", "test"))
    return bool(np.isin(validated, tested).any())


def tested_trials(members: Sequence[MemberResult]) -> dict[str, dict[int, int]]:
    """Returns for each subject the label of every trial that any of its seeds and folds tests, by trial index."""
    tested: defaultdict[str, dict[int, int]] = defaultdict(dict)
    for member in members:
        tested[member.subject].update(zip(member.test.tolist(), member.labels.tolist(), strict=True))
    return tested


def chance_thresholds(manifest: Manifest, members: Sequence[MemberResult], metric: str) -> dict[str, float]:
    """Returns each subject's significance threshold. A subject with a leak has none."""
    folds = defaultdict[str, dict[int, Any]](dict)
    for member in members:
        folds[member.subject][member.fold] = member.labels, member.clips
    thresholds = {subject: chance_threshold(metric, list(own.values())) for subject, own in folds.items()}
    return thresholds | dict.fromkeys(manifest.leaky_subjects, math.nan)


def _score_members(members: Sequence[MemberResult]) -> pd.DataFrame:
    rows = [
        {
            "subject": member.subject,
            "seed": member.seed,
            "fold": member.fold,
            **{f"n_{split}": len(getattr(member, split)) for split in SPLITS},
            **({} if member.failed or not len(member.test) else scores(member.labels, member.probabilities)),
            **({} if member.failed else dict(zip(VALIDATION_SCORES, member.validation_scores.tolist(), strict=True))),
            "failed_epoch": member.failed_epoch,
        }
        for member in members
    ]
    table = pd.DataFrame(rows, columns=COLUMNS).astype({"failed_epoch": "Int64"})
    return across_folds(table, [member.recalls for member in members], "seed")


def ensembles(members: Sequence[MemberResult]) -> dict[tuple[str, int], list[MemberResult]]:
    """Groups the seeds of each subject and fold.

    There are no groups for one seed, or if the seeds' test trials differ.
    """
    groups = defaultdict(list)
    for member in members:
        if len(member.test) and not member.failed:
            groups[member.subject, member.fold].append(member)
    aligned = all(np.array_equal(member.test, group[0].test) for group in groups.values() for member in group)
    return groups if aligned and any(len(group) > 1 for group in groups.values()) else {}


def _ensemble_predictions(members: Sequence[MemberResult]) -> dict[tuple[str, int, int], tuple[np.ndarray, np.ndarray]]:
    """Returns the labels and the seeds' mean probabilities, by subject, fold and number of seeds."""
    return {
        (*name, len(group)): (group[0].labels, np.mean([member.probabilities for member in group], axis=0))
        for name, group in ensembles(members).items()
    }


def _score_ensembles(members: Sequence[MemberResult]) -> pd.DataFrame:
    predictions = _ensemble_predictions(members)
    rows = [dict(zip(ENSEMBLE_COLUMNS, key, strict=False)) | scores(*own) for key, own in predictions.items()]
    table = pd.DataFrame(rows, columns=ENSEMBLE_COLUMNS).astype(dict.fromkeys(SCORES, float))
    return across_folds(table, [class_recalls(*own) for own in predictions.values()], None) if rows else table
