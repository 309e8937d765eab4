"""Chooses the module that reads a file by its ending. Each has `read(path, request)`, which gives recordings."""

import importlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from eegjax.data.events.time_zero import labelled_by_name
from eegjax.data.recording import Recording, Request, without_use_for
from eegjax.data.screening import screened
from eegjax.errors import UserError

TABLES = (".csv", ".tsv", ".txt")
FORMATS = {
    ".npz": "npz",
    ".mat": "mat",
    **dict.fromkeys((".edf", ".bdf", ".gdf", ".vhdr", ".set", ".fif", ".fif.gz"), "mne_files"),
    **dict.fromkeys((".xdf", ".xdfz"), "xdf"),
    **dict.fromkeys(TABLES, "tables"),
}
_UNUSED_KEYS = {"mne_files": ("axes", "signal_key"), "tables": ("signal_key",), "xdf": ("axes",)}


def ending(path: Path) -> str:
    """Returns the file's ending in lower case, or "" if eegjax does not read it."""
    return next((known for known in FORMATS if path.name.lower().endswith(known)), "")


def stem(path: Path) -> str:
    """Returns the file's name without its ending, which may have two parts, as `.fif.gz` has."""
    return path.name[: -len(ending(path))] if ending(path) else path.stem


def read_file(path: Path, request: Request) -> Iterator[Recording]:
    """Yields the recordings in a file, with their labels, and with the channels that are no EEG marked."""
    if not ending(path):
        raise UserError(f"its format is not one that eegjax reads. Save it as one of {', '.join(FORMATS)}.")
    if not path.stat().st_size:
        raise UserError("the file is empty. Copy, export or download it again.")
    module = FORMATS[ending(path)]
    recordings = importlib.import_module(f"{__package__}.{module}").read(path, request)
    recordings = map(screened, without_use_for(_UNUSED_KEYS.get(module, ()), request.data, recordings))
    yield from recordings if request.label is None else map(partial(labelled_by_name, request=request), recordings)
