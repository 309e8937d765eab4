"""Reads and writes a sweep's folder: its index, sweep.json, and the records of its runs. Nothing here imports JAX."""

from pathlib import Path
from typing import Any

from eegjax.errors import UserError
from eegjax.results.external import checked_entry, with_baseline
from eegjax.results.manifest import FORMAT_VERSION
from eegjax.results.ranking import Ranking, rank
from eegjax.results.record import Record
from eegjax.serialization import reading, write_json
from eegjax.store.folders import MANIFEST, SWEEP_INDEX, is_finished
from eegjax.store.migrations import read_versioned, with_note_details
from eegjax.store.results import read_record


def write_index(folder: Path, index: dict[str, Any]) -> None:
    if (folder / MANIFEST).exists():
        raise UserError(f"{folder} holds a single run. Give the sweep another --workdir.")
    write_json(folder / SWEEP_INDEX, {"format_version": FORMAT_VERSION} | index)


def read_sweep(folder: Path) -> tuple[dict[str, Any], dict[str, Record | tuple[str, str]]]:
    """Returns the index, and for each run its record, or else its status and the reason for that."""
    with reading(folder / SWEEP_INDEX, "Run the sweep's command again, which rewrites it."):
        index = read_versioned(folder / SWEEP_INDEX, ("runs",))
        del index["format_version"]
        outcomes = {run["name"]: _outcome(folder / run["folder"], run.get("error")) for run in index["runs"]}
        if "external" in index:
            index["external"] = [checked_entry(with_note_details(entry)) for entry in index["external"]]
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
