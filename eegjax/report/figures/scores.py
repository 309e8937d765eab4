"""Draws the figures that have a row for each run or subject, and confusion matrices."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from eegjax.report.figures import canvas, marks
from eegjax.report.figures.canvas import BLUE, GREY, INK, RED, Figure
from eegjax.report.metric_names import axis_label
from eegjax.report.topics.run import chance_levels, chance_thresholds
from eegjax.results.averages import by_subject, by_subject_and_seed
from eegjax.results.intervals import Estimate, Shown, estimate
from eegjax.results.metrics import METRICS, confusion
from eegjax.results.record import Record
from eegjax.results.statistics import BETTER, MIN_SUBJECTS, WORSE, Difference

_ROW_HEIGHT = 0.23
#: So many names fit the height of a page.
_MOST_NAMED_SUBJECTS = 60
_MOST_NUMBERED_CLASSES = 12
_VERDICTS: dict[str, marks.Style] = {BETTER: {"color": BLUE, "marker": "^"}, WORSE: {"color": RED, "marker": "v"}}


def forest(
    differences: Mapping[str, Difference],
    per_subject: Mapping[str, pd.Series],
    title: str,
    metric: str,
    y_label: str = "Run",
) -> Figure:
    verdicts = dict.fromkeys(difference.verdict.capitalize() for difference in differences.values())
    shown = {name: Shown(Estimate(own.mean, own.low, own.high), per_subject[name]) for name, own in differences.items()}
    names = [*verdicts, *marks.names_for(list(shown.values()))]
    bottom = canvas.X_AXIS_HEIGHT + canvas.LINE_HEIGHT + canvas.legend_height(names)
    figure, axes = canvas.row_panel(title, list(differences), _ROW_HEIGHT, bottom, y_label)
    axes.axvline(0, color=INK, linewidth=0.6)
    handles: dict[str, Artist] = {marks.INTERVAL: marks.interval_key(False)}
    for row, (name, difference) in enumerate(differences.items()):
        style = _VERDICTS.get(difference.verdict, {"markerfacecolor": "white"})
        drawn = marks.draw_row(axes, row, shown[name], markersize=4.5, **style)
        handles[difference.verdict.capitalize()], handles[marks.SUBJECT] = drawn
    axes.set_xlabel(f"Difference in {METRICS[metric]}\n({'× 100' if metric == 'kappa' else 'percentage points'})")
    axes.xaxis.set_major_locator(marks.few_ticks())
    canvas.add_legend(figure, [handles[name] for name in names], names)
    return figure


def run_scores(scores: Mapping[str, Shown], records: Mapping[str, Record], metric: str) -> Figure:
    """Draws a row of scores for each name.

    A name without a record has external scores, whose chance level is unknown.
    """
    levels = {name: marks.run_levels(record) for name, record in records.items()}
    chance, thresholds = zip(*(levels.get(name, (math.nan, math.nan)) for name in scores), strict=True)
    names = ["Mean", *marks.names_for(list(scores.values()))]
    threshold = marks.threshold_name(list(records.values()))
    names += [marks.CHANCE_LEVEL, *([threshold] if np.isfinite(thresholds).any() else [])]
    figure, axes = canvas.row_panel("Scores", list(scores), _ROW_HEIGHT, _bottom(names), "Run")
    handles: dict[str, Artist] = {
        marks.INTERVAL: marks.interval_key(False),
        marks.CHANCE_LEVEL: marks.draw_levels(axes, chance, marks.CHANCE_STYLE),
        threshold: marks.draw_levels(axes, thresholds, marks.THRESHOLD_STYLE),
    }
    for row, (name, own) in enumerate(scores.items()):
        style = {"color": BLUE} if name in records else {"marker": "s", "markerfacecolor": "white"}
        mean, handles[marks.SUBJECT] = marks.draw_row(axes, row, own, **style)
        if name in records:
            handles["Mean"] = mean
    spans = [end for own in scores.values() for end in marks.score_span(own, metric)]
    _score_axis(axes, metric, marks.score_limits([*spans, *chance, *thresholds]))
    canvas.add_legend(figure, [handles[name] for name in names], names)
    return figure


def score_range(runs: Sequence[Record]) -> tuple[float, float]:
    """Returns axis limits in percent that hold every seed's score, the intervals, chance levels and thresholds."""
    values: list[float] = []
    for run in runs:
        grid = by_subject_and_seed(run.table, run.metric)
        values += [*grid.to_numpy().ravel(), *marks.score_span(Shown.of(by_subject(run.terms, run.metric)), run.metric)]
        values += [*chance_thresholds(run), *chance_levels(run)]
    return marks.score_limits(values)


def subject_scores(
    record: Record, title: str, limits: tuple[float, float], baseline: pd.Series | None = None
) -> Figure:
    grid = by_subject_and_seed(record.table, record.metric)
    if crowded := len(grid) > _MOST_NAMED_SUBJECTS:
        grid = grid.loc[grid.mean(axis=1).sort_values(ascending=False, kind="stable").index]
    means, thresholds = grid.mean(axis=1), chance_thresholds(record)[grid.index]
    overall = "Mean" + (f", {marks.INTERVAL}" if means.count() >= MIN_SUBJECTS else "")
    shown = {
        marks.SUBJECT: True,
        "Seed": grid.shape[1] > 1,
        "Baseline": baseline is not None,
        marks.CHANCE_LEVEL: True,
        marks.THRESHOLD: thresholds.notna().any(),
        overall: len(grid) > 1,
    }
    names = [name for name, wanted in shown.items() if wanted]
    row_height = 4 / len(grid) if crowded else float(np.clip(1.6 / len(grid), 0.11, 0.3))
    rows, last = np.arange(len(grid)), len(grid) - 1 + math.ceil(0.15 / row_height)
    labels = [""] * len(grid) if crowded else list(grid.index)
    if shown[overall]:
        labels += [""] * (last - len(grid)) + ["Mean"] + [""] * int(0.08 / row_height)
    y_label = f"{len(grid):,} subjects, by score" if crowded else "Subject"
    figure, axes = canvas.row_panel(title, labels, row_height, _bottom(names), y_label)
    if not crowded:
        axes.hlines(rows, *limits, color="#e8ebf0", linewidth=0.6, zorder=0)
    size = 2 if crowded else 3.5
    handles = {
        marks.SUBJECT: axes.plot(100 * means.to_numpy(), rows, "|", color=INK, ms=1.9 * size, mew=1.3, zorder=4)[0],
        marks.CHANCE_LEVEL: marks.draw_levels(axes, chance_levels(record)[grid.index].tolist(), marks.CHANCE_STYLE),
        marks.THRESHOLD: marks.draw_levels(axes, thresholds.tolist(), marks.THRESHOLD_STYLE),
    }
    if shown["Seed"]:
        # Seeds often tie, so each has its own height within the row.
        x, y = 100 * grid.to_numpy().ravel(), (rows[:, None] + np.linspace(-0.18, 0.18, grid.shape[1])).ravel()
        (handles["Seed"],) = axes.plot(x, y, "o", color=BLUE, alpha=0.5, markersize=size, mew=0)
    if baseline is not None:
        x = 100 * baseline.reindex(grid.index).to_numpy()
        (handles["Baseline"],) = axes.plot(x, rows, "D", color=GREY, fillstyle="none", markersize=size, mew=0.7)
    if shown[overall]:
        x = 100 * np.array(estimate(by_subject(record.terms, record.metric)))
        (handles[overall],) = axes.plot(x, [last] * 3, "s-", markevery=[0], color=INK, solid_capstyle="butt")
    _score_axis(axes, record.metric, limits)
    canvas.add_legend(figure, [handles[name] for name in names], names)
    return figure


def _bottom(names: Sequence[str]) -> float:
    return canvas.X_AXIS_HEIGHT + canvas.legend_height(names)


def _score_axis(axes: Axes, metric: str, limits: tuple[float, float]) -> None:
    axes.set(xlabel=axis_label(metric), xlim=limits)
    axes.xaxis.set_major_locator(marks.few_ticks())


def confusion_shares(record: Record) -> Float[np.ndarray, "true predicted"]:
    """Pools the test trials or people into a confusion matrix. Its rows sum to 1, or are NaN for an untested class."""
    decided: list[Any] = [record.people] if record.people else [each for each in record.members if not each.failed]
    counts = np.sum([confusion(each.labels, each.probabilities) for each in decided], axis=0)
    totals = counts.sum(axis=1, keepdims=True)
    return counts / np.where(totals > 0, totals, np.nan)


def confusion_matrix(record: Record, title: str) -> Figure:
    """Draws the confusion matrix. It grows wider than a column if the names of the classes need that."""
    shares = 100 * confusion_shares(record)
    n_classes = len(shares)
    numbered = n_classes <= _MOST_NUMBERED_CLASSES
    labels = [canvas.fitted(name, 0.75) for name in record.classes]
    label_width, label_height = canvas.text_width(labels), canvas.LINE_HEIGHT * canvas.n_lines(labels)
    left, right = label_width + 0.3, 0.14 if numbered else 0.6
    cell_width = max((canvas.COLUMN - left - right) / n_classes, 0.95 * label_height, 0.2 if numbered else 0)
    cell_height = max(min(cell_width, 1.4 / n_classes), 0.95 * label_height, 0.2 if numbered else cell_width)
    upright = cell_width < label_width + 0.03
    bottom, width = 0.28 + (label_width if upright else label_height), left + cell_width * n_classes + right
    heading = f"{title}: {'people' if record.people else 'test trials'} (% of the true class)"
    figure, axes = canvas.panel(heading, cell_height * n_classes, left, bottom, width, right)
    mesh = axes.pcolormesh(shares, cmap="Blues", vmin=0, vmax=100, edgecolor="white", linewidth=0.8 if numbered else 0)
    centres = [index + 0.5 for index in range(n_classes)]
    axes.set_xticks(centres, labels, rotation=90 if upright else 0)
    axes.set_yticks(centres, labels)
    axes.set(xlabel="Predicted class", ylim=(n_classes, 0), frame_on=False)
    canvas.label_y(axes, "True class")
    axes.tick_params(length=0)
    if not numbered:
        box = axes.get_position()
        bar = figure.add_axes((box.x1 + 0.08 / width, box.y0, 0.08 / width, box.height))
        figure.colorbar(mesh, cax=bar, label="Share (%)")
        return figure
    for (true, predicted), share in np.ndenumerate(shares):
        if not np.isnan(share):
            colour = "white" if share > 60 else INK
            axes.text(centres[predicted], centres[true], f"{share:.0f}", ha="center", va="center", color=colour)
    return figure
