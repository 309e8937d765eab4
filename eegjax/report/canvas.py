"""The look that all figures share, and their rendering.

A figure is one narrow panel, so that a page can set two side by side and a phone can show one at a readable size.
Margins are given in inches, since matplotlib's layout engines draw everything twice.
"""

import io
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
import matplotlib.figure
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Bbox

from eegjax.wording import printable

WIDTH = 4.6
LINE_HEIGHT = 0.16
INK, GREY, LIGHT = "#1c2430", "#6b7686", "#c9d0da"
# Okabe and Ito's colours, which stay distinct for colour-blind readers.
COLOURS = BLUE, RED, *_ = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_FONT_SIZE = 9
_STYLE: dict[Any, Any] = {
    "font.size": _FONT_SIZE,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "eegjax",
    "pdf.fonttype": 42,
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
    """Shows in a notebook without pyplot. Once it has a foot, it is saved with that, and in the shared style."""

    #: Inches below the figure, for its notes.
    foot: float | None = None

    def savefig(self, fname: Any, **options: Any) -> None:
        if self.foot is None:
            return super().savefig(fname, **options)
        options.setdefault("bbox_inches", Bbox.from_extents(0, -self.foot, *self.get_size_inches()))
        with _styled():
            super().savefig(fname, **options)

    def content(self, ending: str) -> bytes:
        """Without a date, so that the same figure gives the same file."""
        content = io.BytesIO()
        self.savefig(content, format=ending, metadata={"Date" if ending == "svg" else "CreationDate": None})
        return content.getvalue()

    def _repr_png_(self) -> bytes:
        self.savefig(content := io.BytesIO(), format="png", dpi=120)
        return content.getvalue()


@dataclass(frozen=True)
class Plot:
    """`name` names the files, and `alt` says what the figure shows. `draw` is called with the shared style in force.

    Every figure is written as SVG. `pdf` adds a PDF for papers, whose embedded fonts take several times as long.
    """

    name: str
    alt: str
    draw: Callable[[], Figure]
    pdf: bool = False


def draw(plot: Plot, notes: Sequence[str]) -> Figure:
    with _styled():
        figure = plot.draw()
        width, height = figure.get_size_inches()
        lines = [line for note in notes for line in textwrap.wrap(printable(note), int(17 * width))]
        figure.text(0.06 / width, -0.04 / height, "\n".join(lines), va="top", size=7, color=GREY)
    figure.foot = 0.13 * len(lines) + 0.1 if lines else 0.0
    return figure


def panel(
    title: str, height: float, left: float = 0.65, bottom: float = 0.5, width: float = WIDTH
) -> tuple[Figure, Axes]:
    """A figure with one set of axes, `height` inches high, under its title."""
    title = label(title, int(10 * width))
    total = bottom + height + 0.2 + LINE_HEIGHT * n_lines([title])
    figure = Figure(figsize=(width, total))
    figure.text(0.06 / width, 1 - 0.06 / total, title, va="top", weight="bold")
    return figure, figure.add_axes((left / width, bottom / total, (width - left - 0.2) / width, height / total))


def row_panel(title: str, names: Sequence[str], row_height: float, bottom: float) -> tuple[Figure, Axes]:
    """A panel with a row for each name, the first on top at y = 0."""
    labels = [label(name) for name in names]
    row_height = max(row_height, LINE_HEIGHT * (1.5 * n_lines(labels) - 0.5))
    figure, axes = panel(title, row_height * (len(labels) + 0.4), max(0.4, text_width(labels) + 0.2), bottom)
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.3, -0.7)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.grid(axis="x")
    return figure, axes


def legend_height(names: Sequence[str]) -> float:
    labels, n_columns = _legend_layout(names)
    return -(-len(labels) // n_columns) * (LINE_HEIGHT * n_lines(labels) + 0.03) + 0.1


def add_legend(figure: Figure, handles: Sequence[Artist], names: Sequence[str]) -> None:
    """Below the axes, which must have left `legend_height(names)` free."""
    labels, n_columns = _legend_layout(names)
    place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 0), "borderpad": 0}
    figure.legend(handles, labels, ncols=n_columns, handlelength=1.5, columnspacing=1.2, **place)


def _legend_layout(names: Sequence[str]) -> tuple[list[str], int]:
    labels = [label(name, 52) for name in names]
    return labels, max(1, int(WIDTH / (text_width(labels) + 0.45)))


def label(name: object, n_characters: int = 24) -> str:
    """Wrapped rather than cut, since long names often differ only at their end."""
    return textwrap.fill(printable(name), n_characters)


def n_lines(labels: Iterable[str]) -> int:
    return max(text.count("\n") + 1 for text in labels)


def text_width(labels: Iterable[str]) -> float:
    font = FontProperties(size=_FONT_SIZE)
    lines = {line for text in labels for line in text.split("\n")}
    return max(text_to_path.get_text_width_height_descent(line, font, ismath=False)[0] for line in lines) / 72
