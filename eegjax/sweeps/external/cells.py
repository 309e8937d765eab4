"""The cells of a table of scores, all as text.

`formats.text` finds a table by its plain numbers and converts them. Here `01` is a name, and `78.2 ± 3.1` a number.
"""

import csv
import io
import math
import re
import unicodedata
from pathlib import Path
from typing import Any

import pandas as pd

from eegjax.data.formats.text import decode
from eegjax.errors import UserError

Rows = list[list[str]]

_NUMBER = r"(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?"
_SPREAD = rf"(?:±|\+/?-){_NUMBER}%?|[(\[][-–±\d.,;%]+[)\]]"
# A deviation or an interval may follow, and stars for bold type or significance.
_SCORE = re.compile(rf"\**([+-]?{_NUMBER})(%?)\**(?:{_SPREAD})?[*†‡]*", re.IGNORECASE)
_NO_SCORE = re.compile(r"[-–—:?.]*|n[/.]?a\.?|nan|null|none|#.+", re.IGNORECASE)


def score_in(cell: str) -> float | None:
    """NaN for a cell that says there is none, and None for any other text. A percent sign makes it a fraction."""
    text = re.sub(r"\s", "", unicodedata.normalize("NFKC", cell)).replace("−", "-")
    if match := _SCORE.fullmatch(text):
        return float(match[1].replace(",", ".")) / (100 if match[2] else 1)
    return math.nan if _NO_SCORE.fullmatch(text) else None


def is_score(cell: str) -> bool:
    return (score := score_in(cell)) is not None and not math.isnan(score)


def rows_of_file(path: Path) -> Rows:
    if not path.is_file():
        raise UserError("there is no such file. Give the path of a CSV file.")
    raw = path.read_bytes()
    if raw.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x89HDF")):
        raise UserError("it is a workbook or an HDF5 file. Save the table as CSV.")
    text = unicodedata.normalize("NFC", decode(raw)[0]).replace("\ufeff", "").replace("\x1a", "")
    # Commas come late, since they may be decimal marks.
    readings = [_rows(text, separator) for separator in "\t;|, "]
    scored = [sum(len(row) > 1 and any(map(is_score, row)) for row in rows) for rows in readings]
    return next(rows for rows, count in zip(readings, scored, strict=True) if count >= max(scored) / 2)


def rows_of_frame(frame: pd.DataFrame) -> Rows:
    """The index comes first, unless it only counts the rows."""
    counts = isinstance(frame.index, pd.RangeIndex) and frame.index.start == 0 and frame.index.name is None
    levels = [] if counts else enumerate(frame.index.names)
    index = [[name, *frame.index.get_level_values(level)] for level, name in levels if name not in list(frame.columns)]
    columns = [*index, *([name, *column] for name, column in frame.items())]
    return _tidied([list(map(_cell, row)) for row in zip(*columns, strict=True)])


def _cell(value: Any) -> str:
    if isinstance(value, tuple):
        return " ".join(map(_cell, value))
    return "" if pd.isna(value) is True else str(value)


def _rows(text: str, separator: str) -> Rows:
    return _tidied(list(csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)))


def _tidied(rows: Rows) -> Rows:
    """Without empty rows, empty cells at a row's end, and the apostrophe that keeps text from being a formula."""
    rows = [[" ".join(cell.split()).removeprefix("'") for cell in row] for row in rows]
    return [row[: max(i for i, cell in enumerate(row) if cell) + 1] for row in rows if any(row)]
