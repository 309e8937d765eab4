"""Draws scores against one setting, as a line of means with their intervals beside each subject's points."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator
from matplotlib.transforms import ScaledTranslation

from eegjax.report.figures import canvas, marks
from eegjax.report.figures.canvas import INK, Figure
from eegjax.report.metric_names import axis_label
from eegjax.results.intervals import Shown
from eegjax.results.record import Record

_HEIGHT, _LEFT, _RIGHT = 1.9, 0.45, 0.08
_AXES_WIDTH = canvas.COLUMN - _LEFT - _RIGHT
#: At one point, neighbouring lines are set apart by at most so many inches.
_NUDGE = 0.075


@dataclass(frozen=True)
class Point:
    x: float
    shown: Shown
    record: Record


@dataclass(frozen=True)
class XAxis:
    """Describes the x axis.

    `ticks` has the texts by position. Categories lie at 0, 1, 2 and so on, and all are named.
    """

    label: str
    ticks: Mapping[float, str]
    categories: bool = False


def line_chart(
    title: str,
    lines: Mapping[str, Sequence[Point]],
    x_axis: XAxis,
    metric: str,
    part: str = "test",
    baseline: float = math.nan,
) -> Figure:
    """Draws the lines.

    Chance levels and thresholds are drawn only for test scores, since they hold for those trials.
    """
    everything = [point for line in lines.values() for point in line]
    levels = {id(point): marks.run_levels(point.record) for point in everything if part == "test"}
    known = {marks.SUBJECT: Line2D([], [], **marks.subject_style(1)), marks.INTERVAL: marks.interval_key(True)}
    keys: dict[str, Artist] = {
        name: known[name] for name in marks.names_for([point.shown for point in everything])[::-1]
    }
    if not math.isnan(baseline):
        keys["Baseline"] = Line2D([], [], color=INK, linewidth=0.6)
    level_names = (marks.CHANCE_LEVEL, marks.threshold_name([point.record for point in everything]))
    level_styles = (marks.CHANCE_STYLE, marks.THRESHOLD_STYLE)
    for kind, (name, style) in enumerate(zip(level_names, level_styles, strict=True)):
        if any(not math.isnan(own[kind]) for own in levels.values()):
            keys[name] = Line2D([], [], **style)

    texts, upright = _tick_texts(x_axis)
    tick_height = canvas.text_width(texts.values()) if upright else canvas.LINE_HEIGHT * canvas.n_lines(texts.values())
    bottom = canvas.X_AXIS_HEIGHT - canvas.LINE_HEIGHT + tick_height + canvas.legend_height([*lines, *keys])
    figure, axes = canvas.panel(title, _HEIGHT, _LEFT, bottom, right=_RIGHT)
    nudge = _set_x_axis(axes, x_axis, texts, upright, len(lines))
    handles = [
        _draw_line(axes, line, marks.series_style(index), nudge * (index - (len(lines) - 1) / 2), nudge)
        for index, line in enumerate(lines.values())
    ]
    for kind, style in enumerate(level_styles if levels else ()):
        _draw_level(axes, [[(point.x, levels[id(point)][kind]) for point in line] for line in lines.values()], style)
    if not math.isnan(baseline):
        axes.axhline(100 * baseline, color=INK, linewidth=0.6)
    spans = [end for point in everything for end in marks.score_span(point.shown, metric)]
    axes.set_ylim(marks.score_limits([*spans, *(level for own in levels.values() for level in own), baseline]))
    canvas.label_y(axes, axis_label(metric, part))
    axes.yaxis.set_major_locator(marks.few_ticks(7))
    axes.grid(axis="y")
    canvas.add_legend(figure, [*handles, *keys.values()], [*lines, *keys])
    return figure


def _tick_texts(x_axis: XAxis) -> tuple[dict[float, str], bool]:
    """Returns the ticks' texts, and whether they stand upright, as categories do whose words are too wide."""
    if not x_axis.categories:
        return {x: text.replace(" ", "\n") for x, text in x_axis.ticks.items()}, False
    room = _AXES_WIDTH / len(x_axis.ticks) - 0.04
    upright = canvas.text_width([word for text in x_axis.ticks.values() for word in text.split() or [""]]) > room
    if upright:
        return dict(x_axis.ticks), True
    return {x: canvas.fitted(text, room) for x, text in x_axis.ticks.items()}, False


def _set_x_axis(axes: Axes, x_axis: XAxis, texts: Mapping[float, str], upright: bool, n_lines: int) -> float:
    """Sets the scale and ticks of the x axis, and returns the inches by which neighbouring lines are set apart.

    The scale is logarithmic if the values span a wide range.
    """
    values = np.array(sorted(texts), float)
    positive, label = values[values > 0], x_axis.label
    # Zero takes a place of its own on a logarithmic axis, which is worth it only for a wide range.
    if not x_axis.categories and values[0] >= 0 and len(positive) > 1:
        if values[0] > 0 and values[-1] >= 8 * values[0]:
            axes.set_xscale("log")
        elif values[-1] >= 20 * positive[0]:
            axes.set_xscale("symlog", linthresh=positive[0], linscale=0.4)
    if axes.get_xscale() != "linear":
        label += " (log scale)"
        axes.xaxis.set_minor_locator(NullLocator())
    scale = axes.xaxis.get_transform()
    places = scale.transform(values)
    gaps = np.diff(places) / (np.ptp(places) or 1) * 0.85 * _AXES_WIDTH
    nudge = min(_NUDGE, 0.75 * np.median(gaps) / n_lines) if len(gaps) else _NUDGE
    outermost = 0 if upright else canvas.text_width([texts[values[0]], texts[values[-1]]])
    edge = max(nudge * n_lines / 2 + 0.07, outermost / 2, _AXES_WIDTH / len(values) / 2 if x_axis.categories else 0)
    per_inch = (np.ptp(places) or 1) / max(_AXES_WIDTH - 2 * edge, 1)
    axes.set_xlim(*scale.inverted().transform(np.array([places[0] - edge * per_inch, places[-1] + edge * per_inch])))

    named, taken = list[float](), math.inf
    for value, place in zip(values[::-1], places[::-1] / per_inch, strict=True):
        half = canvas.text_width([texts[value]]) / 2 + 0.015
        if x_axis.categories or place + half <= taken:
            named.insert(0, value)
            taken = place - half
    axes.set_xticks(named, [texts[value] for value in named], rotation=90 if upright else 0)
    axes.set_xlabel(canvas.fitted(label, _AXES_WIDTH))
    return nudge


def _draw_line(axes: Axes, line: Sequence[Point], style: marks.Style, shift: float, nudge: float) -> Artist:
    """Draws one line with its intervals and subjects.

    It is shifted by inches on the page, so that its data stay true.
    """
    place = axes.transData + ScaledTranslation(shift, 0, axes.figure.dpi_scale_trans)
    x = np.array([point.x for point in line], float)
    means, lows, highs = 100 * np.array([point.shown.estimate for point in line]).T
    (mark,) = axes.plot(x, means, transform=place, **style)
    breaks = np.full(len(x), np.nan)
    bars = np.c_[x, x, breaks].ravel(), np.c_[lows, highs, breaks].ravel()
    axes.plot(*bars, color=style["color"], linewidth=0.9, solid_capstyle="butt", zorder=3, transform=place)
    n_subjects = [len(point.shown.subjects) for point in line]
    beside = place + ScaledTranslation(0.42 * nudge, 0, axes.figure.dpi_scale_trans)
    subjects = marks.subject_style(max(n_subjects), style["color"], style["marker"])
    scores = 100 * np.concatenate([point.shown.subjects.to_numpy() for point in line])
    axes.plot(np.repeat(x, n_subjects), scores, transform=beside, **subjects)
    return mark


def _draw_level(axes: Axes, lines: Sequence[Sequence[tuple[float, float]]], style: marks.Style) -> None:
    """Draws a chance level or threshold across the axes if all points share it, and else through each line's own."""
    distinct = {round(level, 3): level for line in lines for _, level in line if not math.isnan(level)}
    if len(distinct) == 1:
        axes.axhline(100 * distinct.popitem()[1], **style)
        return
    for line in dict.fromkeys(map(tuple, lines)):
        axes.plot([x for x, _ in line], [100 * level for _, level in line], **style)
