"""This module draws the analysis page's values per electrode: as scalp maps, or as bars where no map is possible."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from eegjax.analysis.scalp import draw_bars, draw_map, own_limits, placed
from eegjax.report.figures.canvas import LINE_HEIGHT, WIDTH, Figure, label, n_lines


def map_grid(title: str, rows: Mapping[str, Mapping[str, pd.Series]]) -> Figure:
    """Draws a grid of scalp maps, each on its own scale. `rows` maps each row's name to its panels by name."""
    first = next(iter(next(iter(rows.values())).values()))
    n_columns, mapped, foot = max(map(len, rows.values())), _has_map(first), _height_of_names(first)
    cell, height = WIDTH / n_columns, 2.15 if mapped else 1.3 + foot
    figure = _titled(title, height * len(rows))
    for row, (name, panels) in enumerate(rows.items()):
        for column, (kind, values) in enumerate(panels.items()):
            left, bottom = cell * column, height * (len(rows) - 1 - row)
            if mapped:
                axes = _axes(figure, left + 0.02, bottom + 0.1, cell - 0.62, height - 0.35)
                image = draw_map(axes, values, own_limits(values), detailed=True)
                _colour_bar(image, _axes(figure, left + cell - 0.56, bottom + 0.45, 0.07, 1.1))
            else:
                axes = _axes(figure, left + 0.55, bottom + foot, cell - 0.7, 1)
                draw_bars(axes, values)
            axes.set_title(", ".join(filter(None, (name, kind))), fontsize=8.5)
    return figure


def map_row(title: str, rows: pd.DataFrame, limit: float) -> Figure:
    """Draws each row of correlations as a scalp map, side by side and on one scale."""
    cell, mapped, foot = (WIDTH - 0.6) / len(rows), _has_map(rows.iloc[0]), _height_of_names(rows.iloc[0])
    figure = _titled(title, 1.55 if mapped else 1.25 + foot)
    for column, (name, values) in enumerate(rows.iterrows()):
        if mapped:
            image = draw_map(axes := _axes(figure, cell * column, 0.05, cell, 1.25), values, (-limit, limit))
        else:
            draw_bars(axes := _axes(figure, 0.55 + cell * column, foot, cell - 0.1, 1), values)
            axes.set(ylim=(-limit, limit), ylabel="" if column else "Correlation")
            axes.tick_params(labelleft=not column)
        axes.set_title(str(name), fontsize=8)
    if mapped:
        _colour_bar(image, _axes(figure, WIDTH - 0.5, 0.2, 0.07, 1))
    return figure


def power_grid(title: str, change: pd.DataFrame, limit: float) -> Figure:
    """Draws scalp maps on one scale, with a row per band and a column per time. `change` is indexed by both."""
    bands, times = change.index.unique("band"), change.index.unique("time")
    cell, mapped = (WIDTH - 1.35) / len(times), _has_map(change.iloc[0])
    foot = 0.05 if mapped else _height_of_names(change.iloc[0])
    figure = _titled(title, cell * len(bands) + foot + 0.2)
    for row, band in enumerate(bands):
        bottom = foot + cell * (len(bands) - 1 - row)
        _text(figure, 0.06, bottom + cell / 2, band, va="center")
        for column, time in enumerate(times):
            left, values = (0.75 if mapped else 1.25) + cell * column, change.loc[band, time]
            axes = _axes(figure, left, bottom, cell - 0.06, cell - 0.06)
            if mapped:
                image = draw_map(axes, values, (-limit, limit))
            else:
                draw_bars(axes, values)
                axes.set(ylim=(-limit, limit), ylabel="" if column else "dB")
                axes.tick_params(labelleft=not column, labelbottom=row == len(bands) - 1, labelsize=7)
            if not row:
                _text(figure, left + cell / 2 - 0.03, bottom + cell, time, ha="center")
    if mapped:
        bar = _axes(figure, WIDTH - 0.5, foot + 0.15 * cell * len(bands), 0.07, 0.7 * cell * len(bands))
        _colour_bar(image, bar)
        bar.set_title("dB", fontsize=8)
    return figure


def mean_and_deviation(rows: pd.DataFrame) -> dict[str, pd.Series]:
    """Returns the rows' mean and standard deviation as two named panels, or a single row as one panel."""
    return {"mean": rows.mean(), "deviation": rows.std()} if len(rows) > 1 else {"": rows.iloc[0]}


def strength(filters: pd.DataFrame, electrodes: Mapping[str, str]) -> pd.DataFrame:
    """Returns for each member and electrode the root mean square of its weights, with each filter scaled to length one.

    Unlike the filters themselves, it has no arbitrary order or sign, and so can be averaged over seeds.
    """
    squares = filters**2
    shares = squares.div(squares.sum(axis=1), axis=0).groupby(level=["seed", "fold"]).mean().fillna(0)
    return np.sqrt(shares.T.groupby(dict(electrodes), sort=False).sum().T)


def _has_map(values: pd.Series) -> bool:
    return placed(tuple(values.index)) is not None


def _height_of_names(values: pd.Series) -> float:
    """Returns the inches that the electrodes' upright names need below the bars."""
    return max(0.45, 0.15 + 0.065 * max(len(str(name)) for name in values.index))


def _titled(title: str, height: float) -> Figure:
    title = label(title, int(10 * WIDTH))
    height += 0.12 + LINE_HEIGHT * n_lines([title])
    figure = Figure(figsize=(WIDTH, height))
    _text(figure, 0.06, height - 0.06, title, va="top", weight="bold", size=9)
    return figure


def _axes(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    """Adds axes at a position and size that are given in inches."""
    across, up = figure.get_size_inches()
    return figure.add_axes((left / across, bottom / up, width / across, height / up))


def _text(figure: Figure, left: float, bottom: float, text: str, size: float = 8, **style: Any) -> None:
    across, up = figure.get_size_inches()
    figure.text(left / across, bottom / up, text, size=size, **style)


def _colour_bar(image: Any, axes: Axes) -> None:
    bar = axes.figure.colorbar(image, cax=axes)
    bar.outline.set_visible(False)
    axes.locator_params(axis="y", nbins=4)
    axes.tick_params(labelsize=7, length=2, pad=1.5)
