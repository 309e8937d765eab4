"""Draws scores against a sweep's numeric settings: a curve where one setting varies, and a heat map where two do."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from eegjax.notes import Claim
from eegjax.report.blocks import Plot
from eegjax.report.figures import canvas
from eegjax.report.figures.canvas import GREY, INK, Figure
from eegjax.report.figures.line_chart import Point, XAxis, line_chart
from eegjax.report.metric_names import axis_label, heading
from eegjax.report.topics.curves import settings_name
from eegjax.results.averages import by_subject
from eegjax.results.curves import CURVE_KEYS
from eegjax.results.intervals import Shown
from eegjax.results.ranking import RankedRun, Ranking, settings_key, telling
from eegjax.results.record import Record
from eegjax.wording import number, percent, points

#: A heat map's colours span at least this range, so that scores which hardly differ look alike.
_LEAST_RANGE = 0.02


@dataclass(frozen=True)
class _Point:
    settings: dict[str, Any]
    shown: Shown
    record: Record


def ablation_plots(ranking: Ranking) -> list[Plot]:
    # What was chosen on validation is drawn with validation scores, and is no axis for the test scores.
    baseline = ranking.baseline
    plots = list(
        _plots(ranking.ranked, "test", ranking.metric, ranking.choose, None if baseline is None else baseline.scores)
    )
    if ranking.choices:
        metric = ranking.validation_metric
        reference = next((run.validation_scores(metric) for run in ranking.ranked if run is baseline), None)
        plots += _plots(ranking.scored, "validation", metric, (), reference)
    return plots


def _plots(
    runs: Sequence[RankedRun], part: str, metric: str, ignored: Sequence[str], baseline: pd.Series | None
) -> Iterator[Plot]:
    score, what = metric if part == "test" else f"{part}_{metric}", heading(metric, part)
    everything = [
        _Point({key: run.settings[key] for key in run.settings if key not in ignored}, shown, run.record)
        for run in runs
        if not np.isnan(
            (
                shown := run.shown if part == "test" else Shown.of(by_subject(run.record.terms, score).dropna())
            ).estimate.mean
        )
    ]
    if not everything:
        return
    reference, means = (
        np.nan if baseline is None else baseline.mean(),
        [each.shown.estimate.mean for each in everything],
    )
    margin = max(_LEAST_RANGE - np.ptp(means), 0) / 2
    curves: defaultdict[str, dict[str, list[_Point]]] = defaultdict(dict)
    plot = partial(Plot, pdf=True, claim=Claim.COMPARISON)
    # The test scores along CURVE_KEYS have figures of their own.
    for index, (keys, group) in enumerate(_like_groups(everything, CURVE_KEYS if part == "test" else ()), start=1):
        named = telling(group[0].settings, (point.settings for point in everything))
        fixed = {key: value for key, value in named.items() if key not in keys}
        name = settings_name(fixed, [point.record for point in group])
        if len(keys) == 1:
            curves[keys[0]][name] = group
        else:
            title = f"{axis_label(metric, part)}: {name}"
            draw = partial(_heat_map, group, keys, title, reference, (min(means) - margin, max(means) + margin))
            yield plot(f"heatmap-{score}-{index}", f"Heat map of {title} over {keys[0]} and {keys[1]}.", draw)
    for index, (key, series) in enumerate(curves.items(), start=1):
        draw = partial(_curve, series, key, metric, part, reference)
        yield plot(f"ablation-{score}-{index}", f"{what} against {key}.", draw)


def _like_groups(everything: Sequence[_Point], never: Sequence[str]) -> Iterator[tuple[list[str], list[_Point]]]:
    """Yields the groups of runs that differ in one or two numeric keys alone, with those keys. It ignores `never`."""
    families = defaultdict(list)
    for point in everything:
        numeric = tuple(
            sorted(key for key in point.settings.keys() - never if type(point.settings[key]) in (int, float))
        )
        families[numeric, settings_key(point.settings, without=numeric)].append(point)
    for (numeric, _), family in sorted(families.items()):
        n_values = {key: len(_values(family, key)) for key in numeric}
        # Of three or more keys, the two with the most values are drawn for each setting of the rest.
        keys = sorted((key for key in numeric if n_values[key] > 1), key=lambda key: -n_values[key])[:2]
        groups = defaultdict(list)
        for point in family:
            groups[settings_key(point.settings, without=keys)].append(point)
        for _, group in sorted(groups.items()):
            if varying := [key for key in keys if len(_values(group, key)) > 1]:
                yield varying, group


def _values(group: Sequence[_Point], key: str) -> list[float]:
    return sorted({point.settings[key] for point in group})


def _curve(series: Mapping[str, Sequence[_Point]], key: str, metric: str, part: str, reference: float) -> Figure:
    lines = {
        name: [
            Point(each.settings[key], each.shown, each.record) for each in sorted(own, key=lambda p: p.settings[key])
        ]
        for name, own in series.items()
    }
    values = _values([point for group in series.values() for point in group], key)
    x_axis = XAxis(key, {value: number(value, "g") for value in values})
    return line_chart(f"Score by {key}", lines, x_axis, metric, part, reference)


def _heat_map(
    group: Sequence[_Point], keys: Sequence[str], title: str, reference: float, limits: tuple[float, float]
) -> Figure:
    """Draws the scores over two keys. The figure grows wider than a column if the numbers in its cells need that."""
    columns, rows = (_values(group, key) for key in keys)
    column_labels, row_labels = ([number(value, "g") for value in values] for values in (columns, rows))
    grid, texts = np.full((len(rows), len(columns)), np.nan), {}
    for point in group:
        cell, found = (
            (rows.index(point.settings[keys[1]]), columns.index(point.settings[keys[0]])),
            point.shown.estimate,
        )
        grid[cell], texts[cell] = found.mean, percent(found.mean)
        if not np.isnan(found.low):
            texts[cell] += f"\n±{percent((found.high - found.low) / 2)}"
        if not np.isnan(reference):
            texts[cell] += f"\n({points(found.mean - reference)})"
    legend = ["± the 95% CI over subjects"] if any("±" in text for text in texts.values()) else []
    if not np.isnan(reference):
        legend.append(f"In brackets: points over the baseline's {percent(reference)}")
    left = canvas.text_width(row_labels) + 0.3
    width = max(
        canvas.COLUMN, left + 0.06 + (canvas.text_width([*texts.values(), *column_labels]) + 0.04) * len(columns)
    )
    height = max(1.3, (canvas.LINE_HEIGHT * canvas.n_lines(texts.values()) + 0.06) * len(rows))
    bottom = canvas.X_AXIS_HEIGHT + canvas.LINE_HEIGHT * len(legend)
    figure, axes = canvas.panel(title, height, left, bottom, width, right=0.06)
    figure.text(0.5, 0.03 / figure.get_figheight(), "\n".join(legend), ha="center", va="bottom", color=GREY)
    # The darker end of the colour map is left out, so that the text is readable in every cell.
    low, high = limits
    axes.pcolormesh(
        grid, cmap="Blues", vmin=low - 0.1 * (high - low), vmax=high + 0.7 * (high - low), edgecolor="white"
    )
    for (row, column), text in texts.items():
        axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", color=INK)
    axes.set_xticks(np.arange(len(columns)) + 0.5, column_labels)
    axes.set_yticks(np.arange(len(rows)) + 0.5, row_labels)
    axes.set(xlabel=canvas.label(keys[0], 45), frame_on=False)
    canvas.label_y(axes, canvas.label(keys[1], 45))
    axes.tick_params(length=0)
    return figure
