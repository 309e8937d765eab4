"""Reads MATLAB files of any version as nested dictionaries."""

import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eegjax.memory import require_memory_for_file


def mat_variables(path: Path) -> dict[str, int]:
    """Returns the bytes that each variable takes at least, without reading it."""
    from pymatreader import whosmat

    width = {"double": 8, "single": 4}
    return {name: math.prod(shape) * width.get(kind, 1) for name, shape, kind in whosmat(path)}


def read_mat(path: Path, only: tuple[str, ...] | None = None) -> dict[str, Any]:
    """Reads all variables of a file, or `only` some, unless they would not fit in memory."""
    import pymatreader

    with warnings.catch_warnings(action="ignore"):
        require_memory_for_file(max(sum(mat_variables(path).values()), path.stat().st_size), "its arrays")
        return pymatreader.read_mat(path, variable_names=only and list(only))


def struct_columns(structs: Any) -> dict[str, list[Any]]:
    """Returns the values of each field of an array of structs.

    The structs arrive as a list or field by field, and a single one arrives bare.
    """
    if isinstance(structs, list) and structs and all(isinstance(struct, Mapping) for struct in structs):
        return {name: [struct.get(name) for struct in structs] for name in structs[0]}
    if not isinstance(structs, Mapping):
        return {}
    if all(isinstance(values, list) or np.ndim(values) for values in structs.values()):
        return {name: list(values) for name, values in structs.items()}
    return {name: [value] for name, value in structs.items()}


def texts(value: Any) -> list[str]:
    """Returns the texts in a cell array or a matrix of characters, and none for any other value."""
    values = [value] if isinstance(value, str) else list(value) if isinstance(value, list | np.ndarray) else []
    if not any(isinstance(each, str) for each in values):
        return []
    return [each.strip(" \0") if isinstance(each, str) else "" for each in values]
