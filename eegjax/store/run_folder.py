"""A run folder while it is written: which files are its own, and whether a run may take it."""

import itertools
import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from eegjax import serialization
from eegjax.config.schema import Config, resolve
from eegjax.errors import UserError
from eegjax.runs.contents import CHECKPOINTS, GROWING, SEEN, trials_file
from eegjax.runs.continuation import MAY_DIFFER, adds_members, require_continuation
from eegjax.runs.own_code import CODE, Code, write_code
from eegjax.store.migrations import is_finished, is_sweep, read_manifest
from eegjax.store.result_files import PERMUTATIONS
from eegjax.training.hosts import on_first

# summary.json goes first, since it marks a run as finished.
_WRITTEN = (
    *("summary.json", "results.csv", "ensemble.csv", "splits.npz", "predictions.npz", "history.npz", "report.html"),
    *("report-methods.md", "report.bib"),
    *("tables", "figures", "analysis", "exports", SEEN, PERMUTATIONS, CHECKPOINTS, CODE, GROWING, "config.json"),
)


def default_folder(name: str, runs: Mapping[str, Config]) -> Path:
    """`runs/NAME`, or else `runs/NAME-2` and so on: the first where each run, in its subfolder, is new or continues."""

    def suits(folder: Path, config: Config) -> bool:
        try:
            return not _written(folder) or _continues(as_begun(config, folder), read_manifest(folder))
        except UserError:
            return False

    folders = (Path("runs") / (name if number == 1 else f"{name}-{number}") for number in itertools.count(1))
    suitable = (folder for folder in folders if all(suits(folder / part, config) for part, config in runs.items()))
    return Path(on_first(lambda: str(next(suitable))))


def as_begun(config: Config, folder: Path | None) -> Config:
    """To resume the run in this folder, `preprocess.resampler=auto` stands for the one that it began with."""
    if folder is None or config.preprocess.resampler != "auto" or not config.preprocess.causal:
        return config
    with suppress(UserError):  # claiming the folder says what is wrong with it
        begun = resolve(read_manifest(folder)["config"]).preprocess.resampler
        return replace(config, preprocess=replace(config.preprocess, resampler=begun))
    return config


def clear_folder(folder: Path) -> None:
    """Deletes what a run wrote, and nothing else."""
    if written := _written(folder):
        (folder / trials_file(_stored(folder, written[0]))).unlink(missing_ok=True)
    for path in written:
        shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()


def require_no_run(folder: Path) -> None:
    if written := _written(folder):
        raise UserError(f"{written[0]} is in the way. Save into another folder, or replace a run with overwrite=True.")


def claim_folder(folder: Path, manifest: dict[str, Any], code: Code) -> bool:
    """Refuses a folder that holds another run. Returns whether it holds exactly this one, finished."""
    if is_sweep(folder):
        raise UserError(f"{folder} holds a sweep. Give the run another --workdir.")
    if written := _written(folder):
        require_continuation(folder, manifest, stored := _stored(folder, written[0]))
        if is_finished(folder) and not adds_members(manifest, stored):
            return True
        if (folder / GROWING).exists():
            remedy = "Delete it to go on."
            require_continuation(
                folder, manifest, serialization.read_json(folder / GROWING, ("config", "data"), remedy)
            )
    for leftover in folder.glob(".partial-*"):
        shutil.rmtree(leftover) if leftover.is_dir() else leftover.unlink()
    serialization.write_json(folder / (GROWING if is_finished(folder) else "config.json"), manifest)
    write_code(folder, code)
    return False


def as_folder(workdir: Any) -> Path:
    if not isinstance(workdir, str | os.PathLike):
        raise UserError(f"Expected a folder, and got a {type(workdir).__name__}. eegjax.fit takes trials and Epochs.")
    return Path(workdir).expanduser()


def _written(folder: Path) -> list[Path]:
    return [folder / name for name in _WRITTEN if (folder / name).exists()]


def _stored(folder: Path, in_the_way: Path) -> dict[str, Any]:
    try:
        return read_manifest(folder)
    except UserError as error:
        if (folder / "config.json").exists() and not isinstance(error, serialization.Damaged):
            raise
        raise UserError(f"{in_the_way} would be replaced, so give another --workdir. {error}") from None


def _continues(config: Config, stored: dict[str, Any]) -> bool:
    before, config = resolve(stored["config"]), config.with_absolute_paths()
    subjects = config.data.subjects is None or set(before.data.subjects or [None]) <= set(config.data.subjects)
    same = not config.differences(before, ignore=MAY_DIFFER) and config.paths == before.paths
    return same and subjects and set(before.seeds) <= set(config.seeds)
