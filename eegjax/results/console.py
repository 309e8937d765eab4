"""Results in the terminal. Everything is passed to rich as `Text`, so that no name is read as markup."""

from collections.abc import Sequence
from dataclasses import replace

import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

from eegjax.results.comparison import Comparison
from eegjax.results.run_text import published_sentence, run_answer, run_notes, subject_table
from eegjax.results.store import RunResults
from eegjax.results.sweep_text import absent_table, candidate_table, difference_table, ranking_table, sweep_answer
from eegjax.results.tables import Table
from eegjax.results.wording import printable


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
    for note in notes:
        console.print(Text(f"Note: {printable(note)}", style="yellow"))
    console.print(Text(printable(answer), style="bold"))


def _print_table(table: Table, console: Console) -> None:
    if sum(width + 2 for width in _widths(table)) > console.width:
        table = replace(table, columns=[column for column in table.columns if not column.detail])
    grid = rich.table.Table(box=rich.box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for column, header, width in zip(table.columns, table.headers, _widths(table), strict=True):
        # Headers wrap and names fold, so that no number is ever cut.
        if column.numeric:
            grid.add_column(Text(header), justify="right", width=width, overflow="fold")
        else:
            grid.add_column(Text(header), overflow="fold")
    rows = table.rows
    for index, row in enumerate(rows, start=1):
        grid.add_row(*map(Text, row), style="bold" if table.total and index == len(rows) else None)
    console.print()
    console.print(grid)
    console.print(Text(printable(table.caption), style="dim"), end="\n\n")


def _widths(table: Table) -> list[int]:
    return [max(map(len, [*header.split(), *cells])) for header, *cells in zip(table.headers, *table.rows, strict=True)]
