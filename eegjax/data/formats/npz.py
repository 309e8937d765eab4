"""NumPy's .npz files, never unpickled."""

import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from eegjax.data.formats.arrays import PICKLED, array_recordings
from eegjax.data.recording import Recording, Request
from eegjax.memory import REDUCE_FILE, require_memory


def read(path: Path, request: Request) -> Iterator[Recording]:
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
    return array_recordings(variables, request)
