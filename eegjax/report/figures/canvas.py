"""Gives all figures one look, and renders them.

A figure is one panel as wide as a journal's column. A page sets two side by side, and a phone shows one readably.
Margins are given in inches, since matplotlib's layout engines draw everything twice.
"""

import io
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import matplotlib
import matplotlib.figure
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Bbox

from eegjax.notes import Note
from eegjax.report.blocks import Plot
from eegjax.report.caveats import caveats
from eegjax.wording import printable

#: The width of a figure in inches. The single column of most journals holds these 85 mm.
COLUMN = 85 / 25.4
#: The width in inches of a grid of panels, such as scalp maps.
WIDTH = 4.6
LINE_HEIGHT = 0.125
#: The inches below the axes that their ticks and label take.
X_AXIS_HEIGHT = 0.38
INK, GREY, LIGHT = "#1c2430", "#5a6575", "#c9d0da"
# Okabe and Ito's colours, which stay distinct for colour-blind readers.
COLOURS = BLUE, RED, *_ = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_FONT_SIZE, _TITLE_SIZE = 7, 8
_EDGE = 0.04
_HANDLE_LENGTH, _HANDLE_PAD, _COLUMN_SPACING = 2.4, 0.5, 1.0
_STYLE: dict[Any, Any] = {
    "font.size": _FONT_SIZE,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "eegjax",
    "pdf.fonttype": 42,  # publishers refuse Type 3
    "lines.linewidth": 1.0,
    "lines.markersize": 4,
    "grid.linewidth": 0.6,
    **dict.fromkeys(("axes.linewidth", "xtick.major.width", "ytick.major.width"), 0.6),
    **dict.fromkeys(("xtick.major.size", "ytick.major.size", "xtick.major.pad", "ytick.major.pad"), 2.5),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e8ebf0",
    "legend.frameon": False,
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"), INK),
    **dict.fromkeys(("xtick.color", "ytick.color"), GREY),
}


@contextmanager
def _styled() -> Iterator[None]:
    # The user's matplotlibrc could switch on TeX, which would run names as code.
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if not key.startswith("backend")}
    with matplotlib.rc_context(defaults | _STYLE), warnings.catch_warnings():
        # An SVG keeps its text as text, so the browser finds the glyphs that matplotlib's font lacks.
        warnings.filterwarnings("ignore", "(Glyph .* missing|Matplotlib currently does not support)")
        yield


class Figure(matplotlib.figure.Figure):
    """This figure shows in a notebook without pyplot.

    Once it has a foot, it is saved with that and in the shared style.
    """

    #: The inches below the figure that hold its caveats.
    foot: float | None = None

    def savefig(self, fname: Any, **options: Any) -> None:
        if self.foot is None:
            return super().savefig(fname, **options)
        options.setdefault("bbox_inches", Bbox.from_extents(0, -self.foot, *self.get_size_inches()))
        with _styled():
            super().savefig(fname, **options)

    def content(self, ending: str) -> bytes:
        """Returns the figure as a file's bytes. They hold no date, so that the same figure gives the same file."""
        content = io.BytesIO()
        self.savefig(content, format=ending, metadata={"Date" if ending == "svg" else "CreationDate": None})
        return content.getvalue()

    def _repr_png_(self) -> bytes:
        self.savefig(content := io.BytesIO(), format="png", dpi=160)
        return content.getvalue()


def draw(plot: Plot, notes: Sequence[Note]) -> Figure:
    """Draws the plot in the shared style, with the caveats of these notes at its foot."""
    with _styled():
        figure = plot.draw()
        width, height = figure.get_size_inches()
        foot = [fitted(caveat, width - 4 * _EDGE) for caveat in caveats(notes, plot.claim, plot.runs)]
        lines = [line for caveat in foot for line in caveat.split("\n")]
        for index, line in enumerate(lines, start=1):
            figure.text(_EDGE / width, -LINE_HEIGHT * index / height, line, color=GREY)
    figure.foot = LINE_HEIGHT * len(lines) + 0.06 if lines else 0.0
    return figure


def panel(
    title: str,
    height: float,
    left: float = 0.5,
    bottom: float = X_AXIS_HEIGHT,
    width: float = COLUMN,
    right: float = 0.14,
) -> tuple[Figure, Axes]:
    """Makes a figure with a title and one set of axes, which are `height` inches high."""
    title = fitted(title, (width - 4 * _EDGE) * _FONT_SIZE / _TITLE_SIZE)
    total = bottom + height + 0.14 + LINE_HEIGHT * _TITLE_SIZE / _FONT_SIZE * n_lines([title])
    figure = Figure(figsize=(width, total))
    # Not bold, as each font adds as much to the time of a PDF as all else takes.
    figure.text(_EDGE / width, 1 - _EDGE / total, title, va="top", size=_TITLE_SIZE)
    return figure, figure.add_axes((left / width, bottom / total, (width - left - right) / width, height / total))


def row_panel(
    title: str, names: Sequence[str], row_height: float, bottom: float, y_label: str = ""
) -> tuple[Figure, Axes]:
    """Makes a panel with a row for each name. The first row is on top, at y = 0."""
    labels = [fitted(name, 0.36 * COLUMN) for name in names]
    lines = np.array([n_lines([text]) if text else 0 for text in labels])
    row_height = max(
        row_height, LINE_HEIGHT * (lines[1:] + lines[:-1])[(lines[1:] > 0) & (lines[:-1] > 0)].max(initial=0) / 2 * 0.95
    )
    margin = max(0.7, LINE_HEIGHT * max(lines[0], lines[-1]) / 2 / row_height)
    left = max(0.3, 1.05 * text_width(labels) + 0.1 + (0.17 if y_label else 0))
    height = max(row_height * (len(labels) - 1 + 2 * margin), text_width([y_label]) - 0.1)
    figure, axes = panel(title, height, left, bottom)
    named = [row for row, text in enumerate(labels) if text]
    axes.set_yticks(named, [labels[row] for row in named])
    axes.set_ylim(len(labels) - 1 + margin, -margin)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.grid(axis="x")
    label_y(axes, y_label)
    return figure, axes


def label_y(axes: Axes, text: str) -> None:
    """Puts the label of the y axis at the figure's edge, which spares measuring the ticks."""
    box, figure = axes.get_position(), axes.get_figure(root=True)
    assert figure is not None
    axes.set_ylabel(text, va="top")
    axes.yaxis.set_label_coords((_EDGE / figure.get_figwidth() - box.x0) / box.width, 0.5)


def legend_height(names: Sequence[str]) -> float:
    return _height(_legend_columns(names)) + 0.06


def add_legend(figure: Figure, handles: Sequence[Artist], names: Sequence[str]) -> None:
    """Adds a legend below the axes, which must have left `legend_height(names)` free."""
    columns = _legend_columns(names)
    figure.legend(
        list(handles),
        [text for column in columns for text in column],
        ncols=len(columns),
        loc="lower center",
        bbox_to_anchor=(0.5, 0),  # or else it would sink into the foot
        borderpad=0,
        borderaxespad=0.3,
        labelspacing=0.4,
        handlelength=_HANDLE_LENGTH,
        handletextpad=_HANDLE_PAD,
        columnspacing=_COLUMN_SPACING,
    )


def _legend_columns(names: Sequence[str]) -> list[list[str]]:
    """Arranges the names in columns, so that the legend fits the width and is as low as possible.

    The columns fill as Matplotlib fills them.
    """
    handle, gap = (_HANDLE_LENGTH + _HANDLE_PAD) * _FONT_SIZE / 72, _COLUMN_SPACING * _FONT_SIZE / 72
    fitting = []
    for longest in (COLUMN - handle - 4 * _EDGE, 1.5):
        labels = [fitted(name, longest) for name in names]
        widths = [text_width([text]) + handle + gap for text in labels]
        for n_columns in range(1, min(len(labels), 6) + 1):
            parts = np.array_split(range(len(labels)), n_columns)
            if n_columns == 1 or sum(max(widths[i] for i in part) for part in parts) - gap <= COLUMN - 2 * _EDGE:
                fitting.append([[labels[i] for i in part] for part in parts])
    return min(fitting, key=_height)


def _height(columns: Sequence[Sequence[str]]) -> float:
    return max(sum(LINE_HEIGHT * n_lines([text]) + 0.02 for text in column) for column in columns)


def label(name: object, n_characters: int = 24) -> str:
    """Wraps a name to so many characters. It is not cut, since long names often differ only at their end."""
    return textwrap.fill(printable(name), n_characters)


def fitted(name: object, inches: float) -> str:
    """Wraps a name to so many inches, between words where they are short enough."""
    lines = [""]
    for word in printable(name).split(" "):
        if lines[-1] and text_width([f"{lines[-1]} {word}"]) > inches:
            lines.append("")
        for character in f" {word}" if lines[-1] else word:
            if lines[-1] and text_width([lines[-1] + character]) > inches:
                lines.append("")
            lines[-1] += character
    return "\n".join(lines)


def n_lines(labels: Iterable[str]) -> int:
    return max(text.count("\n") + 1 for text in labels)


def text_width(labels: Iterable[str]) -> float:
    """Returns the width of the longest line, in inches. Kerning, which this ignores, only narrows a line."""
    return max(sum(map(_character_width, line)) for text in labels for line in text.split("\n"))


@lru_cache(maxsize=4096)
def _character_width(character: str) -> float:
    font = FontProperties(family="DejaVu Sans", size=_FONT_SIZE)
    framed, frame = (text_to_path.get_text_width_height_descent(t, font, False)[0] for t in (f"|{character}|", "||"))
    return max(framed - frame, 0) / 72
