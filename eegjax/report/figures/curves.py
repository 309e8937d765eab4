"""Draws a sweep's curves, and the differences along them and within backbones."""

from functools import partial

from eegjax.notes import Claim
from eegjax.report.blocks import Gallery, Plot
from eegjax.report.figures.canvas import Figure
from eegjax.report.figures.line_chart import Point, XAxis, line_chart
from eegjax.report.figures.scores import forest
from eegjax.report.metric_names import heading
from eegjax.report.topics.contrasts import Family
from eegjax.report.topics.curves import channel_key, curve_name, line_name, point_names, point_sizes, quantity, x_label
from eegjax.results.curves import WINDOW, Curve
from eegjax.results.metrics import METRICS
from eegjax.wording import number, points, series

UNCORRECTED = (
    "Intervals are not corrected for the number of comparisons and verdicts are, so an interval can miss zero without "
    "a clear difference."
)
_CURVE = (
    "Means over subjects with their 95% intervals, beside each subject's points. Lines are set slightly apart. "
    "Intervals hold the differences between subjects, so they can overlap where paired differences are clear."
)


def curve_gallery(curve: Curve, family: Family | None, metric: str) -> Gallery:
    """Shows a curve, and the differences along it if it has several lines."""
    plots, caption = [_curve_plot(curve, metric)], _CURVE + channel_key(curve)
    if family is None:
        return Gallery(plots, caption)
    return Gallery([*plots, _forest_plot(family, metric)], f"{caption} {UNCORRECTED}")


def module_gallery(family: Family, metric: str) -> Gallery:
    return Gallery([_forest_plot(family, metric)], f"Right of zero, the module helps. {UNCORRECTED}")


def _curve_plot(curve: Curve, metric: str) -> Plot:
    names = series(map(line_name, curve.lines))
    alt = f"{heading(metric, 'test')} against {quantity(curve).lower()}, for {names}."
    return Plot(curve_name(curve), alt, partial(_curve, curve, metric), pdf=True, claim=Claim.COMPARISON)


def _curve(curve: Curve, metric: str) -> Figure:
    categories = curve.measure == "category"
    lines = {
        line_name(line): [
            Point(curve.values.index(value) if categories else curve.sizes[run], run.shown, run.record)
            for value, run in line.runs.items()
        ]
        for line in curve.lines
    }
    ticks: dict[float, str] = dict(enumerate(point_names(curve).values()))
    if not categories:
        spec = ".4g" if curve.key == WINDOW else ".0f"
        ticks = {size: number(size, spec) for size in sorted(curve.sizes.values())}
        if None in curve.values:
            ticks[point_sizes(curve)[None]] += " (all)"
    x_axis = XAxis(x_label(curve), ticks, categories)
    return line_chart(f"Score by {quantity(curve).lower()}", lines, x_axis, metric)


def _forest_plot(family: Family, metric: str) -> Plot:
    several = len({row.what for row in family.rows}) > 1
    contrasts = {f"{what}: {where}" if several else where: contrast for what, where, contrast in family.rows}
    differences = {name: contrast.difference for name, contrast in contrasts.items()}
    gaps = series(f"{name} {points(difference.mean)}" for name, difference in differences.items())
    alt = f"Forest plot of the differences in {METRICS[metric]} from {family.reference}, in points: {gaps}."
    title = f"Difference from {family.reference}" if several else f"{family.rows[0].what} minus {family.reference}"
    y_label = f"{family.headers[0]}: {family.headers[1].lower()}" if several else family.headers[1]
    per_subject = {name: each.by_subject[: len(each.run.shown.subjects)] for name, each in contrasts.items()}
    draw = partial(forest, differences, per_subject, title, metric, y_label)
    return Plot(family.name, alt, draw, pdf=True, claim=Claim.COMPARISON)
