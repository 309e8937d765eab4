"""MATLAB files of any version, as nested dictionaries."""

import math
import warnings
from pathlib import Path
from typing import Any

from eegjax.memory import require_memory_for_file


def mat_variables(path: Path) -> dict[str, int]:
    """The bytes that each variable takes at least, without reading it."""
    from pymatreader import whosmat

    width = {"double": 8, "single": 4}
    return {name: math.prod(shape) * width.get(kind, 1) for name, shape, kind in whosmat(path)}


def read_mat(path: Path) -> dict[str, Any]:
    import pymatreader

    with warnings.catch_warnings(action="ignore"):
        require_memory_for_file(max(sum(mat_variables(path).values()), path.stat().st_size), "its arrays")
        return pymatreader.read_mat(path)
