"""Writes to the user's terminal or notebook. Text is passed to rich as `Text`, so that no name is read as markup."""

import io
import sys
from collections.abc import Iterable
from typing import Any, Self

import rich.progress
from rich.console import Console
from rich.text import Text

from eegjax.notes import Note, to_show
from eegjax.wording import printable

#: More subjects than this are summed up, so that what is printed fits a screen.
MOST_ROWS = 16


def make_console(quiet: bool = False) -> Console:
    """Returns a console for the standard output. In a notebook it writes plain lines, and not a display for each."""
    tolerate_any_text()
    return Console(quiet=quiet, force_jupyter=False, force_terminal=False if in_notebook() else None)


def tolerate_any_text() -> None:
    """Has the standard output escape a character that it cannot encode, where that would end the program."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def in_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


def as_text(message: str, style: str = "") -> Text:
    """Prepares a message for a console. Its minus signs become hyphens, which every console has."""
    return Text("\n".join(map(printable, message.replace("−", "-").split("\n"))), style=style)


def say(console: Console, message: str, style: str = "") -> None:
    """Prints a message without wrapping it, so that paths are never broken across lines."""
    console.print(as_text(message, style), soft_wrap=True)


def say_notes(console: Console, notes: Iterable[Note]) -> None:
    """Prints the notes, but for those that are only for the record."""
    for note in to_show(notes):
        say(console, f"Note: {printable(note)}", "yellow")


class Bar:
    """Shows progress as a bar on a terminal or in a notebook, and as plain lines elsewhere."""

    def __init__(self, console: Console, title: str, total: int) -> None:
        self.console, self.title, self.total = console, title, total
        columns = rich.progress.TextColumn(title), rich.progress.BarColumn(), "{task.description}"
        self.bar = rich.progress.Progress(*columns, console=console, transient=True)
        self.task = self.bar.add_task("", total=total)
        self.cell: Any = None

    def __enter__(self) -> Self:
        if in_notebook() and not self.console.quiet:
            self.cell = sys.modules["IPython"].display.display({"text/plain": self.title}, raw=True, display_id=True)
        elif self.console.is_terminal:
            self.bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.bar.live.stop()

    @property
    def is_live(self) -> bool:
        return bool(self.cell) or self.console.is_terminal

    def show(self, done: float, status: str, line: bool) -> None:
        """Shows the progress. Where there is no bar, a plain line is printed only if `line` says that one is due."""
        self.bar.update(self.task, completed=done, description=status)
        if self.cell:
            bar = f'<progress value="{done}" max="{self.total}"></progress> {status}'
            self.cell.update({"text/plain": f"{self.title}: {status}", "text/html": bar}, raw=True)
        elif line and not self.is_live:
            say(self.console, f"{self.title}: {status}")
