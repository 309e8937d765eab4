"""This module draws the analysis page's curves, bars and heat maps."""

import itertools
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from eegjax.analysis.inputs import MEMBER
from eegjax.analysis.scalp import name_ticks
from eegjax.report.figures.canvas import (
    COLOURS,
    GREY,
    INK,
    WIDTH,
    Figure,
    add_legend,
    label,
    legend_height,
    panel,
    row_panel,
)
from eegjax.report.figures.marks import series_style
from eegjax.wording import printable

#: Each named curve is a frame with a row per member and a column per position on the x axis.
Curves = Mapping[str, pd.DataFrame]

_MOST_LINES = 6
_LEAST_GATE_RANGE = 0.1  # so that a gate that hardly moves looks flat


def _line(index: int) -> dict[str, Any]:
    return {key: value for key, value in series_style(index).items() if key in ("color", "linestyle")}


def curves(title: str, lines: Curves, x_label: str, y_label: str, marks: Sequence[float] = ()) -> Figure:
    """Draws each curve's mean over the members, in a band that spans them. `marks` become ticks on the x axis."""
    figure, axes = _with_legend(title, list(lines), x_label, y_label)
    handles: list[Artist] = []
    for index, rows in enumerate(lines.values()):
        line = _line(index)
        x = rows.columns.to_numpy(float)
        axes.fill_between(x, rows.min(), rows.max(), color=line["color"], alpha=0.15, linewidth=0)
        handles += axes.plot(x, rows.mean(), linewidth=1.3, **line)
    for mark in marks:
        axes.axvline(mark, ymax=0.08, color=INK, linewidth=1)
    add_legend(figure, handles, list(lines))
    return figure


def by_channel(title: str, frame: pd.DataFrame, x_label: str, y_label: str) -> Figure:
    """Draws a panel for each channel, with a line for each class. The frame's rows are indexed by both."""
    classes, channels = list(frame.index.unique("class"))[:_MOST_LINES], frame.index.unique("channel")
    figure, first = panel(title, 1.1, 0.5, 0.4 + legend_height(classes), WIDTH, 0.1)
    left, bottom, width, height = first.get_position().bounds
    for column, channel in enumerate(channels):
        place = left + column * width / len(channels), bottom, width / len(channels) - 0.02, height
        axes = figure.add_axes(place, sharex=first, sharey=first) if column else first
        axes.set_position(place)
        lines = [axes.plot(frame.loc[name, channel], **_line(index))[0] for index, name in enumerate(classes)]
        axes.text(0.97, 0.97, printable(channel), transform=axes.transAxes, ha="right", va="top", weight="bold")
        axes.tick_params(labelleft=not column)
        axes.set(xlabel=x_label if column == len(channels) // 2 else "", ylabel="" if column else y_label)
    first.locator_params(nbins=4)
    add_legend(figure, lines, classes)
    return figure


def importance_bars(title: str, importance: pd.DataFrame, unit: Sequence[str]) -> Figure:
    """Draws each part's importance by both methods.

    Each dot is the mean of one `unit`, which is a member or a subject.
    """
    methods, parts = list(importance["method"].unique()), list(importance["part"].unique())
    bottom = 0.6 + legend_height(methods)
    figure, axes = panel(title, 1.5, left=0.75, bottom=bottom)
    handles = []
    for method, shift, colour in zip(methods, (-0.2, 0.2), COLOURS, strict=False):
        rows = importance[importance["method"] == method].pivot_table("importance", list(unit), "part")[parts]
        x = np.arange(len(parts)) + shift
        handles.append(axes.bar(x, rows.mean(), 0.38, color=colour, alpha=0.75, hatch="////" if shift > 0 else None)[0])
        axes.plot(np.tile(x, len(rows)), rows.to_numpy().ravel(), ".", color=INK, markersize=2.5)
    axes.axhline(0, color=GREY, linewidth=0.8)
    if importance["by"].iloc[0] == "electrode":
        name_ticks(axes, parts)
    else:
        axes.set_xticks(range(len(parts)), [part.split()[0].replace("–", "–\n") for part in parts])
        axes.set_xlabel("Seconds into the window" if importance["by"].iloc[0] == "time" else "Hz")
    axes.set_ylabel("Log-odds")
    add_legend(figure, handles, methods)
    return figure


def gate_map(
    title: str, gates: Float[np.ndarray, "member class unit"], members: Sequence[str], classes: Sequence[str]
) -> Figure:
    """Draws the gates by class as a heat map.

    Each member has a block, as different seeds order their units differently.
    """
    names = [f"{member}: {name}" for member in members for name in classes]
    figure, axes = row_panel(title, names, 0.15, bottom=0.5)
    image = axes.imshow(gates.reshape(len(names), -1), aspect="auto", cmap="viridis", interpolation="none")
    low, high = image.get_clim()
    margin = max(_LEAST_GATE_RANGE - (high - low), 0) / 2
    image.set_clim(low - margin, high + margin)
    for edge in range(len(classes), len(names), len(classes)):
        axes.axhline(edge - 0.5, color="white", linewidth=3)
    axes.grid(False)
    axes.set_xlabel("Unit")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.tick_params(axis="y", labelsize=7.5)
    figure.colorbar(image, ax=axes, fraction=0.14, aspect=12, pad=0.03).ax.tick_params(labelsize=7)
    return figure


def score_map(title: str, scores: Float[np.ndarray, "member token token"]) -> Figure:
    """Draws the attention scores between tokens as a heat map, averaged over the members."""
    figure, axes = panel(title, 2.4)
    with warnings.catch_warnings(action="ignore"):  # of folds without this class
        image = axes.imshow(np.nanmean(scores, axis=0), cmap="viridis", interpolation="none")
    axes.set(xlabel="Token", ylabel="Token")
    figure.colorbar(image, ax=axes)
    return figure


def alpha_strip(title: str, alphas: pd.DataFrame) -> Figure:
    """Draws each member's learned α as a dot, with a row per subject."""
    subjects = list(alphas["subject"].unique())
    figure, axes = row_panel(title, subjects, 0.22, bottom=0.5)
    axes.plot(alphas["alpha"], alphas["subject"].map(subjects.index), "o", color=COLOURS[0], alpha=0.6, markersize=4)
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.set_xlabel("Learned α")
    return figure


def gradient_spread(title: str, gradients: pd.DataFrame) -> Figure:
    """Draws ∂logit/∂α against α for each class: its mean, its middle half and its middle 90%."""
    names = list(gradients["class"].unique())
    figure, axes = _with_legend(title, names, "α", "∂logit/∂α")
    handles: list[Artist] = []
    step = np.diff(np.unique(gradients["alpha"])).min() * 0.6 / len(names)
    for index, (name, colour) in enumerate(zip(names, itertools.cycle(COLOURS))):
        by_alpha = gradients[gradients["class"] == name].groupby("alpha")["gradient"]
        x = by_alpha.mean().index + step * (index - (len(names) - 1) / 2)
        axes.vlines(x, by_alpha.quantile(0.05), by_alpha.quantile(0.95), color=colour, linewidth=0.8)
        axes.vlines(x, by_alpha.quantile(0.25), by_alpha.quantile(0.75), color=colour, linewidth=3)
        handles += axes.plot(x, by_alpha.mean(), linewidth=0.9, **_line(index))
    add_legend(figure, handles, names)
    return figure


def gradient_histogram(title: str, gradients: pd.DataFrame) -> Figure:
    """Draws a histogram of ∂logit/∂α for each class."""
    names = list(gradients["class"].unique())
    figure, axes = _with_legend(title, names, "∂logit/∂α", "Trials × members")
    edges = np.histogram_bin_edges(gradients["gradient"], 30)
    handles = [
        axes.stairs(np.histogram(gradients["gradient"][gradients["class"] == name], edges)[0], edges, **_line(index))
        for index, name in enumerate(names)
    ]
    add_legend(figure, handles, names)
    return figure


def transition_curves(title: str, transitions: pd.DataFrame) -> Figure:
    """Draws the transitions against the blend, or for three classes in the triangle of their probabilities."""
    pairs = {f"{start} → {end}": rows for (start, end), rows in transitions.groupby(["start", "end"], sort=False)}
    classes = list(transitions["class"].unique())
    if len(classes) != 3:
        ends = {name: rows[rows["class"] == rows["end"]] for name, rows in pairs.items()}
        lines = {name: rows.pivot(index=MEMBER, columns="blend", values="probability") for name, rows in ends.items()}
        return curves(title, lines, "Share of the second trial", "p(second class)")
    figure, axes = panel(title, 2.5, left=0.2, bottom=legend_height(list(pairs)) + 0.1)
    corners = np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]])
    axes.fill(*corners.T, facecolor="none", edgecolor=GREY, linewidth=0.8)
    for name, (x, y) in zip(classes, corners, strict=True):
        axes.text(x, y + (0.03 if y else -0.03), label(name), ha="center", va="bottom" if y else "top")
    handles = []
    for index, rows in enumerate(pairs.values()):
        for _, own in rows.groupby(MEMBER):
            path = own["probability"].to_numpy().reshape(-1, 3) @ corners
            (line,) = axes.plot(*path.T, linewidth=1.1, alpha=0.8, **_line(index))
            axes.plot(*path[[0, -1]].T, "o", color=line.get_color(), markersize=3)
        handles.append(line)
    axes.set(aspect="equal", xlim=(-0.2, 1.2), ylim=(-0.12, 0.98))
    axes.set_axis_off()
    add_legend(figure, handles, list(pairs))
    return figure


def response_map(title: str, responses: pd.DataFrame) -> Figure:
    """Draws each filter's gain relative to its own peak as a heat map, sorted by the frequency of that peak."""
    gains = responses.to_numpy()
    gains = gains / np.maximum(gains.max(1, keepdims=True), 1e-12)
    figure, axes = panel(title, 1.7)
    extent = (0, float(responses.columns[-1]), 0, len(gains))
    ordered = gains[np.argsort(gains.argmax(1), kind="stable")]
    image = axes.imshow(ordered, aspect="auto", origin="lower", extent=extent, vmin=0, interpolation="none")
    axes.set(xlabel="Hz", ylabel="Filters of all members")
    figure.colorbar(image, ax=axes, fraction=0.1, pad=0.03)
    return figure


def _with_legend(title: str, names: Sequence[str], x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure, axes = panel(title, 1.7, left=0.8, bottom=0.5 + legend_height(names))
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid(axis="y")
    return figure, axes
