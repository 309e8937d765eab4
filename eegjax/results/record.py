"""What a run has found: each member's predictions, and the scores that follow from them."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from eegjax.results.averages import mean_and_std
from eegjax.results.chance import chance_threshold
from eegjax.results.metrics import METRICS, SCORES, scores
from eegjax.storage import plain

SPLITS = ("train", "validation", "test")
VALIDATION_SCORES = tuple(f"validation_{metric}" for metric in METRICS)
#: Those of results.csv in format version 1. Later ones follow them, for the sake of programs that count columns.
FIRST_COLUMNS = (
    *("subject", "seed", "fold", "n_train", "n_test", "accuracy", "kappa", "precision", "recall", "f1"),
    *("n_validation", "validation_accuracy", "chance_threshold", "failed_epoch", "simulated", "reads_test_trials"),
)
COLUMNS = tuple(dict.fromkeys([*FIRST_COLUMNS, *SCORES, *VALIDATION_SCORES]))
PERMUTATION_COLUMNS = ("subject", "permutation", "fold", *METRICS)
_ENSEMBLE_COLUMNS = ("subject", "fold", "n_seeds", *SCORES[:5], "simulated", "reads_test_trials", *SCORES[5:])


@dataclass(frozen=True, eq=False)
class MemberResult:
    """What one trained member leaves behind. Labels, clips and probabilities are those of its test trials."""

    subject: str
    seed: int
    fold: int
    train: Int[np.ndarray, " train"]
    validation: Int[np.ndarray, " validation"]
    test: Int[np.ndarray, " test"]
    labels: Int[np.ndarray, " test"]
    #: Equal for windows that were cut from the same trial.
    clips: Int[np.ndarray, " test"]
    probabilities: Float[np.ndarray, "test class"]
    #: In the order of `METRICS`.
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


@dataclass(frozen=True, eq=False)
class Record:
    """A run without its weights. `table` has a row for each member, and `manifest` is the content of config.json."""

    manifest: dict[str, Any]
    summary: dict[str, Any]
    table: pd.DataFrame
    members: list[MemberResult]
    ensemble: pd.DataFrame
    #: The test scores with shuffled labels, a row for each subject, permutation and fold.
    permutations: pd.DataFrame = field(default_factory=pd.DataFrame)

    @classmethod
    def of(cls, manifest: dict[str, Any], members: list[MemberResult], facts: Mapping[str, Any]) -> "Record":
        """Scores the members. `facts` go into the summary."""
        marks = {
            "simulated": bool(manifest["data"].get("simulated")),
            "reads_test_trials": bool(manifest.get("reads_test_trials")),
        }
        metric = manifest.get("metric", "accuracy")
        table, ensemble = _score_members(members).assign(**marks), _score_ensembles(members).assign(**marks)
        table["chance_threshold"] = table["subject"].map(chance_thresholds(manifest, members, metric))
        summary = {"format_version": manifest["format_version"], "metric": metric, "accuracy_std_ddof": 1}
        for score in METRICS:
            summary[f"{score}_mean"], summary[f"{score}_std"] = mean_and_std(table, score)
        for score in dict.fromkeys(["accuracy", metric]):
            summary[f"validation_{score}_mean"] = mean_and_std(table, f"validation_{score}")[0]
            summary[f"ensemble_{score}_mean"] = ensemble.groupby("subject")[score].mean().mean()
        summary |= {"n_members": len(members), "n_failed": sum(member.failed for member in members)}
        return cls(manifest, plain(summary | marks | dict(facts)), table, members, ensemble)

    def judged_by(self, metric: str) -> "Record":
        """With the significance thresholds of that metric, for a comparison."""
        if metric == self.metric:
            return self
        thresholds = self.table["subject"].map(chance_thresholds(self.manifest, self.members, metric))
        return replace(
            self, manifest=self.manifest | {"metric": metric}, table=self.table.assign(chance_threshold=thresholds)
        )

    @property
    def metric(self) -> str:
        """What headlines, thresholds and tests go by. Format version 1 knew accuracy alone."""
        return self.manifest.get("metric", "accuracy")

    @property
    def validation_metric(self) -> str:
        """What a choice goes by. It is `metric`, but that no test label has a say in what `auto` means."""
        return self.manifest.get("validation_metric", "accuracy")

    @property
    def leaky_subjects(self) -> list[str]:
        """Those with many test trials that are not independent of the training trials."""
        return self.manifest.get("leaky_subjects", [])

    @property
    def simulated(self) -> bool:
        return bool(self.manifest["data"].get("simulated"))

    @property
    def classes(self) -> list[str]:
        return [str(name) for name in self.manifest["data"]["layout"]["classes"]]

    @property
    def subjects(self) -> tuple[str, ...]:
        """Those that have members. Others may only have given training trials."""
        return tuple(dict.fromkeys(member.subject for member in self.members))

    @property
    def has_one_model(self) -> bool:
        """Whether its decoder needs no choice of a subject."""
        return len(self.subjects) == 1 or self.manifest["config"]["split"]["name"] == "all_subjects"

    @property
    def tested(self) -> bool:
        return bool(self.table["n_test"].any())

    @property
    def diverged(self) -> bool:
        return all(member.failed for member in self.members)


def tested_trials(members: Sequence[MemberResult]) -> dict[str, dict[int, int]]:
    """For each subject, the label of every trial that any of its seeds and folds tests, by trial index."""
    tested: defaultdict[str, dict[int, int]] = defaultdict(dict)
    for member in members:
        tested[member.subject].update(zip(member.test.tolist(), member.labels.tolist(), strict=True))
    return tested


def chance_thresholds(manifest: dict[str, Any], members: Sequence[MemberResult], metric: str) -> dict[str, float]:
    """By subject. There is none where the clips that are tested also train."""
    folds = defaultdict[str, dict[int, Any]](dict)
    for member in members:
        folds[member.subject][member.fold] = member.labels, member.clips
    thresholds = {subject: chance_threshold(metric, list(own.values())) for subject, own in folds.items()}
    return thresholds | dict.fromkeys(manifest.get("subjects_with_cut_clips", ()), math.nan)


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
    return pd.DataFrame(rows, columns=COLUMNS).astype({"failed_epoch": "Int64"})


def ensembles(members: Sequence[MemberResult]) -> dict[tuple[str, int], list[MemberResult]]:
    """The seeds of each subject and fold. Empty for one seed, or if seeds were tested on different trials."""
    groups = defaultdict(list)
    for member in members:
        if len(member.test) and not member.failed:
            groups[member.subject, member.fold].append(member)
    aligned = all(np.array_equal(member.test, group[0].test) for group in groups.values() for member in group)
    return groups if aligned and any(len(group) > 1 for group in groups.values()) else {}


def _score_ensembles(members: Sequence[MemberResult]) -> pd.DataFrame:
    rows = [
        {"subject": subject, "fold": fold, "n_seeds": len(group)}
        | scores(group[0].labels, np.mean([member.probabilities for member in group], axis=0))
        for (subject, fold), group in ensembles(members).items()
    ]
    return pd.DataFrame(rows, columns=_ENSEMBLE_COLUMNS).astype(dict.fromkeys(SCORES, float))
