"""This module draws a value per electrode on the scalp with MNE, or as bars where a map would mislead."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eegjax.data.positions import electrode_positions
from eegjax.errors import UserError
from eegjax.report.figures import canvas
from eegjax.report.figures.canvas import BLUE, GREY
from eegjax.wording import printable

#: Between fewer electrodes, a map is nearly all interpolation.
_FEWEST_FOR_A_MAP = 6
_MOST_NAMED, _INCHES_FOR_NAMES = 24, 2
#: This is the head's centre and radius in metres. The 10-05 positions lie further forward than MNE's default head.
_HEAD = (0.0, 0.016, 0.0, 0.1)


def scalp_map(values: pd.Series, title: str = "", axes: Axes | None = None) -> Figure:
    """Draws a Series that is indexed by electrode, with its colour bar, and returns the figure.

    It draws bars unless at least six electrodes, and at least half of all, have 10-05 names.
    """
    if not isinstance(values, pd.Series) or values.empty or not values.index.is_unique:
        raise UserError("scalp_map takes a Series with one value per electrode, such as spatial_filters(...).iloc[0].")
    if not pd.api.types.is_numeric_dtype(values) or not np.isfinite(values).all():
        raise UserError("scalp_map was given values that are not finite numbers. Leave those electrodes out.")
    values = values.rename(index=str)
    axes = axes or canvas.Figure(figsize=(4, 3.2), layout="constrained").add_subplot()
    figure = axes.get_figure(root=True)
    assert figure is not None
    if placed(tuple(values.index)) is None:
        draw_bars(axes, values)
    else:
        image = draw_map(axes, values, own_limits(values), detailed=True)
        figure.colorbar(image, cax=axes.inset_axes((1.06, 0.15, 0.05, 0.7)))
    axes.set_title(printable(title), parse_math=False, fontsize="medium")
    return figure


@lru_cache(maxsize=8)
def placed(electrodes: tuple[str, ...]) -> Any:
    """Returns MNE's Info for the electrodes with known positions, or None if they are too few or two coincide."""
    info = electrode_positions(electrodes)
    if info is None or len(info.ch_names) < max(_FEWEST_FOR_A_MAP, len(electrodes) / 2):
        return None
    positions = np.array([channel["loc"][:3] for channel in info["chs"]])
    return info if len(np.unique(positions.round(4), axis=0)) == len(positions) else None  # T3 and T7 are one place


def own_limits(values: pd.Series) -> tuple[float, float]:
    """Returns the limits of a colour scale for these values. It is centred on zero if any value is negative."""
    largest, least = float(values.abs().max()), float(values.min())
    return -largest if least < 0 else least if least < largest else 0.0, largest


def draw_map(axes: Axes, values: pd.Series, limits: tuple[float, float], detailed: bool = False) -> Any:
    """Draws a scalp map over the area that the electrodes cover. Returns the image, for a colour bar."""
    from mne.viz import plot_topomap

    info = placed(tuple(values.index))
    named = len(info.ch_names) <= _MOST_NAMED and axes.bbox.width >= _INCHES_FOR_NAMES * axes.figure.dpi
    image, _ = plot_topomap(
        values[info.ch_names].to_numpy(float),
        info,
        axes=axes,
        show=False,
        vlim=limits if limits[1] > limits[0] else (0, 1),
        cmap="RdBu_r" if limits[0] < 0 else "Reds",
        sphere=_HEAD,
        contours=0,
        extrapolate="local",
        res=96 if detailed else 32,
        sensors=detailed,
        names=info.ch_names if named else None,
    )
    for text in axes.texts:
        text.set(fontsize=5.5, parse_math=False, bbox={"boxstyle": "round,pad=0.1", "fc": "#ffffffb0", "lw": 0})
    return image


def draw_bars(axes: Axes, values: pd.Series) -> None:
    """Draws a bar for each electrode."""
    axes.bar(range(len(values)), values, color=BLUE)
    axes.axhline(0, color=GREY, linewidth=0.8)
    name_ticks(axes, list(values.index))


def name_ticks(axes: Axes, names: list[Any], most: int = 32) -> None:
    """Labels the x axis with at most `most` of the names, upright if they are long."""
    step = -(-len(names) // most)
    shown = [printable(name) for name in names[::step]]
    upright = sum(map(len, shown)) > 24
    style: dict[str, Any] = {"rotation": 90, "fontsize": 7} if upright else {}
    axes.set_xticks(range(0, len(names), step), shown, parse_math=False, **style)
