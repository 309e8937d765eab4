"""Defines the marks that figures share, and their names in a legend. No mark relies on colour alone."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from eegjax.report.figures.canvas import COLOURS, GREY, INK
from eegjax.report.topics.run import chance_levels, chance_thresholds
from eegjax.results.intervals import Shown
from eegjax.results.record import Record

Style = dict[str, Any]
NO_BREAK = "\N{NO-BREAK SPACE}"


def _threshold_name(remark: str) -> str:
    return f"Significance threshold ({remark.replace(' ', NO_BREAK)})"


SUBJECT, CHANCE_LEVEL, THRESHOLD = "Subject", "Chance level", _threshold_name("p ≤ 0.05")
INTERVAL = "95% CI over subjects"
CHANCE_STYLE: Style = {"color": INK, "linestyle": (0, (1, 1.6)), "linewidth": 0.8, "zorder": 1.5}
THRESHOLD_STYLE: Style = {"color": GREY, "linestyle": (0, (9, 3)), "linewidth": 0.7, "zorder": 1.5}
_MARKERS = "os^DvPX"
_DASHES = ("-", (0, (4, 1.3)), (0, (5, 1.2, 1, 1.2)), (0, (2, 1.2)), (0, (4, 1, 1, 1, 1, 1)))


def series_style(index: int) -> Style:
    """Returns the style of a line.

    Markers, dashes and colours repeat at different periods, so that lines stay distinct.
    """
    colour = COLOURS[index % len(COLOURS)]
    return {
        "color": colour,
        "marker": _MARKERS[index % len(_MARKERS)],
        "markerfacecolor": "white" if index % 2 else colour,
        "markeredgewidth": 0.9,
        "linestyle": _DASHES[index % len(_DASHES)],
        "zorder": 4,
    }


def subject_style(n_subjects: int, colour: str = GREY, marker: str = "o") -> Style:
    size, alpha = (2.4, 0.6) if n_subjects <= 20 else (1.7, 0.45)
    return {"color": colour, "marker": marker, "markersize": size, "alpha": alpha, "mew": 0, "linestyle": ""}


def interval_key(upright: bool) -> Line2D:
    """Returns the mark that stands for all intervals in a legend."""
    return Line2D([], [], color=INK, marker="|" if upright else "", markersize=7, linestyle="" if upright else "-")


def names_for(results: Sequence[Shown]) -> list[str]:
    """Returns the legend's names for the intervals and the subjects' points, as far as these results have any."""
    has_interval = any(not math.isnan(each.estimate.low) for each in results)
    return [INTERVAL] * has_interval + [SUBJECT] * any(len(each.subjects) for each in results)


def scatter(n: int) -> Float[np.ndarray, " point"]:
    """Returns offsets within ±1 that keep tied points apart. They are not random, so that a figure is reproducible."""
    return (np.arange(n) * (math.sqrt(5) - 1) + 1) % 2 - 1


def draw_row(axes: Axes, row: float, shown: Shown, **style: Any) -> list[Line2D]:
    """Draws a mean with its interval over the subjects' points, and returns the marks of both for the legend."""
    (mean, low, high), fractions = 100 * np.array(shown.estimate), shown.subjects
    style = {"color": INK, "marker": "o", "linestyle": "", "zorder": 4, **style}
    axes.plot([low, high], [row, row], color=style["color"], linewidth=1.2, solid_capstyle="butt", zorder=3)
    heights = row + 0.27 + 0.08 * scatter(len(fractions))
    return axes.plot(mean, row, **style) + axes.plot(100 * fractions.to_numpy(), heights, **subject_style(len(heights)))


def draw_levels(axes: Axes, fractions: Sequence[float], style: Style) -> Line2D:
    """Draws an upright stroke through each row at its value. The stroke is unbroken while the value stays the same."""
    x, y = list[float](), list[float]()
    for row, value in enumerate(fractions):
        if row and value != fractions[row - 1]:
            x, y = [*x, math.nan], [*y, math.nan]
        x += [100 * value] * 2
        y += [row - 0.5, row + 0.5]
    return axes.plot(x, y, **style)[0]


def run_levels(record: Record) -> tuple[float, float]:
    """Returns the chance level of the mean over subjects, and the highest of the subjects' significance thresholds."""
    return round(chance_levels(record).mean(), 9), chance_thresholds(record).max()


def threshold_name(records: Sequence[Record]) -> str:
    """Names the threshold in a figure of means.

    A threshold judges one subject's score, so the name says whose it is.
    """
    equal = all(chance_thresholds(record).nunique() <= 1 for record in records)
    return _threshold_name(f"{'per' if equal else 'strictest'} subject, p ≤ 0.05")


def score_limits(fractions: Sequence[float]) -> tuple[float, float]:
    """Returns axis limits in percent that hold these scores with a margin."""
    low, high = 100 * np.nanmin(fractions), 100 * np.nanmax(fractions)
    margin = max(0.04 * (high - low), 0.5)
    return low - margin, high + margin


def score_span(shown: Shown, metric: str) -> list[float]:
    """Returns the values that an axis must hold for these scores. Their interval is cut to what a score can be."""
    return [shown.subjects.min(), shown.subjects.max(), *np.clip(shown.estimate, -1 if metric == "kappa" else 0, 1)]


def few_ticks(n: int = 6, **options: Any) -> MaxNLocator:
    return MaxNLocator(n, steps=[1, 2, 5, 10], **options)
