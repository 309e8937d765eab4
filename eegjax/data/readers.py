"""Reading one file, by its ending and then by its content."""

import math
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from eegjax.data.arrays import PICKLED, array_recordings
from eegjax.data.memory import REDUCE_FILE, require_memory
from eegjax.data.recording import Recording
from eegjax.data.settings import DataSettings
from eegjax.errors import UserError

TABLES = (".csv", ".tsv", ".txt")
ENDINGS = (".npz", ".mat", ".edf", ".bdf", ".gdf", ".vhdr", ".set", ".fif", ".fif.gz", ".xdf", ".xdfz", *TABLES)


def ending(path: Path) -> str:
    """The known ending in lower case, or ""."""
    return next((known for known in ENDINGS if path.name.lower().endswith(known)), "")


def stem(path: Path) -> str:
    return path.name[: -len(ending(path))] if ending(path) else path.stem


def read_file(path: Path, data: DataSettings, labelled: bool = True) -> Iterator[Recording]:
    """The recordings in a file. Unless `labelled`, trials may lack labels."""
    kind = ending(path)
    if not kind:
        raise UserError(f"its format is not one that eegjax reads. Save it as one of {', '.join(ENDINGS)}.")
    if not path.stat().st_size:
        raise UserError("the file is empty. Copy, export or download it again.")
    if kind == ".npz":
        yield from array_recordings(read_npz(path), data, labelled)
    elif kind == ".mat":
        yield from array_recordings(read_mat(path), data, labelled)


def read_npz(path: Path) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        require_memory(sum(member.file_size for member in archive.infolist()), "its arrays", REDUCE_FILE)
    variables = {}
    with np.load(path, allow_pickle=False) as arrays:
        for name in arrays.files:
            try:
                variables[name] = arrays[name]
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                variables[name] = PICKLED
    return variables


def read_mat(path: Path) -> dict[str, Any]:
    """MATLAB files of any version, as nested dictionaries."""
    import pymatreader

    with warnings.catch_warnings(action="ignore"):
        width = {"double": 8, "single": 4}
        size = sum(math.prod(shape) * width.get(kind, 1) for _, shape, kind in pymatreader.whosmat(path))
        require_memory(max(size, path.stat().st_size), "its arrays", REDUCE_FILE)
        return pymatreader.read_mat(path)
