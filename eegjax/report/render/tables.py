"""Writes a table as CSV with full precision for programs, and as Markdown and LaTeX for manuscripts."""

import re
from collections.abc import Sequence
from pathlib import Path

import jinja2

from eegjax.files import write_file
from eegjax.notes import Note
from eegjax.report.blocks import Table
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


def write_table(folder: Path, table: Table, notes: Sequence[Note] = ()) -> None:
    """Writes the three files. They will be read without the report, so each has the caveats, and the CSV all notes."""
    short = caveats(notes)
    data = table.data.assign(notes=" ".join(notes), caveats=" ".join(short)) if notes else table.data
    write_csv(folder / f"{table.name}.csv", data)
    write_file(folder / f"{table.name}.md", to_markdown(table, short))
    write_file(folder / f"{table.name}.tex", to_latex(table, short))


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
