"""Draws a permutation test: the scores with shuffled labels, and the one with the true labels."""

import numpy as np

from eegjax.report.figures import canvas, marks
from eegjax.report.figures.canvas import INK, LIGHT, RED, Figure
from eegjax.report.metric_names import axis_label
from eegjax.report.topics.run import stated_p
from eegjax.results.permutation import PermutationTest
from eegjax.wording import count

_MOST_BINS = 20


def null_distribution(test: PermutationTest, title: str, metric: str, chance_level: float) -> Figure:
    """Draws a histogram of the mean over subjects.

    A permutation in which a member diverged has no mean, and counts against the score.
    """
    null, observed = test.null.mean(skipna=False).dropna().to_numpy(float), test.observed.mean()
    diverged = len(test.null.columns) - len(null)
    shuffled = "Shuffled labels" + (f" ({diverged} more diverged)" if diverged else "")
    names = [shuffled, f"True labels, {stated_p(test.p)}", marks.CHANCE_LEVEL]
    figure, axes = canvas.panel(title, 1.3, bottom=canvas.X_AXIS_HEIGHT + canvas.legend_height(names))
    low, high = marks.score_limits([*null, observed, chance_level])
    # Bars have a least width, so that a narrow distribution far from the score stays visible.
    width = max(100 * np.ptp(null) / _MOST_BINS if len(null) else 0, (high - low) / 60)
    edges = 100 * null.min(initial=observed) + width * (np.arange(int((high - low) / width) + 3) - 0.5)
    heights = np.histogram(100 * null, edges)[0]
    handles = [
        axes.stairs(heights, edges, fill=True, facecolor=LIGHT, edgecolor=INK, linewidth=0.5),
        axes.axvline(100 * observed, color=RED, linewidth=1.5),
        axes.axvline(100 * chance_level, **marks.CHANCE_STYLE),
    ]
    whose = f", mean of {count(len(test.observed), 'subject')}" if len(test.observed) > 1 else ""
    axes.set(xlabel=axis_label(metric) + whose, xlim=(low - width, high + width), ylim=(0, 1.05 * max(*heights, 1)))
    canvas.label_y(axes, "Number of permutations")
    axes.xaxis.set_major_locator(marks.few_ticks())
    axes.yaxis.set_major_locator(marks.few_ticks(4, integer=True))
    canvas.add_legend(figure, handles, names)
    return figure
