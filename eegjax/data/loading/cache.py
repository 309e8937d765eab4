"""Keeps preprocessed trials on disk: one file for each choice of settings, which is replaced when a source changes."""

import os
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegjax import files
from eegjax.data.datasets.listing import watched_files
from eegjax.data.formats.mne_internals import MNE_HOME_VARIABLE
from eegjax.data.settings import DataSettings
from eegjax.data.trials import Stamp, Trials
from eegjax.data.trials_file import read_trials_file, write_trials_file
from eegjax.errors import UserError
from eegjax.preprocess.settings import PreprocessSettings


def cache_file(data: DataSettings, preprocess: PreprocessSettings | None) -> Path:
    """Returns the file that caches the trials of these settings."""
    if data.path is None:
        place: object = sorted(
            item for item in os.environ.items() if item[0].startswith(("MNE_DATA", MNE_HOME_VARIABLE))
        )
    else:
        place = Path(data.path).expanduser().resolve()
    key = replace(data, path=None), place, preprocess and preprocess.before_windows
    return files.cache_folder("trials") / f"{files.short_hash(key)}.npz"


def take_stamp(watched: Sequence[str | Path]) -> Stamp:
    """Returns the present state of these files and of the code that reads them.

    It includes ctime, since a copy can keep mtime.
    """
    states: list[object] = [files.code_hash(("data/**/*.py", "preprocess/**/*.py"), ("numpy", "scipy", "mne", "moabb"))]
    for path in watched:
        for file in watched_files(Path(path)):
            with suppress(OSError):
                status = file.stat()
                states.append((str(file), status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return Stamp(files.short_hash(states), tuple(map(str, watched)))


def is_current(stamp: Stamp) -> bool:
    """Tells whether the files are still as they were when the stamp was taken, without opening them."""
    return take_stamp(stamp.watched) == stamp


def read_cached(file: Path) -> tuple[Trials, Stamp] | None:
    """Returns the cached trials with their stamp, or None if the file is missing, stale or damaged."""
    try:
        with file.open("rb") as stream, np.load(stream, allow_pickle=False) as arrays:
            state, *watched = arrays["stamp"].tolist()
        stamp = Stamp(state, tuple(watched))
        return (read_trials_file(file), stamp) if is_current(stamp) else None
    except UserError:
        raise
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None


def write_cached(file: Path, trials: Trials, stamp: Stamp) -> None:
    """Writes the trials to the cache, unless its folder cannot be written."""
    with suppress(OSError):
        write_trials_file(file, trials, stamp=np.array([stamp.state, *stamp.watched]))
