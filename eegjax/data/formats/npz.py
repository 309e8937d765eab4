"""Reads NumPy's .npz files, and .npy files with those beside them, without ever unpickling them."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from eegjax.data.formats.arrays import array_recordings
from eegjax.data.formats.companions import array_files, companions
from eegjax.data.formats.readers import ending, stem
from eegjax.data.formats.variables import PICKLED
from eegjax.data.recording import Recording, Request
from eegjax.errors import UserError
from eegjax.memory import require_memory_for_file


def read(path: Path, request: Request) -> Iterator[Recording]:
    if ending(path) == ".npy":
        files = {"X": path, **array_files(path, request)}
        require_memory_for_file(sum(file.stat().st_size for file in files.values()), "its arrays")
        if request.needs_labels and len(files) == 1 and not companions(path, request):
            raise UserError(
                f"no labels lie beside it. Save them as {stem(path)}_labels.npy, or put {{label}} in data.pattern."
            )
        variables = {name: _plain(partial(np.load, file, allow_pickle=False)) for name, file in files.items()}
        return array_recordings(variables, path, request)
    with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
        assert arrays.zip
        require_memory_for_file(sum(member.file_size for member in arrays.zip.infolist()), "its arrays")
        variables = {name: _plain(partial(arrays.__getitem__, name)) for name in arrays.files}
    return array_recordings(variables, path, request)


def _plain(load: Callable[[], np.ndarray]) -> np.ndarray:
    """Loads an array, or returns `PICKLED` if it holds Python objects."""
    try:
        return load()
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        return PICKLED
