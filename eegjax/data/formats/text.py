"""Reads tables as people save them: with any separator and decimal mark, titles, comments and empty rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from eegjax.data.encoding import decode_table
from eegjax.data.units import microvolts_per
from eegjax.errors import UserError
from eegjax.memory import require_memory_for_file
from eegjax.notes import Note

# A spreadsheet's #N/A or #DIV/0! starts a row of data, not a comment.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?]|#+[,;\t])|%|//)")
_NUMBER = re.compile(r"'?[+\-−]?(\d[\d.,'’\s]*|[.,]\d+)(e[+-]?\d+)?-?|\(\d[\d.,]*\)", re.IGNORECASE)
_TIME_UNIT = re.compile(r"[mnuµμ]?s|sec|seconds", re.IGNORECASE)
_NO_NUMBER = re.compile(r"n/?a|nan|null|[+-]?inf|#.+|", re.IGNORECASE)
_NO_TABLE = "it holds no table. Save it as CSV, with a row for each sample, event or subject."
#: Excel's two formats and HDF5 begin with these bytes.
_BINARY_STARTS = (b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x89HDF")
# Text, its lines and the parsed columns are all in memory at once.
_BYTES_PER_BYTE = 6


@dataclass(frozen=True)
class Sheet:
    """A sheet holds the cells of a table, with the headings and titles that stood above them."""

    #: The headings of the columns, or None if there is no header.
    names: list[str] | None
    #: What a second header row says, such as "uV"; "" where nothing does.
    units: list[str]
    #: The cells, as a pandas DataFrame with numbered columns.
    cells: Any
    #: The lines above the cells.
    preamble: str
    decimal: str
    notes: tuple[Note, ...]

    def texts(self, column: int) -> np.ndarray:
        """Returns the cells of a column as text, with "" for an empty one."""
        return np.char.strip(self.cells[column].to_numpy(object, na_value="").astype(str))

    def numbers(self, column: int) -> Float[np.ndarray, " row"]:
        """Returns the cells of a column as numbers, with NaN for any that is no number."""
        import pandas as pd

        cells = self.cells[column]
        if cells.dtype.kind in "fiu":
            return cells.to_numpy(float)
        grouping = "." if self.decimal == "," else ","
        text = cells.astype(str).str.replace("[\\s\u00a0\u202f'’]", "", regex=True).str.replace("−", "-")
        text = text.str.replace(rf"[{grouping}](\d\d\d)\b", r"\1", regex=True).str.replace(self.decimal, ".")
        text = text.str.replace(r"^(.+)-$", r"-\1", regex=True).str.replace(r"^\((.+)\)$", r"-\1", regex=True)
        return pd.to_numeric(text, errors="coerce").to_numpy(float)


def read_table(path: Path) -> Sheet:
    """Reads a table whose cells are mostly numbers, and finds its headings and units."""
    import pandas as pd

    lines, notes = _read_lines(path)
    plain = [line for line in lines if not _COMMENT.match(line)]
    separator, width = _separator(sample := plain[:: max(len(plain) // 200, 1)])
    held = Counter(i for line in sample for i, cell in enumerate(_split(line, separator)) if _NUMBER.fullmatch(cell))
    numeric = {i for i, count in held.items() if count >= max(held.values()) / 2}
    first = next((i for i, line in enumerate(lines) if _is_data(line, separator, width, numeric)), None)
    if first is None:
        raise UserError(_NO_TABLE)
    names, units = _header(lines[:first], separator, width)
    body = [line for line in lines[first:] if not _COMMENT.match(line) and line not in lines[:first]]
    while len(body) > 1 and _is_footer(_split(body[-1], separator), numeric):
        body.pop()
    if len(body) > 50 and len(_split(body[-1], separator)) < min(len(_split(row, separator)) for row in body[-50:-1]):
        raise UserError(f"its last row is cut short ('{body[-1][:60]}'), so it may be truncated. Delete that row.")
    width = max(width, len(names or ()))
    decimal = _decimal([cell for line in body[:: max(len(body) // 500, 1)] for cell in _split(line, separator)])
    try:
        cells = pd.read_csv(
            io.BytesIO("\n".join(body).encode()),
            sep=r"\s+" if separator == " " else separator,
            names=range(width + 1),
            index_col=False,
            decimal=decimal,
            skipinitialspace=True,
            keep_default_na=False,
            na_values=["", "nan", "NaN"],
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        raise UserError(f"its rows differ in length ({str(error).strip()}). Mend that row.") from None
    if cells.pop(width).notna().any():
        raise UserError(f"some rows have more than its {width} columns. Mend them, or quote cells that hold commas.")
    if names is not None:
        names += [""] * (width - len(names))
    return Sheet(names, units + [""] * (width - len(units)), cells, "\n".join(lines[:first]), decimal, notes)


def read_rows(path: Path, is_value: Callable[[str], object] = bool) -> tuple[list[list[str]], tuple[Note, ...]]:
    """Reads every row of a table as text, titles and headings too. A row of data has a cell that `is_value`."""
    lines, notes = _read_lines(path)
    separator, _ = _separator(lines, is_value)
    return list(csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)), notes


def _read_lines(path: Path) -> tuple[list[str], tuple[Note, ...]]:
    """Returns the lines that hold more than separators, and any note on the file's encoding."""
    require_memory_for_file(_BYTES_PER_BYTE * path.stat().st_size, "parsing it")
    content = path.read_bytes()
    if content.startswith(_BINARY_STARTS):
        raise UserError("it is a workbook or an HDF5 file. Save the table as CSV.")
    text, notes = decode_table(content)
    del content
    return [line for line in re.split(r"\r\n|\r|\n", text) if line.strip(' \t,;|"\x1a\ufeff\u00a0')], notes


def transposed(table: Sheet) -> Sheet:
    """Swaps the rows and columns of a table. A first column of text becomes the headings."""
    import pandas as pd

    named = not np.isfinite(table.numbers(0)).any()
    cells = pd.DataFrame(np.array([table.numbers(i) for i in range(named, len(table.units))]))
    return replace(table, names=table.texts(0).tolist() if named else None, units=[""] * cells.shape[1], cells=cells)


def unix_seconds(texts: np.ndarray) -> Float[np.ndarray, " row"] | None:
    """Returns cells such as `2020-01-01 10:00:00.004` as Unix time, or None if the first is no such date."""
    import pandas as pd

    if not re.match(r"\d{4}-\d\d-\d\d", str(texts[0])):
        return None
    dates = pd.to_datetime(pd.Series(texts), format="ISO8601", errors="coerce", utc=True)
    return (dates - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy(float)


def name_and_unit(heading: str, unit: str) -> tuple[str, str]:
    """Splits a heading such as `C3 (mV)`, `C3 in mV` or `C3_mV` into its name and its unit.

    `unit` is what a second header row says, and counts if the heading names none.
    """
    bracketed = re.fullmatch(r"(.+?)\s*[\[(]([^\[(]+)[\])]", heading)
    appended = re.fullmatch(r"(.+?)(?:\s+in\s+|\s*[_ /,]\s*)([^_ /,]{2,})", heading)
    if bracketed and _is_unit(bracketed[2]):
        heading, unit = bracketed.groups()
    elif appended and microvolts_per(appended[2]):
        heading, unit = appended.groups()
    return heading, re.sub("[µμ]", "u", unit).lower() if _TIME_UNIT.fullmatch(unit) else unit


def _is_unit(text: str) -> bool:
    return bool(_TIME_UNIT.fullmatch(text) or microvolts_per(text))


def _split(line: str, separator: str) -> list[str]:
    line = line.strip() if separator == " " else line
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def _separator(lines: list[str], is_number: Callable[[str], object] = _NUMBER.fullmatch) -> tuple[str, int]:
    """Returns the separator and the number of columns. Commas are tried late, since they may be decimal marks."""

    def is_row(line: str, separator: str) -> bool:
        return len(cells := _split(line, separator)) > 1 and any(map(is_number, cells))

    fitting, n_with_digits = [], sum(bool(re.search(r"\d", line)) for line in lines)
    for separator in "\t;|, ":
        widths = Counter(len(_split(line, separator)) for line in lines if is_row(line, separator))
        decimal_commas = separator == "," and all(re.search(r"\d,\d+ +-?\d+,\d", line) for line in lines[-3:])
        if widths and widths.total() >= n_with_digits / 3 and not decimal_commas:
            fitting.append((separator, max(width for width, count in widths.items() if count >= widths.total() / 100)))
    if not fitting and sum(bool(is_number(line.strip())) for line in lines) > max(len(lines) / 2, 1):
        return "\t", 1
    if not fitting:
        raise UserError(_NO_TABLE)
    # Cells may hold another separator, as in `start;left`, which the headings then lack.
    likeliest, marks = fitting[0][0], [separator for separator, _ in fitting if separator != " "]
    headings = [line for line in lines[:10] if not any(is_row(line, mark) for mark in marks)]
    if likeliest in lines[0] or any(len(_split(line, likeliest)) == fitting[0][1] for line in headings):
        return fitting[0]
    return next((own for own in fitting if own[0] in marks and len(_split(lines[0], own[0])) == own[1]), fitting[0])


def _is_data(line: str, separator: str, width: int, numeric: set[int]) -> bool:
    """Tells whether a line is a row of data. `numeric` are the columns in which most rows have a number."""
    cells = _split(line, separator)
    filled = [cell for cell in cells if cell]
    numbers = [cell for cell in filled if _NUMBER.fullmatch(cell)]
    # pandas heads unnamed columns 0, 1, 2, ...
    counting = len(numbers) > 2 and numbers in ([str(i + base) for i in range(len(numbers))] for base in (0, 1))
    if _COMMENT.match(line) or counting or not numbers or len(filled) < width / 2:
        return False
    own = {i for i, cell in enumerate(cells) if _NUMBER.fullmatch(cell)}
    like_the_rest = len(cells) == width and 2 * len(own & numeric) > len(numeric) and len(filled) > width / 2
    return filled[0] == numbers[0] or 2 * len(numbers) > len(filled) or like_the_rest


def _is_footer(cells: list[str], numeric: set[int]) -> bool:
    """Tells whether a last row is a closing remark, or a summary such as `Total` under a column of numbers."""
    summary = 0 in numeric and not re.search(r"\d", cells[0]) and not _NO_NUMBER.fullmatch(cells[0])
    return summary or not any(map(_NUMBER.fullmatch, cells))


def _header(lines: list[str], separator: str, width: int) -> tuple[list[str] | None, list[str]]:
    """Returns the headings and the units that the lines above the data give."""
    units: list[str] = []
    for line in reversed(lines):
        cells = _split(_COMMENT.sub("", line, count=1) if _COMMENT.match(line) else line, separator)
        filled = [cell for cell in cells if cell]
        if filled and sum(_is_unit(cell.strip("[]()")) or cell in ("-", "n/a") for cell in filled) > len(filled) / 2:
            units = [cell.strip("[]()") for cell in cells]
        elif len(cells) >= width - 1 and len(filled) > width / 2 and not re.search(r"=|: ", line):
            return cells, units
    return None, units


def _decimal(cells: list[str]) -> str:
    """Returns the decimal mark that these cells use, and refuses commas that could as well group thousands."""
    numbers = [cell for cell in cells if _NUMBER.fullmatch(cell)]
    # A mark followed by exactly three digits, after one to three, could also group thousands.
    votes = {
        mark: sum(
            bool(re.search(rf"[{mark}](\d\d?|\d{{4,}})(?![\d.,])|(^\D?0|[\d.,]{{4}})[{mark}]\d+$", n)) for n in numbers
        )
        for mark in ".,"
    }
    if not any(votes.values()) and (commas := [number for number in numbers if "," in number]):
        if len(commas) < len(numbers) / 2:
            raise UserError(
                f"in '{commas[0]}' the comma may mark decimals or thousands. Save numbers without grouping."
            )
        return ","
    return "," if votes[","] > votes["."] else "."
