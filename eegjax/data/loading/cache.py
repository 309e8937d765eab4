"""Preprocessed trials on disk: one file per choice of settings, replaced whole when a source file changes."""

import os
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegjax import files
from eegjax.data.datasets.folder import watched_files
from eegjax.data.settings import DataSettings
from eegjax.data.trials import Trials
from eegjax.data.trials_file import read_trials_file, write_trials_file
from eegjax.errors import UserError
from eegjax.preprocess.settings import PreprocessSettings


def cache_file(data: DataSettings, preprocess: PreprocessSettings | None) -> Path:
    if data.path is None:
        place: object = sorted(item for item in os.environ.items() if item[0].startswith(("MNE_DATA", "_MNE_")))
    else:
        place = Path(data.path).expanduser().resolve()
    key = replace(data, path=None), place, preprocess and preprocess.before_windows
    return files.cache_folder("trials") / f"{files.short_hash(key)}.npz"


def stamp(watched: Iterable[Path]) -> str:
    """Changes when a watched file, or the code that reads it, does. Copying can keep mtime, but not ctime."""
    states: list[object] = [files.code_hash(("data/**/*.py", "preprocess/**/*.py"), ("numpy", "scipy", "mne", "moabb"))]
    for path in watched:
        for file in watched_files(path):
            with suppress(OSError):
                status = file.stat()
                states.append((str(file), status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return files.short_hash(states)


def read_cached(file: Path) -> Trials | None:
    """None if the file is missing, stale or damaged."""
    try:
        with file.open("rb") as stream, np.load(stream, allow_pickle=False) as arrays:
            state, *watched = arrays["stamp"].tolist()
        return read_trials_file(file) if state == stamp(map(Path, watched)) else None
    except UserError:
        raise
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None


def write_cached(file: Path, trials: Trials, watched: Iterable[Path], state: str) -> None:
    with suppress(OSError):
        write_trials_file(file, trials, stamp=np.array([state, *map(str, watched)]))
