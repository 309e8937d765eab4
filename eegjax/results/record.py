"""The result files of a run folder. Their formats are described in docs/results.md."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from eegjax import storage as formats
from eegjax.errors import UserError
from eegjax.results.averages import mean_and_std
from eegjax.results.metrics import SCORES, chance_threshold, scores

FORMAT_VERSION = formats.FORMAT_VERSION
_SPLITS = ("train", "validation", "test")
_COLUMNS = (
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
    history: dict[str, Float[np.ndarray, " epoch"]]
    failed_epoch: int | None = None

    @property
    def failed(self) -> bool:
        return self.failed_epoch is not None or not np.isfinite(self.probabilities).all()


@dataclass(frozen=True, eq=False)
class RunResults:
    """A finished run: config.json, summary.json, results.csv, a member for each of its rows, and ensemble.csv."""

    folder: Path
    manifest: dict[str, Any]
    summary: dict[str, Any]
    table: pd.DataFrame
    members: list[MemberResult]
    ensemble: pd.DataFrame

    @property
    def simulated(self) -> bool:
        return bool(self.manifest["data"].get("simulated"))

    @property
    def classes(self) -> list[str]:
        return [str(name) for name in self.manifest["data"]["layout"]["classes"]]


def is_finished(workdir: str | Path) -> bool:
    return (Path(workdir) / "summary.json").is_file()


def read_manifest(workdir: str | Path) -> dict[str, Any]:
    """The content of the run's config.json."""
    path = Path(workdir) / "config.json"
    if not path.is_file():
        cause = "it has no config.json" if path.parent.is_dir() else "there is no such folder"
        raise UserError(f"{workdir} is not a run folder: {cause}. Give the folder that `eegjax train` printed.")
    return formats.read_json(path, required=("config", "data"))


def write_results(workdir: str | Path, members: Sequence[MemberResult], facts: Mapping[str, Any]) -> None:
    """Scores the members and writes the result files. `facts` go into summary.json, which marks the run as finished."""
    folder = Path(workdir)
    manifest = read_manifest(folder)
    marks = {
        "simulated": bool(manifest["data"].get("simulated")),
        "reads_test_trials": bool(manifest.get("reads_test_trials")),
    }
    table, ensemble = _score_members(members).assign(**marks), _score_ensembles(members).assign(**marks)

    # An interrupted rewrite must not look finished, with an old summary over new scores.
    (folder / "summary.json").unlink(missing_ok=True)
    formats.write_csv(folder / "results.csv", table)
    formats.write_csv(folder / "ensemble.csv", ensemble)
    formats.write_ragged(
        folder / "splits.npz",
        {split: [np.asarray(getattr(member, split), np.int32) for member in members] for split in _SPLITS},
    )
    formats.write_ragged(
        folder / "predictions.npz",
        {
            "labels": [np.asarray(member.labels, np.int32) for member in members],
            "probabilities": [np.asarray(member.probabilities) for member in members],
        },
    )
    curves = dict.fromkeys(key for member in members for key in member.history)
    formats.write_ragged(
        folder / "history.npz",
        {key: [np.asarray(member.history.get(key, ()), np.float32) for member in members] for key in curves},
    )

    mean, std = mean_and_std(table)
    summary = {
        "format_version": FORMAT_VERSION,
        "accuracy_mean": mean,
        "accuracy_std": std,
        "accuracy_std_ddof": 1,
        "validation_accuracy_mean": mean_and_std(table, "validation_accuracy")[0],
        "ensemble_accuracy_mean": ensemble.groupby("subject")["accuracy"].mean().mean() if len(ensemble) else None,
        "n_members": len(members),
        "n_failed": sum(member.failed for member in members),
        **marks,
    }
    formats.write_json(folder / "summary.json", summary | dict(facts))


def read_results(workdir: str | Path) -> RunResults:
    folder = Path(workdir)
    manifest = read_manifest(folder)
    if not is_finished(folder):
        raise UserError(f"The run in {folder} has not finished: it has no summary.json. Run its command again.")
    summary = formats.read_json(folder / "summary.json", required=("accuracy_mean", "accuracy_std"))
    table = formats.read_csv(folder / "results.csv")
    with formats.reading(folder / "results.csv"):
        if missing := [column for column in _COLUMNS if column not in table]:
            raise ValueError(f"it lacks the columns {', '.join(missing)}")
        table = table.astype(
            {"seed": int, "fold": int, "failed_epoch": "Int64"} | dict.fromkeys([*SCORES, "validation_accuracy"], float)
        )
    arrays = formats.read_ragged(folder / "splits.npz", len(table), _SPLITS)
    arrays |= formats.read_ragged(folder / "predictions.npz", len(table), ("labels", "probabilities"))
    history = formats.read_ragged(folder / "history.npz", len(table))
    members = [
        MemberResult(
            subject=row.subject,
            seed=row.seed,
            fold=row.fold,
            **{name: arrays[name][index] for name in (*_SPLITS, "labels", "probabilities")},
            validation_accuracy=row.validation_accuracy,
            history={key: curves[index] for key, curves in history.items()},
            failed_epoch=None if pd.isna(row.failed_epoch) else int(row.failed_epoch),
        )
        for index, row in enumerate(table.itertuples())
    ]
    return RunResults(folder, manifest, summary, table, members, formats.read_csv(folder / "ensemble.csv"))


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
            **{f"n_{split}": len(getattr(member, split)) for split in _SPLITS},
            **({} if member.failed else scores(member.labels, member.probabilities)),
            "validation_accuracy": math.nan if member.failed else float(member.validation_accuracy),
            "chance_threshold": thresholds[member.subject],
            "failed_epoch": member.failed_epoch,
        }
        for member in members
    ]
    return pd.DataFrame(rows, columns=_COLUMNS).astype({"failed_epoch": "Int64"})


def _score_ensembles(members: Sequence[MemberResult]) -> pd.DataFrame:
    """Scores of the mean probabilities over seeds. Empty for one seed, or if seeds were tested on different trials."""
    groups = defaultdict(list)
    for member in members:
        if not member.failed:
            groups[member.subject, member.fold].append(member)
    aligned = all(np.array_equal(member.test, group[0].test) for group in groups.values() for member in group)
    rows = []
    if aligned and any(len(group) > 1 for group in groups.values()):
        for (subject, fold), group in groups.items():
            probabilities = np.mean([member.probabilities for member in group], axis=0)
            rows.append([subject, fold, len(group), *scores(group[0].labels, probabilities).values()])
    return pd.DataFrame(rows, columns=["subject", "fold", "n_seeds", *SCORES])
