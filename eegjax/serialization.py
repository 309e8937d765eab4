"""Writes and reads result files as strict JSON, as CSV that is safe in a spreadsheet, and as ragged arrays."""

import io
import itertools
import json
import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eegjax.errors import UserError, read_failure, unreadable
from eegjax.files import write_arrays, write_file

# A spreadsheet runs a cell that starts with one of these. The apostrophe is among them so that guarding can be undone.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "'")
_REBUILD = "Restore it from a copy, or run the training command again, which rebuilds it from the trained weights."


class Damaged(UserError):
    """A file is missing, or was read and is not as it was written. A failure to read it is no damage."""

    def __init__(self, message: str, path: Path = Path()) -> None:
        super().__init__(message)
        self.path = path


@contextmanager
def reading(path: Path, remedy: str = _REBUILD) -> Iterator[None]:
    """Turns whatever a missing, damaged or unreadable file raises into a message that names it."""
    try:
        yield
    except UserError:
        raise
    except FileNotFoundError:
        raise Damaged(f"{path} is missing. {remedy}", path) from None
    except (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        if failure := read_failure(error):
            raise unreadable(path, failure) from None
        raise Damaged(f"{path} is damaged ({type(error).__name__}: {error}). {remedy}", path) from None


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_file(path, json.dumps(plain(content), indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def plain(value: Any) -> Any:
    """Returns the value as it would come back from strict JSON, with lists for tuples and None for NaN."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_csv(path: Path, frame: pd.DataFrame) -> None:
    def guard(cell: Any) -> Any:
        return "'" + cell if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell

    guarded = frame.assign(**{name: frame[name].map(guard) for name in frame.select_dtypes(exclude="number")})
    write_file(path, guarded.rename(columns=guard).to_csv(index=False, lineterminator="\r\n"))


def read_csv(path: Path, floats: Sequence[str]) -> pd.DataFrame:
    """Reads a table that `write_csv` wrote. Its `subject` column stays text, and its `floats` keep their last bit."""
    exact = dict.fromkeys(floats, lambda text: float(text or "nan"))
    with reading(path):
        if not (content := path.read_bytes()).endswith(b"\n"):
            raise ValueError("it ends within a row")
        frame = pd.read_csv(
            io.BytesIO(content), dtype={"subject": str}, converters=exact, keep_default_na=False, na_values=[""]
        )
        return frame.assign(subject=frame["subject"].fillna("").str.removeprefix("'"))


def write_ragged(path: Path, arrays: Mapping[str, Sequence[np.ndarray]]) -> None:
    """Stores each list of arrays joined: item i is `name[name_offsets[i]:name_offsets[i + 1]]`."""
    joined: dict[str, Any] = {}
    for name, items in arrays.items():
        joined[name] = np.concatenate(items)
        joined[f"{name}_offsets"] = np.cumsum([0, *map(len, items)], dtype=np.int64)
    write_arrays(path, joined)


def read_ragged(path: Path, n_items: int, required: Sequence[str] = ()) -> dict[str, list[np.ndarray]]:
    arrays = {}
    with reading(path), path.open("rb") as stream, np.load(stream, allow_pickle=False) as file:
        for name in dict.fromkeys([*required, *(name for name in file.files if not name.endswith("_offsets"))]):
            joined, offsets = file[name], file[f"{name}_offsets"]
            if len(offsets) != n_items + 1:
                raise ValueError(f"it holds {len(offsets) - 1} members, and the run has {n_items}")
            arrays[name] = [joined[start:stop] for start, stop in itertools.pairwise(offsets)]
    return arrays
