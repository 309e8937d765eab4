"""Reads the cells of a table of scores as text, since here `01` is a name and `78.2 ± 3.1` is a number."""

import math
import re
import unicodedata
from pathlib import Path
from typing import Any

import pandas as pd

from eegjax.data.formats.text import read_rows
from eegjax.errors import UserError

Rows = list[list[str]]

_NUMBER = r"(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?"
_SPREAD = rf"(?:±|\+/?-){_NUMBER}%?|[(\[][-–±\d.,;%]+[)\]]"
# A deviation or an interval may follow, and stars for bold type or significance.
_SCORE = re.compile(rf"\**([+-]?{_NUMBER})(%?)\**(?:{_SPREAD})?[*†‡]*", re.IGNORECASE)
_NO_SCORE = re.compile(r"[-–—:?.]*|n[/.]?a\.?|nan|null|none|#.+", re.IGNORECASE)


def score_in(cell: str) -> float | None:
    """Returns the score in a cell, NaN if the cell says that there is none, and None for other text.

    A score with a percent sign becomes a fraction.
    """
    text = re.sub(r"\s", "", unicodedata.normalize("NFKC", cell)).replace("−", "-")
    if match := _SCORE.fullmatch(text):
        return float(match[1].replace(",", ".")) / (100 if match[2] else 1)
    return math.nan if _NO_SCORE.fullmatch(text) else None


def is_score(cell: str) -> bool:
    """Tells whether a cell holds a score."""
    return (score := score_in(cell)) is not None and not math.isnan(score)


def rows_of_file(path: Path) -> Rows:
    """Returns the cells of a CSV file, row by row."""
    if not path.is_file():
        raise UserError("there is no such file. Give the path of a CSV file.")
    rows, _ = read_rows(path, is_score)
    return _tidied([[re.sub("[\ufeff\x1a]", "", unicodedata.normalize("NFC", cell)) for cell in row] for row in rows])


def rows_of_frame(frame: pd.DataFrame) -> Rows:
    """Returns the cells of a data frame under their headings.

    Its index comes first, unless that only counts the rows.
    """
    counts = isinstance(frame.index, pd.RangeIndex) and frame.index.start == 0 and frame.index.name is None
    levels = [] if counts else enumerate(frame.index.names)
    index = [[name, *frame.index.get_level_values(level)] for level, name in levels if name not in list(frame.columns)]
    columns = [*index, *([name, *column] for name, column in frame.items())]
    return _tidied([list(map(_cell, row)) for row in zip(*columns, strict=True)])


def _cell(value: Any) -> str:
    if isinstance(value, tuple):
        return " ".join(map(_cell, value))
    return "" if pd.isna(value) is True else str(value)


def _tidied(rows: Rows) -> Rows:
    """Removes empty rows, empty cells at a row's end, and the apostrophe that keeps text from being a formula."""
    rows = [[" ".join(cell.split()).removeprefix("'") for cell in row] for row in rows]
    return [row[: max(i for i, cell in enumerate(row) if cell) + 1] for row in rows if any(row)]
