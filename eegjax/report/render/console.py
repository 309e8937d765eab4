"""Shows a report on the console: its tables, its notes and its verdict."""

from collections.abc import Collection
from dataclasses import replace

import rich.box
import rich.table
from rich.console import Console

from eegjax.console import MOST_ROWS, as_text, say_notes, tolerate_any_text
from eegjax.notes import Note, Severity
from eegjax.report.blocks import Column, Table
from eegjax.report.sections import report_of
from eegjax.results.ranking import Ranking
from eegjax.results.record import Record
from eegjax.wording import printable


def print_report(result: Record | Ranking, console: Console, announced: Collection[Note] = ()) -> None:
    """Prints the report. Of the notes that were `announced` before training, only the gravest are repeated."""
    report = report_of(result)
    for block in report.blocks(on_page=False):
        if isinstance(block, Table):
            _print_table(block, console)
        else:
            console.print(as_text(printable(block)))
    console.print()
    say_notes(
        console, (n for n in report.further_notes if n not in announced or n.severity == Severity.CHANGES_MEANING)
    )
    console.print(as_text(printable(report.verdict), "bold"))


def report_text(result: Record | Ranking) -> str:
    """Returns what `print_report` would print on the standard output, without colours."""
    tolerate_any_text()
    console = Console(width=120, force_jupyter=False, force_terminal=False, color_system=None)
    with console.capture() as printed:
        print_report(result, console)
    return printed.get().strip("\n")


def _print_table(table: Table, console: Console) -> None:
    table = table.abridged(MOST_ROWS)
    essential = replace(table, columns=[column for column in table.columns if not column.detail])
    parts = min(_split(table, console.width), _split(essential, console.width), key=len)
    for part in parts:
        grid = rich.table.Table(box=rich.box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
        for column, header in zip(part.columns, part.headers, strict=True):
            width = _width(part, column) if column.numeric else None
            grid.add_column(
                as_text(header), justify="right" if column.numeric else "left", width=width, overflow="fold"
            )
        rows = part.rows
        for index, row in enumerate(rows, start=1):
            grid.add_row(*map(as_text, row), style="bold" if table.total and index == len(rows) else None)
        console.print()
        console.print(grid)
    console.print(as_text(printable(table.caption), "dim"))


def _split(table: Table, width: int) -> list[Table]:
    """Splits a table into parts that each fit the terminal and repeat the names, so that no number is ever cut."""
    first = next(index for index, column in enumerate(table.columns) if not column.numeric)
    names = table.columns[first : first + table.n_names]
    widths = {column: min(_width(table, column), width // 3) + 2 for column in table.columns}
    parts: list[list[Column]] = [[]]
    for column in table.columns:
        if names[-1] in parts[-1][:-1] and sum(widths[each] for each in [*parts[-1], column]) > width + 2:
            parts.append([*names])
        parts[-1].append(column)
    return [replace(table, columns=columns) for columns in parts]


def _width(table: Table, column: Column) -> int:
    """Returns the width of a column's longest cell, or of the longest word in its header, since headers wrap."""
    alone = replace(table, columns=[column])
    return max(map(len, [*alone.headers[0].split(), *(cell for (cell,) in alone.rows)]))
