"""The result files of a run's and a sweep's folder, as docs/results.md describes them. Nothing here imports JAX."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eegjax import storage
from eegjax.errors import UserError, unknown
from eegjax.results.metrics import SCORES
from eegjax.results.ranking import Ranking, rank
from eegjax.results.record import COLUMNS, SPLITS, MemberResult, Record


def is_finished(folder: Path) -> bool:
    return (folder / "summary.json").is_file()


def is_sweep(folder: Path) -> bool:
    return (folder / "sweep.json").is_file()


def holds(folder: Path, record: Record) -> bool:
    """Whether this very run lies there. No other has the same seconds of training."""
    return is_finished(folder) and storage.read_json(folder / "summary.json", required=()) == record.summary


def read_manifest(folder: Path) -> dict[str, Any]:
    """The content of the run's config.json."""
    if not (folder / "config.json").is_file():
        cause = "it has no config.json" if folder.is_dir() else "there is no such folder"
        remedy = "one of the run folders in this sweep" if is_sweep(folder) else "the folder that training printed"
        raise UserError(f"{folder} is not a run folder: {cause}. Give {remedy}.")
    return storage.read_json(folder / "config.json", required=("config", "data"))


def write_record(folder: Path, record: Record) -> None:
    """summary.json goes first and comes last, so that an interrupted write never looks finished."""

    def column(name: str, dtype: Any = None) -> list[np.ndarray]:
        return [np.asarray(getattr(member, name), dtype) for member in record.members]

    (folder / "summary.json").unlink(missing_ok=True)
    storage.write_csv(folder / "results.csv", record.table)
    storage.write_csv(folder / "ensemble.csv", record.ensemble)
    storage.write_ragged(folder / "splits.npz", {split: column(split, np.int32) for split in SPLITS})
    predictions = {"labels": column("labels", np.int32), "probabilities": column("probabilities")}
    storage.write_ragged(folder / "predictions.npz", predictions)
    curves = dict.fromkeys(key for member in record.members for key in member.history)
    history = {key: [np.asarray(m.history.get(key, ()), np.float32) for m in record.members] for key in curves}
    storage.write_ragged(folder / "history.npz", history)
    storage.write_json(folder / "summary.json", record.summary)


def read_record(folder: Path) -> Record:
    manifest = read_manifest(folder)
    if not is_finished(folder):
        raise UserError(f"The run in {folder} has not finished: it has no summary.json. Run its command again.")
    summary = storage.read_json(folder / "summary.json", required=("accuracy_mean", "accuracy_std"))
    table = storage.read_csv(folder / "results.csv", (*SCORES, "validation_accuracy", "chance_threshold"))
    with storage.reading(folder / "results.csv"):
        if missing := [column for column in COLUMNS if column not in table]:
            raise ValueError(f"it lacks the columns {', '.join(missing)}")
        table = table.astype({"seed": int, "fold": int, "failed_epoch": "Int64"})
    arrays = storage.read_ragged(folder / "splits.npz", len(table), SPLITS)
    arrays |= storage.read_ragged(folder / "predictions.npz", len(table), ("labels", "probabilities"))
    history = storage.read_ragged(folder / "history.npz", len(table))
    members = [
        MemberResult(
            subject=row.subject,
            seed=row.seed,
            fold=row.fold,
            **{name: arrays[name][index] for name in (*SPLITS, "labels", "probabilities")},
            validation_accuracy=row.validation_accuracy,
            history={key: curves[index] for key, curves in history.items()},
            failed_epoch=None if pd.isna(row.failed_epoch) else int(row.failed_epoch),
        )
        for index, row in enumerate(table.itertuples())
    ]
    return Record(manifest, summary, table, members, storage.read_csv(folder / "ensemble.csv", SCORES))


def read_sweep(folder: Path) -> tuple[dict[str, Any], dict[str, Record | tuple[str, str]]]:
    """The content of sweep.json, and each run's record, or else why it has none."""
    index = storage.read_json(folder / "sweep.json", required=("runs",))
    with storage.reading(folder / "sweep.json"):
        outcomes = {run["name"]: _outcome(folder / run["folder"], run.get("error")) for run in index["runs"]}
    return index | {"title": index.get("title") or folder.resolve().name}, outcomes


def read_ranking(folder: Path, baseline: str | None = None) -> Ranking:
    index, outcomes = read_sweep(folder)
    if baseline is not None and baseline not in outcomes:
        raise unknown("baseline", baseline, outcomes)
    return rank(index if baseline is None else index | {"baseline": baseline}, outcomes)


def _outcome(folder: Path, error: str | None) -> Record | tuple[str, str]:
    if error is not None:
        return "failed", error
    if not is_finished(folder):
        return "unfinished", "Run the sweep's command again to finish it."
    try:
        return read_record(folder)
    except UserError as damage:
        return "unreadable", str(damage)
