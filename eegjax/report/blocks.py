"""A report is a list of sections, and each section a list of these blocks. None of them knows how it is shown."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from eegjax.notes import Claim, Note
from eegjax.wording import printable


@dataclass(frozen=True)
class Column:
    """A column's `show` turns a row of the table's data into a cell.

    A narrow terminal drops the columns of `detail`.
    """

    header: str
    show: Callable[[dict[str, Any]], str]
    numeric: bool = True
    detail: bool = False


@dataclass(frozen=True, eq=False)
class Table:
    """A table has data for programs and columns for readers.

    `name` names its files. With `total`, the last row sums up the others.
    """

    name: str
    caption: str
    data: pd.DataFrame
    columns: Sequence[Column]
    total: bool = False
    #: The column of `data` by which a long table may be cut to its extremes.
    extremes_of: str | None = None
    #: So many columns, from the first that is not numeric, tell the rows apart.
    n_names: int = 1
    #: Whether the page folds it away.
    folded: bool = False

    def abridged(self, most_rows: int) -> "Table":
        body = self.data.iloc[:-1] if self.total else self.data
        if self.extremes_of is None or len(body) <= most_rows:
            return self
        ranked = body.sort_values(self.extremes_of, ascending=False, kind="stable")
        data = pd.concat([ranked.head(3), ranked.tail(3), self.data.iloc[len(body) :]])
        caption = f"The highest and lowest three of {len(body):,}; the report has all. {self.caption}"
        return replace(self, data=data, caption=caption)

    @property
    def headers(self) -> list[str]:
        return [printable(column.header) for column in self.columns]

    @property
    def rows(self) -> list[list[str]]:
        return [[printable(column.show(row)) for column in self.columns] for row in self.data.to_dict("records")]


@dataclass(frozen=True)
class Plot:
    """A plot is a figure that is not drawn yet. `name` names its files, `alt` says what it shows, and `draw` draws it.

    Every figure is written as SVG. `pdf` adds a PDF for papers, whose embedded font takes several times as long.
    `claim` and `runs` say which warnings concern it. Without `runs`, it shows all.
    """

    name: str
    alt: str
    draw: Callable[[], Any]
    pdf: bool = False
    claim: Claim = Claim.DESCRIPTION
    runs: Sequence[str] = ()


@dataclass(frozen=True)
class Gallery:
    """A gallery has figures under one caption. Those after the first `shown` are folded away."""

    plots: Sequence[Plot]
    caption: str
    shown: int = 4


@dataclass(frozen=True)
class Verbatim:
    """This text is shown exactly as it is, folded under its title."""

    title: str
    text: str
    unfolded: bool = False


#: A string is a paragraph.
Block = str | Table | Gallery | Verbatim


@dataclass(frozen=True)
class Section:
    """A section has blocks under a title. Blocks that are None or empty are skipped, as is a section without others.

    A function stands for the block or blocks that it returns. Only the page calls it, so the console stays short.
    """

    title: str
    parts: Sequence[object]
    #: Whether the page folds it away.
    folded: bool = False

    def blocks(self, on_page: bool) -> list[Block]:
        made: list[Any] = []
        for part in self.parts:
            if not callable(part):
                made.append(part)
            elif on_page:
                made += own if isinstance(own := part(), list) else [own]
        return [block for block in made if block and not (isinstance(block, Gallery) and not block.plots)]


@dataclass(frozen=True)
class Report:
    title: str
    subtitle: str
    #: This is the answer, in a sentence or two.
    verdict: str
    notes: Sequence[Note]
    sections: Sequence[Section]

    @property
    def further_notes(self) -> list[Note]:
        """Lists the notes that the verdict does not quote."""
        return [note for note in self.notes if note not in self.verdict]

    def blocks(self, on_page: bool) -> list[Block]:
        return [block for section in self.sections for block in section.blocks(on_page)]
