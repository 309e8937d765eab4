"""Draws loss and accuracy by epoch."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from eegjax.report.figures import canvas, marks
from eegjax.report.figures.canvas import COLOURS, GREY, INK, LIGHT, Figure
from eegjax.results.intervals import estimate, means_and_reaches
from eegjax.results.record import Record
from eegjax.results.statistics import MIN_SUBJECTS

_MAX_CURVE_POINTS = 250
#: Intervals are drawn as bands for at most so many curves, since more bands would hide each other.
_MOST_BANDS = 3
_BASELINE: marks.Style = {"color": INK, "marker": "*", "markersize": 5.5, "mew": 0, "zorder": 5}
_HEIGHT, _STRIP_WIDTH = 1.6, 0.085


def subject_curves(record: Record, key: str) -> pd.DataFrame:
    """Returns each subject's curve as a column, by epoch from 1 and averaged over its members that did not fail.

    The result is empty for a run without epochs.
    """
    members = [member for member in record.members if not member.failed and len(member.history.get(key, ()))]
    if not members:
        return pd.DataFrame()
    curves = np.full((len(members), max(len(member.history[key]) for member in members)), np.nan)
    for curve, member in zip(curves, members, strict=True):
        curve[: len(member.history[key])] = member.history[key]
    means = pd.DataFrame(curves).groupby(np.array([member.subject for member in members])).mean().T
    # A long history is averaged in bins, which keeps the page small.
    epochs = pd.Series(np.arange(1, len(means) + 1))
    bins = (epochs - 1) // math.ceil(len(means) / _MAX_CURVE_POINTS)
    return means.groupby(bins).mean().set_axis(epochs.groupby(bins).mean()) * (100 if "accuracy" in key else 1)


def learning_curves(
    curves: Mapping[str, pd.DataFrame], title: str, y_label: str, baseline: str | None = None
) -> Figure:
    """Draws the means over subjects, and beside them each subject's last value.

    Curves beyond the palette share one pale colour.
    """
    others = [name for name in curves if name != baseline]
    styles = {name: marks.series_style(index) for index, name in enumerate(others[: len(COLOURS)])}
    styles = {name: _BASELINE for name in curves if name == baseline} | styles
    pale = others[len(COLOURS) :]
    ends = {name: curves[name].ffill().iloc[-1].dropna() for name in styles}
    keys: dict[str, Artist] = {}
    if any(each.count() >= MIN_SUBJECTS for each in ends.values()):
        banded = len(curves) <= _MOST_BANDS
        keys[marks.INTERVAL] = Patch(color=GREY, alpha=0.25, linewidth=0) if banded else marks.interval_key(True)
    names = [*styles, *(pale if len(pale) < 2 else [f"{len(pale)} others"]), *keys, marks.SUBJECT]
    strip = max(0.3, _STRIP_WIDTH * len(styles))
    bottom = canvas.X_AXIS_HEIGHT + canvas.legend_height(names)
    figure, axes = canvas.panel(title, _HEIGHT, bottom=bottom, right=strip + 0.16)
    handles: list[Artist] = []
    for index, name in enumerate([*styles, *pale]):
        epochs, style = curves[name].index.to_numpy(), styles.get(name, {"color": LIGHT, "zorder": 2})
        means, reaches = means_and_reaches(curves[name].to_numpy(float))
        step = math.ceil(len(epochs) / 5)
        handles += axes.plot(epochs, means, markevery=(step * (index + 1) // (len(styles) + 1) % step, step), **style)
        if len(curves) <= _MOST_BANDS and np.isfinite(reaches).any():
            axes.fill_between(epochs, means - reaches, means + reaches, color=style["color"], alpha=0.15, linewidth=0)
    subjects = _draw_ends(axes, ends, styles, strip / (axes.get_position().width * canvas.COLUMN))
    axes.set_xlabel("Epoch")
    canvas.label_y(axes, y_label)
    axes.xaxis.set_major_locator(marks.few_ticks(4, integer=True, min_n_ticks=1))
    axes.yaxis.set_major_locator(marks.few_ticks(5))
    axes.grid(axis="y")
    canvas.add_legend(figure, [*handles[: len(styles) + bool(pale)], *keys.values(), subjects], names)
    return figure


def _draw_ends(axes: Axes, ends: Mapping[str, pd.Series], styles: Mapping[str, marks.Style], width: float) -> Artist:
    """Draws the subjects' last values in a strip to the right of the axes, and returns a mark for the legend.

    The strip is `width` times as wide as the axes.
    """
    place: marks.Style = {"transform": axes.get_yaxis_transform(), "clip_on": False}
    step, low, high = width / len(ends), axes.dataLim.ymin, axes.dataLim.ymax
    for index, (name, values) in enumerate(ends.items()):
        x, style, found = 1.04 + step * (index + 0.5), styles[name], estimate(values)
        spread = x + 0.25 * step * marks.scatter(len(values))
        (subjects,) = axes.plot(spread, values.to_numpy(), **marks.subject_style(len(values)), **place)
        axes.plot([x] * 3, found, markevery=[0], **{**style, **place, "linestyle": "-"})
        low, high = np.nanmin([low, found.low, values.min()]), np.nanmax([high, found.high, values.max()])
    margin = 0.05 * (high - low) or 0.5
    axes.set_ylim(low - margin, high + margin)
    axes.text(1.04 + width / 2, -0.045, "Last\nepoch", transform=axes.transAxes, ha="center", va="top")
    return subjects
