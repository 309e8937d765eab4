"""A table, and its files: CSV with full precision for programs, Markdown and LaTeX as a reader sees it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from eegjax.files import write_file
from eegjax.report.caveats import caveats
from eegjax.serialization import write_csv
from eegjax.wording import printable

TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("eegjax.report.render"), autoescape=True, trim_blocks=True, lstrip_blocks=True
)
_LATEX = str.maketrans(
    {char: "\\" + char for char in "&%$#_{}"}
    # After a row's closing \\, LaTeX would read [ and * as its options; ` forms ligatures.
    | {char: "{" + char + "}" for char in "[]*`"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "±": r"$\pm$", "−": "$-$", "–": "--", "×": r"$\times$"}
    | {"≤": r"$\leq$", "…": r"\dots{}"}
)


@dataclass(frozen=True)
class Column:
    """`show` turns a row of the table's data into the text of a cell. A narrow terminal drops columns of `detail`."""

    header: str
    show: Callable[[dict[str, Any]], str]
    numeric: bool = True
    detail: bool = False


@dataclass(frozen=True, eq=False)
class Table:
    """`name` names the files. With `total`, the last row sums up the others."""

    name: str
    caption: str
    data: pd.DataFrame
    columns: Sequence[Column]
    total: bool = False
    #: The column of `data` by which a long table may be cut to its extremes.
    extremes_of: str | None = None
    #: So many columns, from the first that is not numeric, tell the rows apart.
    n_names: int = 1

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


def write_table(folder: Path, table: Table, notes: Sequence[str] = ()) -> None:
    """Each file will be read without the report. So the CSV has all notes, and those for a manuscript the warnings."""
    write_csv(folder / f"{table.name}.csv", table.data.assign(notes=" ".join(notes)) if notes else table.data)
    write_file(folder / f"{table.name}.md", to_markdown(table, caveats(notes)))
    write_file(folder / f"{table.name}.tex", to_latex(table, caveats(notes)))


def to_markdown(table: Table, notes: Sequence[str] = ()) -> str:
    def escape(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&~$#])", r"\\\1", printable(text))

    rule = ["--:" if column.numeric else ":--" for column in table.columns]
    header, *rows = ([escape(cell) for cell in row] for row in [table.headers, *table.rows])
    grid = "\n".join("| " + " | ".join(row) + " |" for row in [header, rule, *rows])
    return "\n\n".join([grid, escape(table.caption), *(f"Note: {escape(note)}" for note in notes)]) + "\n"


def to_latex(table: Table, notes: Sequence[str] = ()) -> str:
    def escape(text: str) -> str:
        return "{-}{-}".join(part.translate(_LATEX) for part in printable(text).split("--"))

    header, *rows = (" & ".join(map(escape, row)) + r" \\" for row in [table.headers, *table.rows])
    if table.total:
        rows.insert(-1, r"\midrule")
    lines = [
        r"% Needs \usepackage{booktabs, graphicx}",
        r"\begin{table*}",
        r"\centering\footnotesize",
        r"\caption{" + escape(" ".join([table.caption, *notes])) + "}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        r"\begin{tabular}{" + "".join("r" if column.numeric else "l" for column in table.columns) + "}",
        *(r"\toprule", header, r"\midrule", *rows, r"\bottomrule"),
        r"\end{tabular}}",
        r"\end{table*}",
    ]
    return "\n".join(lines) + "\n"
