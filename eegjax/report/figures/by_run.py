"""Shows the score of each session and run."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist

from eegjax.data.names import natural
from eegjax.report.blocks import Block, Column, Gallery, Plot, Table
from eegjax.report.figures import canvas, marks
from eegjax.report.figures.canvas import INK, Figure
from eegjax.report.metric_names import axis_label, heading
from eegjax.report.topics.run import SUBJECT, chance_levels
from eegjax.results.record import Record
from eegjax.wording import percent

_MOST_NAMED, _MOST_TICKS = 12, 12


def by_run_blocks(record: Record, rows: Sequence[Mapping[str, Any]]) -> list[Block]:
    """Returns a figure and a table of what `scores_by_run` gives."""
    if (data := pd.DataFrame(rows)).empty or data["score"].isna().all():
        return []
    tags = [tag for tag in ("session", "run") if data[tag].any()]
    names = data[tags].agg(" / ".join, axis=1)
    if names.nunique() > 2 * data.groupby("subject").size().max() or names.str.len().max() > 16:
        names, tags = (data.groupby("subject").cumcount() + 1).astype(str), [*tags[:-1], f"{tags[-1]}, in their order"]
    grid = data.assign(name=names).set_index(["subject", "name"])["score"].astype(float).unstack(sort=False)
    x_label, chance = " / ".join(tags).capitalize(), chance_levels(record).mean()
    draw = partial(
        subject_lines, "Score by session and run", grid[sorted(grid, key=natural)], x_label, record.metric, chance
    )
    columns = [
        SUBJECT,
        Column("Session", lambda row: row["session"], numeric=False),
        Column("Run", lambda row: row["run"], numeric=False),
        Column("Test trials", lambda row: str(row["n_test"])),
        Column(f"{heading(record.metric)} (%)", lambda row: percent(row["score"])),
    ]
    caption = "A steady rise may be learning, and a fall fatigue. A single run has few trials, so its score is noisy."
    return [
        Gallery([Plot("runs", "Each subject's test score by session and run.", draw)], caption),
        Table("runs", "The score of each session and run, as the mean over seeds.", data, columns, folded=True),
    ]


def subject_lines(title: str, scores: pd.DataFrame, x_label: str, metric: str, chance: float) -> Figure:
    """Draws a line for each subject's row of scores, or their mean over faint lines if there are many.

    The columns are numbers or names.
    """
    named, is_numeric = len(scores) <= _MOST_NAMED, scores.columns.dtype.kind == "f"
    names = [*(map(str, scores.index) if named else ["Mean"]), marks.CHANCE_LEVEL]
    x, step = (
        scores.columns.to_numpy(float) if is_numeric else np.arange(scores.shape[1]),
        -(-scores.shape[1] // _MOST_TICKS),
    )
    ticks = [] if is_numeric else [canvas.label(name) for name in scores.columns[::step]]
    upright = bool(ticks) and canvas.text_width(ticks) * len(ticks) > 2.5
    bottom = canvas.X_AXIS_HEIGHT + canvas.legend_height(names) + (canvas.text_width(ticks) - 0.1 if upright else 0)
    figure, axes = canvas.panel(title, 1.6, bottom=bottom)
    handles: list[Artist] = []
    if not named:
        axes.plot(x, 100 * scores.to_numpy().T, color=canvas.LIGHT, linewidth=0.5)
    for index, row in enumerate(scores.to_numpy() if named else [scores.mean().to_numpy()]):
        handles += axes.plot(x, 100 * row, markersize=2.5, **marks.series_style(index))
    handles.append(axes.axhline(100 * chance, **marks.CHANCE_STYLE))
    if not is_numeric:
        axes.set_xticks(x[::step], ticks, rotation=90 if upright else 0)
    elif x[0] < 0:
        axes.axvline(0, color=INK, linewidth=0.6)
    axes.set(xlabel=x_label, ylim=marks.score_limits([*scores.to_numpy().ravel(), chance, 1]))
    canvas.label_y(axes, axis_label(metric))
    axes.grid(axis="y")
    canvas.add_legend(figure, handles, names)
    return figure
