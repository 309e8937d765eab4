"""Reads and writes the files that hold a run's `Record`. Nothing here imports JAX."""

import shutil
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eegjax import serialization
from eegjax.errors import UserError
from eegjax.files import set_aside
from eegjax.results.manifest import Manifest
from eegjax.results.metrics import METRICS, SCORES
from eegjax.results.record import PERMUTATION_COLUMNS, SPLITS, VALIDATION_SCORES, MemberResult, Record, ensembles
from eegjax.serialization import Damaged
from eegjax.store.folders import MANIFEST, SUMMARY, is_finished, read_manifest
from eegjax.store.migrations import LASTING_COLUMNS, migrate_arrays, migrate_tables, read_versioned

#: This is called for each damaged file whose content was derived from the other files.
Rebuilt = Callable[[Damaged], None]

PERMUTATIONS, SEEN = "permutations.npz", "seen.npz"
_FLOATS = (*SCORES, *VALIDATION_SCORES, "chance_threshold")


def holds(folder: Path, record: Record) -> bool:
    """Tells whether this very run lies in the folder. Its summary tells, as no other run has the same seconds."""
    try:
        return is_finished(folder) and _read_summary(folder / SUMMARY) == record.summary
    except Damaged:
        return False


def write_record(folder: Path, record: Record, seen: list[np.ndarray] | None = None) -> None:
    """Writes the result files.

    Earlier results stay until all new files are written. While they change places, there is no summary.json.
    """

    def column(name: str, dtype: Any = None) -> list[np.ndarray]:
        return [np.asarray(getattr(member, name), dtype) for member in record.members]

    new = folder / ".partial-results"
    try:
        serialization.write_json(new / MANIFEST, record.manifest.to_json())
        for name in ("results.csv", "ensemble.csv", SUMMARY):
            _write_derived(new / name, record)
        if record.people:
            serialization.write_csv(new / "people.csv", record.people.table)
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
            serialization.write_ragged(new / SEEN, {"checksums": seen})
        for name in (SUMMARY, PERMUTATIONS):
            (folder / name).unlink(missing_ok=True)
        for file in sorted(new.glob("[!.]*"), key=lambda file: file.name == SUMMARY):
            file.replace(folder / file.name)
    finally:
        shutil.rmtree(new, ignore_errors=True)


def _write_derived(path: Path, record: Record) -> None:
    if path.name == SUMMARY:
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
    """Reads a finished run's record, and writes nothing. A damaged table or summary is derived from the predictions."""
    manifest, damage = read_manifest(folder), []
    if not is_finished(folder):
        raise UserError(f"The run in {folder} has not finished: it has no summary.json. Run its command again.")

    def unless_damaged(name: str, read: Callable[[Path], Any]) -> Any:
        try:
            return read(folder / name)
        except Damaged as error:
            damage.append(error)

    summary = unless_damaged(SUMMARY, _read_summary)
    n_members = (summary or {}).get("n_members") or len(_planned(manifest))
    table = unless_damaged("results.csv", lambda path: _read_table(path, n_members))
    members = _read_members(folder, _planned(manifest) if table is None else table)
    ensemble = unless_damaged("ensemble.csv", lambda path: _read_ensemble(path, members))
    permutations = _read_permutations(folder, manifest)
    if damage:
        derived = Record.of(manifest, members, {})
        summary = summary or derived.summary
        table, ensemble = derived.table if table is None else table, derived.ensemble if ensemble is None else ensemble
    for error in damage:
        rebuilt(error)
    return migrate_tables(Record(manifest, summary, table, members, ensemble, permutations))


def mend_record(folder: Path, told: Callable[[str], None]) -> None:
    """Writes the damaged tables and summary anew."""
    damage: list[Damaged] = []
    record = read_record(folder, damage.append)
    if any(len(m.validation) and not m.failed and np.isnan(m.validation_scores).all() for m in record.members):
        return  # the validation scores were only in the table, and only the training command can give them back
    for path in (error.path for error in damage):
        aside = f" The damaged file is kept as {set_aside(path, copy=True).name}." if path.exists() else ""
        _write_derived(path, record)
        told(f"Rebuilt {path} from the stored predictions.{aside}")


def _planned(manifest: Manifest) -> pd.DataFrame:
    """Lists the members' names, in the order of results.csv."""
    names = [(subject, seed, fold) for subject, fold in manifest.data.split_names for seed in manifest.seeds]
    return pd.DataFrame(names, columns=["subject", "seed", "fold"])


def _read_summary(path: Path) -> dict[str, Any]:
    with serialization.reading(path):
        return read_versioned(path, ("accuracy_mean", "accuracy_std"))


def _read_table(path: Path, n_members: int) -> pd.DataFrame:
    table = serialization.read_csv(path, _FLOATS)
    with serialization.reading(path):
        if missing := [column for column in LASTING_COLUMNS if column not in table]:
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


def _read_permutations(folder: Path, manifest: Manifest) -> pd.DataFrame:
    if not manifest.setting("permutations"):
        return pd.DataFrame()
    splits = manifest.data.split_names
    stored = serialization.read_ragged(folder / PERMUTATIONS, len(splits), ["scores"])["scores"]
    rows = [
        (subject, permutation, fold, *scores)
        for (subject, fold), own in zip(splits, stored, strict=True)
        for permutation, scores in enumerate(own, start=1)
    ]
    return pd.DataFrame(rows, columns=PERMUTATION_COLUMNS)


def _read_members(folder: Path, table: pd.DataFrame) -> list[MemberResult]:
    arrays = serialization.read_ragged(folder / "splits.npz", len(table), SPLITS)
    arrays |= serialization.read_ragged(folder / "predictions.npz", len(table), ("labels", "probabilities"))
    history = serialization.read_ragged(folder / "history.npz", len(table))
    arrays = migrate_arrays(arrays, table)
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
