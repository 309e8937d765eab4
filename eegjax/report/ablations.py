"""Scores against a sweep's numeric settings: a curve where one varies among like runs, a heat map where two do."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.artist import Artist

from eegjax.report import canvas
from eegjax.report.canvas import COLOURS, GREY, INK, Figure, Plot
from eegjax.report.scores import heading
from eegjax.results.averages import mean_and_std
from eegjax.results.ranking import Contender, Ranking, settings_key
from eegjax.wording import percent, points


@dataclass(frozen=True)
class _Point:
    settings: dict[str, Any]
    mean: float
    std: float


def ablation_plots(ranking: Ranking) -> list[Plot]:
    # What was chosen on validation is drawn with validation scores, and is no axis for the test scores.
    baseline = ranking.baseline if isinstance(ranking.baseline, Contender) else None
    plots = list(_plots(ranking.ranked, "test", ranking.metric, ranking.choose, baseline))
    if ranking.choices:
        plots += _plots(ranking.scored, "validation", ranking.validation_metric, (), baseline)
    return plots


def _plots(
    runs: Sequence[Contender], part: str, metric: str, ignored: Sequence[str], baseline: Contender | None
) -> Iterator[Plot]:
    score, what = metric if part == "test" else f"{part}_{metric}", heading(metric, part)
    everything = [
        _Point({key: run.settings[key] for key in run.settings if key not in ignored}, *scores)
        for run in runs
        if not np.isnan((scores := mean_and_std(run.record.table, score))[0])
    ]
    if not everything:
        return
    reference = np.nan if baseline is None else mean_and_std(baseline.record.table, score)[0]
    centre = np.mean([point.mean for point in everything]) if np.isnan(reference) else reference
    reach = max(0.01, *(abs(point.mean - centre) for point in everything))
    curves: defaultdict[str, dict[str, list[_Point]]] = defaultdict(dict)
    for index, (keys, group) in enumerate(_like_groups(everything), start=1):
        fixed = ", ".join(f"{_short(key)} = {value}" for key, value in group[0].settings.items() if key not in keys)
        if len(keys) == 1:
            curves[keys[0]][fixed or what] = group
        else:
            title = f"{what} (%)" + (f": {fixed}" if fixed else "")
            draw = partial(_heat_map, group, keys, title, reference, (centre - reach, centre + reach))
            yield Plot(f"heatmap-{score}-{index}", f"Heat map of {title} over {keys[0]} and {keys[1]}.", draw, pdf=True)
    for index, (key, series) in enumerate(curves.items(), start=1):
        draw = partial(_curve, series, key, what, reference)
        yield Plot(f"ablation-{score}-{index}", f"{what} against {key}.", draw, pdf=True)


def _like_groups(everything: Sequence[_Point]) -> Iterator[tuple[list[str], list[_Point]]]:
    """Groups that differ in one or two numeric keys alone, with those keys."""
    families = defaultdict(list)
    for point in everything:
        numeric = tuple(sorted(key for key, value in point.settings.items() if type(value) in (int, float)))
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


def _short(key: str) -> str:
    return key.rpartition(".")[2]


def _curve(series: Mapping[str, Sequence[_Point]], key: str, what: str, reference: float) -> Figure:
    names = [*series, *([] if np.isnan(reference) else ["Baseline"])]
    figure, axes = canvas.panel(f"{what} (%)", 2.2, bottom=0.5 + canvas.legend_height(names))
    values = _values([point for group in series.values() for point in group], key)
    handles: list[Artist] = []
    for index, group in enumerate(series.values()):
        ordered = sorted(group, key=lambda point: point.settings[key])
        # Values are evenly spaced, which suits linear and geometric grids alike; a nudge keeps error bars apart.
        nudge = 0.2 * (index - (len(series) - 1) / 2) / len(series)
        bars = axes.errorbar(
            [values.index(point.settings[key]) + nudge for point in ordered],
            [100 * point.mean for point in ordered],
            [100 * np.nan_to_num(point.std) for point in ordered],
            color=COLOURS[index % len(COLOURS)],
            marker="os^D"[index // len(COLOURS) % 4],
            markersize=4,
            elinewidth=0.8,
        )
        handles.append(bars.lines[0])
    if not np.isnan(reference):
        handles.append(axes.axhline(100 * reference, color=GREY, linestyle="--", linewidth=1))
    step = -(-len(values) // 10)
    axes.set_xticks(range(len(values))[::step], [f"{value:g}" for value in values[::step]])
    axes.set_xlabel(canvas.label(key, 50))
    axes.grid(axis="y")
    canvas.add_legend(figure, handles, names)
    return figure


def _heat_map(
    group: Sequence[_Point], keys: Sequence[str], title: str, reference: float, limits: tuple[float, float]
) -> Figure:
    columns, rows = (_values(group, key) for key in keys)
    row_labels = [f"{value:g}" for value in rows]
    left = canvas.text_width(row_labels) + 0.45
    width = max(canvas.WIDTH, left + 0.45 * len(columns))
    figure, axes = canvas.panel(title, max(1.5, 0.42 * len(rows)), left, bottom=0.7, width=width)
    if not np.isnan(reference):
        figure.supxlabel(f"Second line: points over the baseline's {percent(reference)}", y=0.02, size=8, color=GREY)
    grid = np.full((len(rows), len(columns)), np.nan)
    for point in group:
        row, column = rows.index(point.settings[keys[1]]), columns.index(point.settings[keys[0]])
        grid[row, column] = point.mean
        text = percent(point.mean) + ("" if np.isnan(reference) else f"\n{points(point.mean - reference)}")
        axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", color=INK)
    # The pale middle of the colour map keeps dark text readable in every cell.
    margin = (limits[1] - limits[0]) / 2
    axes.pcolormesh(grid, cmap="RdBu", vmin=limits[0] - margin, vmax=limits[1] + margin, edgecolor="white", linewidth=1)
    axes.set_xticks(np.arange(len(columns)) + 0.5, [f"{value:g}" for value in columns])
    axes.set_yticks(np.arange(len(rows)) + 0.5, row_labels)
    axes.set(xlabel=canvas.label(keys[0], 50), ylabel=canvas.label(keys[1], 50), frame_on=False)
    axes.tick_params(length=0)
    return figure
