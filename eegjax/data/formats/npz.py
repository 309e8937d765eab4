"""Reads NumPy's .npz files, without ever unpickling them."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from eegjax.data.formats.arrays import array_recordings
from eegjax.data.formats.variables import PICKLED
from eegjax.data.recording import Recording, Request
from eegjax.memory import require_memory_for_file


def read(path: Path, request: Request) -> Iterator[Recording]:
    variables = {}
    with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
        assert arrays.zip
        require_memory_for_file(sum(member.file_size for member in arrays.zip.infolist()), "its arrays")
        for name in arrays.files:
            try:
                variables[name] = arrays[name]
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                variables[name] = PICKLED
    return array_recordings(variables, path, request)
