"""The result files of a run's and a sweep's folder, as docs/results.md describes them. Nothing here imports JAX."""

import shutil
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eegjax import serialization
from eegjax.errors import UserError
from eegjax.files import set_aside
from eegjax.results.external import checked_entry, with_baseline
from eegjax.results.metrics import METRICS, SCORES
from eegjax.results.ranking import Ranking, rank
from eegjax.results.record import (
    FIRST_COLUMNS,
    PERMUTATION_COLUMNS,
    SPLITS,
    VALIDATION_SCORES,
    MemberResult,
    Record,
    ensembles,
)
from eegjax.serialization import Damaged
from eegjax.store.migrations import is_finished, read_manifest

#: Hears of each damaged file whose content was derived from the others.
Rebuilt = Callable[[Damaged], None]

PERMUTATIONS = "permutations.npz"
_FLOATS = (*SCORES, *VALIDATION_SCORES, "chance_threshold")


def holds(folder: Path, record: Record) -> bool:
    """Whether this very run lies there. No other has the same seconds of training."""
    try:
        return is_finished(folder) and serialization.read_json(folder / "summary.json", required=()) == record.summary
    except Damaged:
        return False


def write_record(folder: Path, record: Record, seen: list[np.ndarray] | None = None) -> None:
    """Earlier results stay until all new files are written. While they change places, there is no summary.json."""

    def column(name: str, dtype: Any = None) -> list[np.ndarray]:
        return [np.asarray(getattr(member, name), dtype) for member in record.members]

    new = folder / ".partial-results"
    try:
        serialization.write_json(new / "config.json", record.manifest)
        for name in ("results.csv", "ensemble.csv", "summary.json"):
            _write_derived(new / name, record)
        parts = (*SPLITS, "calibration") if len(record.members[0].calibration) else SPLITS
        serialization.write_ragged(new / "splits.npz", {part: column(part, np.int32) for part in parts})
        if len(record.permutations):
            by_split = record.permutations.groupby(["subject", "fold"], sort=False)[list(METRICS)]
            serialization.write_ragged(new / PERMUTATIONS, {"scores": [scores.to_numpy() for _, scores in by_split]})
        predictions = {name: column(name, np.int32) for name in ("labels", "clips")}
        predictions |= {name: column(name) for name in ("probabilities", "validation_scores")}
        serialization.write_ragged(new / "predictions.npz", predictions)
        curves = dict.fromkeys(key for member in record.members for key in member.history)
        history = {key: [np.asarray(m.history.get(key, ()), np.float32) for m in record.members] for key in curves}
        serialization.write_ragged(new / "history.npz", history)
        if seen is not None:
            serialization.write_ragged(new / "seen.npz", {"checksums": seen})
        for name in ("summary.json", PERMUTATIONS):
            (folder / name).unlink(missing_ok=True)
        for file in sorted(new.glob("[!.]*"), key=lambda file: file.name == "summary.json"):
            file.replace(folder / file.name)
    finally:
        shutil.rmtree(new, ignore_errors=True)


def _write_derived(path: Path, record: Record) -> None:
    if path.name == "summary.json":
        serialization.write_json(path, record.summary)
    else:
        serialization.write_csv(path, record.table if path.name == "results.csv" else record.ensemble)


def _warn(damage: Damaged) -> None:
    warnings.warn(
        f"{damage.path} is damaged or missing, so its scores were derived from the stored predictions. "
        "The training command writes it anew.",
        stacklevel=4,
    )


def read_record(folder: Path, rebuilt: Rebuilt = _warn) -> Record:
    """What the tables and the summary say, or what the predictions give where those are damaged. Writes nothing."""
    manifest, damage = read_manifest(folder), []
    if not is_finished(folder):
        raise UserError(f"The run in {folder} has not finished: it has no summary.json. Run its command again.")

    def unless_damaged(name: str, read: Callable[[Path], Any]) -> Any:
        try:
            return read(folder / name)
        except Damaged as error:
            damage.append(error)

    summary = unless_damaged(
        "summary.json", lambda path: serialization.read_json(path, ("accuracy_mean", "accuracy_std"))
    )
    n_members = (summary or {}).get("n_members") or len(_planned(manifest))
    table = unless_damaged("results.csv", lambda path: _read_table(path, n_members))
    members = _read_members(folder, _planned(manifest) if table is None else table)
    ensemble = unless_damaged("ensemble.csv", lambda path: _read_ensemble(path, members))
    permutations = _read_permutations(folder, manifest)
    if not damage and "metric" in summary:
        return Record(manifest, summary, table, members, ensemble, permutations)

    derived = Record.of(manifest, members, {})
    for error in damage:
        rebuilt(error)
    # Format version 1 lacks some columns.
    table, ensemble = (
        whole if stored is None else stored.join(whole.drop(columns=list(stored), errors="ignore"))
        for stored, whole in ((table, derived.table), (ensemble, derived.ensemble))
    )
    return replace(
        derived, summary=summary or derived.summary, table=table, ensemble=ensemble, permutations=permutations
    )


def mend_record(folder: Path, told: Callable[[str], None]) -> None:
    """Writes the damaged tables and summary anew."""
    damage: list[Damaged] = []
    record = read_record(folder, damage.append)
    if any(len(m.validation) and not m.failed and np.isnan(m.validation_scores).all() for m in record.members):
        return  # format version 1 has them nowhere else, so only the training command can give them back
    for path in (error.path for error in damage):
        aside = f" The damaged file is kept as {set_aside(path, copy=True).name}." if path.exists() else ""
        _write_derived(path, record)
        told(f"Rebuilt {path} from the stored predictions.{aside}")


def _planned(manifest: dict[str, Any]) -> pd.DataFrame:
    """The members' names, in the order of results.csv."""
    splits = (name.rpartition("/") for name in manifest["data"]["splits"])
    names = [(subject, seed, int(fold)) for subject, _, fold in splits for seed in manifest["config"]["seeds"]]
    return pd.DataFrame(names, columns=["subject", "seed", "fold"])


def _read_table(path: Path, n_members: int) -> pd.DataFrame:
    table = serialization.read_csv(path, _FLOATS)
    with serialization.reading(path):
        if missing := [column for column in FIRST_COLUMNS[:-1] if column not in table]:
            raise ValueError(f"it lacks the columns {', '.join(missing)}")
        if len(table) != n_members:
            raise ValueError(f"it has {len(table)} of the run's {n_members} members")
        return table.astype({"seed": int, "fold": int, "failed_epoch": "Int64"})


def _read_ensemble(path: Path, members: list[MemberResult]) -> pd.DataFrame:
    ensemble = serialization.read_csv(path, SCORES)
    with serialization.reading(path):
        if len(ensemble) != (n_rows := len(ensembles(members))):
            raise ValueError(f"it has {len(ensemble)} of its {n_rows} rows")
    return ensemble


def _read_permutations(folder: Path, manifest: dict[str, Any]) -> pd.DataFrame:
    if not manifest["config"].get("permutations"):
        return pd.DataFrame()
    splits = [name.rpartition("/") for name in manifest["data"]["splits"]]
    stored = serialization.read_ragged(folder / PERMUTATIONS, len(splits), ["scores"])["scores"]
    rows = [
        (subject, permutation, int(fold), *scores)
        for (subject, _, fold), own in zip(splits, stored, strict=True)
        for permutation, scores in enumerate(own, start=1)
    ]
    return pd.DataFrame(rows, columns=PERMUTATION_COLUMNS)


def _read_members(folder: Path, table: pd.DataFrame) -> list[MemberResult]:
    arrays = serialization.read_ragged(folder / "splits.npz", len(table), SPLITS)
    arrays |= serialization.read_ragged(folder / "predictions.npz", len(table), ("labels", "probabilities"))
    history = serialization.read_ragged(folder / "history.npz", len(table))
    # Format version 1 took each trial for a clip, and had one validation score, in its table.
    arrays.setdefault("clips", arrays["test"])
    arrays.setdefault("validation_scores", list(table.reindex(columns=VALIDATION_SCORES).to_numpy(float)))
    members = []
    for index, row in enumerate(table.itertuples()):
        curves = {key: own[index] for key, own in history.items()}
        lost = np.flatnonzero(np.isnan(curves.get("loss", ())))  # a member's history ends where it diverged
        epoch = getattr(row, "failed_epoch", lost[0] + 1 if len(lost) else np.nan)
        fields: dict[str, Any] = {key: own[index] for key, own in arrays.items()}
        failed_epoch = None if pd.isna(epoch) else int(epoch)
        members.append(
            MemberResult(row.subject, row.seed, row.fold, **fields, history=curves, failed_epoch=failed_epoch)
        )
    return members


def read_sweep(folder: Path) -> tuple[dict[str, Any], dict[str, Record | tuple[str, str]]]:
    """The content of sweep.json, and each run's record, or else why it has none."""
    index = serialization.read_json(
        folder / "sweep.json", ("runs",), remedy := "Run the sweep's command again, which rewrites it."
    )
    with serialization.reading(folder / "sweep.json", remedy):
        outcomes = {run["name"]: _outcome(folder / run["folder"], run.get("error")) for run in index["runs"]}
        if "external" in index:
            index["external"] = [checked_entry(entry) for entry in index["external"]]
    return index | {"title": index.get("title") or folder.resolve().name}, outcomes


def read_ranking(folder: Path, baseline: str | None = None) -> Ranking:
    index, outcomes = read_sweep(folder)
    return rank(with_baseline(index, baseline), outcomes)


def _outcome(folder: Path, error: str | None) -> Record | tuple[str, str]:
    if error is not None:
        return "failed", error
    if not is_finished(folder):
        return "unfinished", "Run the sweep's command again to finish it."
    try:
        return read_record(folder)
    except UserError as damage:
        return "unreadable", str(damage)
