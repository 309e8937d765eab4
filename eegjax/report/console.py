"""Results in the terminal. Everything is passed to rich as `Text`, so that no name is read as markup."""

from collections.abc import Sequence
from dataclasses import replace

import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

from eegjax.report.run_text import published_sentence, run_answer, run_notes, subject_table
from eegjax.report.sweep_text import absent_table, candidate_table, difference_table, ranking_table, sweep_answer
from eegjax.report.tables import Column, Table
from eegjax.results.ranking import Comparison
from eegjax.results.record import RunResults
from eegjax.wording import printable


def print_run(results: RunResults, console: Console) -> None:
    _print_table(subject_table(results), console)
    _print_answer(run_answer(results), run_notes(results), console)
    if published := published_sentence(results):
        console.print(Text(printable(published)))


def print_sweep(comparison: Comparison, console: Console) -> None:
    for build in (candidate_table, ranking_table, difference_table, absent_table):
        if table := build(comparison):
            _print_table(table, console)
    _print_answer(sweep_answer(comparison), comparison.notes, console)


def _print_answer(answer: str, notes: Sequence[str], console: Console) -> None:
    console.print()
    for note in notes:
        console.print(Text(f"Note: {printable(note)}", style="yellow"))
    console.print(Text(printable(answer), style="bold"))


def _print_table(table: Table, console: Console) -> None:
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
    """Parts that each fit the terminal and repeat the column of names, so that no number is ever cut."""
    names = next(column for column in table.columns if not column.numeric)
    widths = {column: min(_width(table, column), width // 3) + 2 for column in table.columns}
    parts: list[list[Column]] = [[]]
    for column in table.columns:
        if names in parts[-1][:-1] and sum(widths[each] for each in [*parts[-1], column]) > width + 2:
            parts.append([names])
        parts[-1].append(column)
    return [replace(table, columns=columns) for columns in parts]


def _width(table: Table, column: Column) -> int:
    """Of the longest cell, or of the header's longest word, as headers wrap."""
    alone = replace(table, columns=[column])
    return max(map(len, [*alone.headers[0].split(), *(cell for (cell,) in alone.rows)]))
