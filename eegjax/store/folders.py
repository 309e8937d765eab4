"""Tells what kind of folder a path is, and reads its manifest. Nothing here imports JAX."""

import os
from pathlib import Path
from typing import Any

from eegjax.errors import UserError
from eegjax.results.manifest import Manifest
from eegjax.serialization import reading
from eegjax.store.migrations import migrate, read_versioned

MANIFEST, SUMMARY, SWEEP_INDEX = "config.json", "summary.json", "sweep.json"
_LOST = "Restore it from a copy. Without it the weights cannot be used, so otherwise train again into a new folder."


def as_folder(workdir: Any) -> Path:
    if not isinstance(workdir, str | os.PathLike):
        raise UserError(f"Expected a folder, and got a {type(workdir).__name__}. eegjax.fit takes trials and Epochs.")
    return Path(workdir).expanduser()


def is_finished(folder: Path) -> bool:
    return (folder / SUMMARY).is_file()


def is_sweep(folder: Path) -> bool:
    return (folder / SWEEP_INDEX).is_file()


def read_manifest(folder: Path, name: str = MANIFEST, remedy: str = _LOST) -> Manifest:
    if not (folder / name).is_file():
        cause = f"it has no {name}" if folder.is_dir() else "there is no such folder"
        instead = "one of the run folders in this sweep" if is_sweep(folder) else "the folder that training printed"
        raise UserError(f"{folder} is not a run folder: {cause}. Give {instead}.")
    with reading(folder / name, remedy):
        return migrate(read_versioned(folder / name, ("config", "data")))
