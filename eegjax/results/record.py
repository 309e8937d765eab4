"""What a run has found: each member's predictions, and the scores that follow from them."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from eegjax.results.averages import mean_and_std
from eegjax.results.metrics import SCORES, chance_threshold, scores
from eegjax.storage import plain

SPLITS = ("train", "validation", "test")
COLUMNS = (
    *("subject", "seed", "fold", "n_train", "n_test", *SCORES),
    *("n_validation", "validation_accuracy", "chance_threshold", "failed_epoch", "simulated"),
)


@dataclass(frozen=True, eq=False)
class MemberResult:
    """What one trained member leaves behind. Labels and probabilities are those of its test trials."""

    subject: str
    seed: int
    fold: int
    train: Int[np.ndarray, " train"]
    validation: Int[np.ndarray, " validation"]
    test: Int[np.ndarray, " test"]
    labels: Int[np.ndarray, " test"]
    probabilities: Float[np.ndarray, "test class"]
    validation_accuracy: float
    history: dict[str, Float[np.ndarray, " _epoch"]]
    failed_epoch: int | None = None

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

    @classmethod
    def of(cls, manifest: dict[str, Any], members: list[MemberResult], facts: Mapping[str, Any]) -> "Record":
        """Scores the members. `facts` go into the summary."""
        marks = {
            "simulated": bool(manifest["data"].get("simulated")),
            "reads_test_trials": bool(manifest.get("reads_test_trials")),
        }
        table, ensemble = _score_members(members).assign(**marks), _score_ensembles(members).assign(**marks)
        mean, std = mean_and_std(table)
        summary = {
            "format_version": manifest["format_version"],
            "accuracy_mean": mean,
            "accuracy_std": std,
            "accuracy_std_ddof": 1,
            "validation_accuracy_mean": mean_and_std(table, "validation_accuracy")[0],
            "ensemble_accuracy_mean": ensemble.groupby("subject")["accuracy"].mean().mean() if len(ensemble) else None,
            "n_members": len(members),
            "n_failed": sum(member.failed for member in members),
        }
        return cls(manifest, plain(summary | marks | dict(facts)), table, members, ensemble)

    @property
    def simulated(self) -> bool:
        return bool(self.manifest["data"].get("simulated"))

    @property
    def classes(self) -> list[str]:
        return [str(name) for name in self.manifest["data"]["layout"]["classes"]]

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


def _score_members(members: Sequence[MemberResult]) -> pd.DataFrame:
    tested = tested_trials(members)
    n_classes = members[0].probabilities.shape[1]
    thresholds = {
        subject: chance_threshold(np.fromiter(labels.values(), int), n_classes) for subject, labels in tested.items()
    }
    rows = [
        {
            "subject": member.subject,
            "seed": member.seed,
            "fold": member.fold,
            **{f"n_{split}": len(getattr(member, split)) for split in SPLITS},
            **({} if member.failed or not len(member.test) else scores(member.labels, member.probabilities)),
            "validation_accuracy": math.nan if member.failed else float(member.validation_accuracy),
            "chance_threshold": thresholds[member.subject],
            "failed_epoch": member.failed_epoch,
        }
        for member in members
    ]
    return pd.DataFrame(rows, columns=COLUMNS).astype({"failed_epoch": "Int64"})


def _score_ensembles(members: Sequence[MemberResult]) -> pd.DataFrame:
    """Scores of the mean probabilities over seeds. Empty for one seed, or if seeds were tested on different trials."""
    groups = defaultdict(list)
    for member in members:
        if len(member.test) and not member.failed:
            groups[member.subject, member.fold].append(member)
    aligned = all(np.array_equal(member.test, group[0].test) for group in groups.values() for member in group)
    rows = []
    if aligned and any(len(group) > 1 for group in groups.values()):
        for (subject, fold), group in groups.items():
            probabilities = np.mean([member.probabilities for member in group], axis=0)
            rows.append([subject, fold, len(group), *scores(group[0].labels, probabilities).values()])
    return pd.DataFrame(rows, columns=["subject", "fold", "n_seeds", *SCORES])
