"""Results in the terminal. Everything is passed to rich as `Text`, so that no name is read as markup."""

import sys
from dataclasses import replace

import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

from eegjax.encoding import tolerate_any_text
from eegjax.report.brief import Brief
from eegjax.report.render.tables import Column, Table
from eegjax.wording import printable

#: Of subjects. More are summed up, so that what is printed fits a screen.
MOST_ROWS = 16


def make_console(quiet: bool = False) -> Console:
    """In a notebook it writes plain lines, where rich would make each a display of its own."""
    tolerate_any_text(sys.stdout)
    return Console(quiet=quiet, force_jupyter=False, force_terminal=False if in_notebook() else None)


def in_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


def say(console: Console, message: str, style: str = "") -> None:
    """Paths are never broken across lines."""
    console.print(Text("\n".join(map(printable, message.split("\n"))), style=style), soft_wrap=True)


def print_brief(brief: Brief, console: Console) -> None:
    for table in brief.tables:
        _print_table(table, console)
    console.print()
    for note in brief.notes:
        console.print(Text(f"Note: {printable(note)}", style="yellow"))
    console.print(Text(printable(brief.verdict), style="bold"))
    if brief.published:
        console.print(Text(printable(brief.published)))


def _print_table(table: Table, console: Console) -> None:
    table = table.abridged(MOST_ROWS)
    essential = replace(table, columns=[column for column in table.columns if not column.detail])
    parts = min(_split(table, console.width), _split(essential, console.width), key=len)
    for part in parts:
        grid = rich.table.Table(box=rich.box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
        for column, header in zip(part.columns, part.headers, strict=True):
            width = _width(part, column) if column.numeric else None
            grid.add_column(Text(header), justify="right" if column.numeric else "left", width=width, overflow="fold")
        rows = part.rows
        for index, row in enumerate(rows, start=1):
            grid.add_row(*map(Text, row), style="bold" if table.total and index == len(rows) else None)
        console.print()
        console.print(grid)
    console.print(Text(printable(table.caption), style="dim"))


def _split(table: Table, width: int) -> list[Table]:
    """Parts that each fit the terminal and repeat the columns of names, so that no number is ever cut."""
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
    """Of the longest cell, or of the header's longest word, as headers wrap."""
    alone = replace(table, columns=[column])
    return max(map(len, [*alone.headers[0].split(), *(cell for (cell,) in alone.rows)]))
