"""The figures of a report: differences, scores, learning curves and confusion matrices."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.artist import Artist
from matplotlib.ticker import MaxNLocator

from eegjax.report import canvas
from eegjax.report.canvas import BLUE, COLOURS, GREY, INK, LIGHT, RED, Figure
from eegjax.report.run_text import chance_thresholds
from eegjax.report.scores import heading
from eegjax.results.averages import by_subject_and_seed
from eegjax.results.metrics import confusion
from eegjax.results.record import Record
from eegjax.results.statistics import BETTER, WORSE, Difference

_MAX_CURVE_POINTS = 250


def forest(
    differences: Mapping[str, Difference], per_subject: Mapping[str, pd.Series], baseline: str, metric: str
) -> Figure:
    styles = {BETTER: (BLUE, "^"), WORSE: (RED, "v")}
    names = ["Subject", *dict.fromkeys(difference.verdict.capitalize() for difference in differences.values())]
    bottom = 0.5 + canvas.legend_height(names)
    figure, axes = canvas.row_panel(f"Difference from the baseline ({baseline})", list(differences), 0.3, bottom)
    axes.axvline(0, color=INK, linewidth=0.8)
    handles: dict[str, Artist] = {}
    for row, (name, difference) in enumerate(differences.items()):
        colour, marker = styles.get(difference.verdict, (GREY, "o"))
        gaps = 100 * per_subject[name]
        (handles["Subject"],) = axes.plot(
            gaps, np.full(len(gaps), row + 0.27), "|", color=GREY, alpha=0.6, markersize=4
        )
        axes.plot([100 * difference.low, 100 * difference.high], [row, row], color=colour, linewidth=2)
        (handles[difference.verdict.capitalize()],) = axes.plot(100 * difference.mean, row, marker, color=colour)
    axes.set_xlabel(f"{heading(metric)} (points), with 95% CI")
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    canvas.add_legend(figure, [handles[name] for name in names], names)
    return figure


def score_range(runs: Sequence[Record]) -> tuple[float, float]:
    """Axis limits in percent that hold every seed's score and every chance threshold."""
    values = pd.concat(
        [by_subject_and_seed(run.table, run.metric).stack() for run in runs] + [chance_thresholds(run) for run in runs]
    )
    return 10 * math.floor(10 * values.min()) - 2, 10 * math.ceil(10 * values.max()) + 2


def subject_scores(
    record: Record, title: str, limits: tuple[float, float], baseline: pd.Series | None = None
) -> Figure:
    grid = 100 * by_subject_and_seed(record.table, record.metric)
    names = ["Seed", "Mean", "Chance", *([] if baseline is None else ["Baseline"])]
    row_height = float(np.clip(2.4 / len(grid), 0.15, 0.32))
    figure, axes = canvas.row_panel(title, list(grid.index), row_height, 0.5 + canvas.legend_height(names))
    rows = np.arange(len(grid))
    # Seeds often tie, so each has its own height within the row.
    heights = rows[:, None] + (np.linspace(-0.18, 0.18, grid.shape[1]) if grid.shape[1] > 1 else 0)
    axes.hlines(rows, *limits, color="#e8ebf0", linewidth=0.8, zorder=0)
    handles = [
        *axes.plot(grid.to_numpy().ravel(), heights.ravel(), "o", color=BLUE, alpha=0.55, markersize=4.5, mew=0),
        *axes.plot(grid.mean(axis=1), rows, "|", color=INK, markersize=10, mew=1.6),
        *axes.plot(100 * chance_thresholds(record)[grid.index], rows, "x", color=RED, markersize=4.5),
    ]
    if baseline is not None:
        handles += axes.plot(100 * baseline.reindex(grid.index), rows, "D", color=GREY, fillstyle="none", markersize=5)
    axes.set(xlabel=f"{heading(record.metric, 'test')} (%)", xlim=limits)
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    canvas.add_legend(figure, handles, names)
    return figure


def subject_curves(record: Record, key: str) -> pd.DataFrame:
    """A column per subject, by epoch from 1, averaged over its members that did not fail. Empty without a history."""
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


def learning_curves(curves: Mapping[str, pd.DataFrame], title: str, bands: bool, baseline: str | None = None) -> Figure:
    """Means over subjects; `bands` adds their range. Curves beyond the palette's length share one pale colour."""
    others = [name for name in curves if name != baseline]
    colours = {name: INK for name in curves if name == baseline} | dict(zip(others, COLOURS, strict=False))
    pale = others[len(COLOURS) :]
    names = [*colours, *(pale if len(pale) < 2 else [f"{len(pale)} others"])]
    figure, axes = canvas.panel(title, 2.1, bottom=0.5 + canvas.legend_height(names))
    handles = []
    for name in [*colours, *pale]:
        curve, colour = curves[name], colours.get(name, LIGHT)
        handles += axes.plot(
            curve.mean(axis=1),
            color=colour,
            linewidth=1.4,
            linestyle="--" if name == baseline else "-",
            marker="o" if len(curve) == 1 else "",
            zorder=3 if name in colours else 2,
        )
        if bands:
            axes.fill_between(curve.index, curve.min(axis=1), curve.max(axis=1), color=colour, alpha=0.15, linewidth=0)
    axes.set_xlabel("Epoch")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.grid(axis="y")
    canvas.add_legend(figure, handles[: len(names)], names)
    return figure


def confusion_shares(record: Record) -> Float[np.ndarray, "true predicted"]:
    """The members' test trials pooled. Rows sum to 1, or are NaN for a class without a test trial."""
    counts = np.sum([confusion(each.labels, each.probabilities) for each in record.members if not each.failed], axis=0)
    totals = counts.sum(axis=1, keepdims=True)
    return counts / np.where(totals > 0, totals, np.nan)


def confusion_matrix(record: Record, title: str) -> Figure:
    shares = confusion_shares(record)
    n_classes = len(shares)
    labels = [canvas.label(name, 14) for name in record.classes]
    label_width = canvas.text_width(labels)
    cell = max(min(0.8, 2 / n_classes), 0.2 if n_classes > 12 else 0.32, canvas.LINE_HEIGHT * canvas.n_lines(labels))
    left = label_width + 0.42
    cell_width = max(cell, label_width + 0.08)
    if upright := left + cell_width * n_classes + 0.2 > canvas.WIDTH:
        cell_width = cell
    bottom = 0.4 + (label_width if upright else canvas.LINE_HEIGHT * canvas.n_lines(labels))
    figure, axes = canvas.panel(title, cell * n_classes, left, bottom, width=left + cell_width * n_classes + 0.2)
    axes.pcolormesh(shares, cmap="Blues", vmin=0, vmax=1, edgecolor="white", linewidth=1)
    centres = [index + 0.5 for index in range(n_classes)]
    axes.set_xticks(centres, labels, rotation=90 if upright else 0)
    axes.set_yticks(centres, labels)
    axes.set(xlabel="Predicted", ylabel="True", ylim=(n_classes, 0), frame_on=False)
    axes.tick_params(length=0)
    for (true, predicted), share in np.ndenumerate(shares):
        if not np.isnan(share) and (n_classes <= 12 or true == predicted):
            colour = "white" if share > 0.6 else INK
            size = 7 if n_classes > 12 else None
            axes.text(
                centres[predicted], centres[true], f"{100 * share:.0f}", ha="center", va="center", c=colour, size=size
            )
    return figure
