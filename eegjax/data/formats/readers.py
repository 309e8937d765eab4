"""Chooses the module that reads a file by its ending. Each has `read(path, request)`, which gives recordings."""

import importlib
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from eegjax.data.events.time_zero import labelled_by_name
from eegjax.data.recording import Recording, Request, without_use_for
from eegjax.data.screening import screened
from eegjax.errors import UserError

TABLES = (".csv", ".tsv", ".txt")
#: The recordings of these formats are folders.
FOLDERS = (".mff", ".mefd")
BRAINVISION = (".vhdr", ".ahdr")
FORMATS = {
    **dict.fromkeys((".npz", ".npy"), "npz"),
    ".mat": "mat",
    **dict.fromkeys((".edf", ".bdf", ".gdf", *BRAINVISION, ".set", ".fif", ".fif.gz", *FOLDERS), "mne_files"),
    **dict.fromkeys((".cnt", ".cdt", ".dat", ".data", ".eeg", ".lay", ".nedf", ".ns3", ".nxe", ".raw"), "mne_files"),
    **dict.fromkeys((".xdf", ".xdfz"), "xdf"),
    **dict.fromkeys(TABLES, "tables"),
}
_UNUSED_KEYS = {"mne_files": ("axes", "signal_key"), "tables": ("signal_key",), "xdf": ("axes",)}
#: Many kinds of file have these endings. A recording begins with these bytes, or has a header with such an ending.
_STARTS = {".eeg": rb"EEG-\d|QI-403|DAE-2100", ".raw": rb"\0\0\0[\2-\7]", ".dat": rb"BCI2000V=|HeaderLen="}
_HEADERS = {".dat": ".dap", ".data": ".head"}


def ending(path: Path) -> str:
    """Returns the file's ending in lower case, or "" if eegjax does not read it."""
    return next((known for known in FORMATS if path.name.lower().endswith(known)), "")


def stem(path: Path) -> str:
    """Returns the file's name without its ending, which may have two parts, as `.fif.gz` has."""
    return path.name[: -len(ending(path))] if ending(path) else path.stem


def holds_recording(path: Path) -> bool:
    """Tells a recording from another file with its ending, such as Nihon Kohden's `.eeg` from BrainVision's."""
    if (kind := ending(path)) in _HEADERS and path.with_suffix(_HEADERS[kind]).exists():
        return True
    if kind not in _STARTS:
        return kind not in ("", *_HEADERS)
    with suppress(OSError), path.open("rb") as file:
        return bool(re.match(_STARTS[kind], file.read(16)))
    return False


def read_file(path: Path, request: Request) -> Iterator[Recording]:
    """Yields the recordings in a file, with their labels, and with the channels that are no EEG marked."""
    if not ending(path):
        raise UserError(f"its format is not one that eegjax reads. Save it as one of {', '.join(FORMATS)}.")
    if not path.stat().st_size and not path.is_dir():
        raise UserError("the file is empty. Copy, export or download it again.")
    module = FORMATS[ending(path)]
    recordings = importlib.import_module(f"{__package__}.{module}").read(path, request)
    recordings = map(screened, without_use_for(_UNUSED_KEYS.get(module, ()), request.data, recordings))
    yield from recordings if request.label is None else map(partial(labelled_by_name, request=request), recordings)
