"""Draws the figures of a replay."""

from typing import Any

import numpy as np
import pandas as pd

from eegjax.decoding.streaming.decisions import Replay
from eegjax.report.figures import canvas, marks
from eegjax.report.figures.canvas import BLUE, GREY, INK, RED, Figure
from eegjax.report.metric_names import axis_label
from eegjax.results.activations import RIGHT, WRONG, Activations

_TRAINED: marks.Style = {"color": GREY, "linewidth": 0.8}


def strip(replay: Replay, threshold: float, start: float, stop: float) -> Figure:
    """Draws the probabilities between two times. A cue has its class's marker, and its task is shaded."""
    names = [*replay.classes, f"Threshold {threshold:g}", "Fault"]
    bottom = canvas.X_AXIS_HEIGHT + canvas.legend_height(names)
    figure, axes = canvas.panel(f"From {start:g} to {stop:g} s", 1.2, bottom=bottom, width=3 * canvas.COLUMN)
    shown = (replay.times >= start - replay.step) & (replay.times <= stop + replay.step)
    times, probabilities = replay.times[shown], replay.probabilities[shown]
    sound = np.isfinite(probabilities[:, 0])
    alone = sound & ~np.r_[False, sound[:-1]] & ~np.r_[sound[1:], False]
    handles: list[Any] = []
    for label, own in enumerate(probabilities.T):
        style = marks.series_style(label)
        handles += axes.plot(times, own, markevery=np.flatnonzero(alone).tolist(), **style)
        cues = [cue for cue in replay.cues if cue.label == label and cue.end > start and cue.time < stop]
        spans = [(cue.time, cue.end - cue.time) for cue in cues]
        axes.broken_barh(spans, (0, 1.14), color=style["color"], alpha=0.13, linewidth=0)
        style["linestyle"] = ""
        axes.plot([cue.time for cue in cues], np.full(len(cues), 1.08), **style)
    handles.append(axes.axhline(threshold, **marks.CHANCE_STYLE))
    handles += axes.plot(times, np.where(sound, np.nan, -0.05), color=INK, linewidth=2, solid_capstyle="projecting")
    axes.set(xlabel="Time (s); the marks on top are cues", xlim=(start, stop), ylim=(-0.1, 1.14), yticks=[0, 0.5, 1])
    canvas.label_y(axes, "Probability")
    canvas.add_legend(figure, handles, names)
    return figure


def score_against_lag(curve: pd.DataFrame, metric: str, trained_lag: float) -> Figure:
    names = ["Latest decision", "End of the training's window", marks.CHANCE_LEVEL, marks.THRESHOLD]
    bottom = canvas.X_AXIS_HEIGHT + canvas.legend_height(names)
    figure, axes = canvas.panel("Score against time since the cue", 1.5, bottom=bottom)
    levels = {"chance_level": marks.CHANCE_STYLE, "chance_threshold": marks.THRESHOLD_STYLE}
    spread = curve["lag"].to_numpy()[:, None] + ([-0.5, 0.5] if len(curve) == 1 else [0])  # one point is no line
    handles = [
        *axes.plot(curve["lag"], 100 * curve[metric], color=BLUE, marker="o", markersize=2),
        axes.axvline(trained_lag, **_TRAINED),
        *(axes.plot(spread.ravel(), 100 * curve[key].repeat(spread.shape[1]), **s)[0] for key, s in levels.items()),
    ]
    axes.set(xlabel="Time from the cue to the decision (s)")
    canvas.label_y(axes, axis_label(metric, ""))
    canvas.add_legend(figure, handles, names)
    return figure


def time_to_decide(found: Activations, threshold: float, longest: float) -> Figure:
    """Draws the share of the cues whose first activation has come by each time."""
    names = ["First activation right", "First activation wrong"]
    bottom = canvas.X_AXIS_HEIGHT + canvas.legend_height(names)
    figure, axes = canvas.panel(f"Time to decide, at a threshold of {threshold:g}", 1.5, bottom=bottom)
    handles: list[Any] = []
    for outcome, colour, dashes in ((RIGHT, BLUE, "-"), (WRONG, RED, "--")):
        seconds = np.sort(found.cues["seconds"][found.cues["outcome"] == outcome].to_numpy(float))
        shares = 100 * np.r_[np.arange(len(seconds) + 1), len(seconds)] / len(found.cues)
        handles += axes.step(np.r_[0, seconds, longest], shares, where="post", color=colour, linestyle=dashes)
    axes.set(xlabel="Time since the cue (s)", xlim=(0, longest), ylim=(-2, 102))
    canvas.label_y(axes, "Cues (%)")
    canvas.add_legend(figure, handles, names)
    return figure
