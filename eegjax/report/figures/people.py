"""Draws a study of people: its ROC curve, and each person's probability."""

from functools import partial

from eegjax.report.blocks import Gallery, Plot
from eegjax.report.figures import canvas, marks
from eegjax.report.figures.canvas import INK, Figure
from eegjax.results.people import People
from eegjax.wording import percent


def people_gallery(people: People, name: str, title: str) -> Gallery:
    """`name` ends the names of the files."""
    area, plots = percent(people.scores["roc_auc"]), []
    if len(set(people.labels)) > 1:
        alt = f"ROC curve of {title} over people, with an area of {area}%."
        plots.append(Plot(f"roc{name}", alt, partial(_roc, people, title), pdf=True, runs=[title]))
    alt = f"The probability that {title} gives each person, by their true class."
    plots.append(Plot(f"people{name}", alt, partial(_probabilities, people, title), pdf=True, runs=[title]))
    caption = (
        "The ROC curve shows the sensitivity and specificity that each threshold on the probability would give. "
        "In the other figure, each point is a person."
    )
    return Gallery(plots, caption)


def _roc(people: People, title: str) -> Figure:
    from sklearn.metrics import auc, roc_curve

    judged = [people.positive] if len(people.classes) == 2 else sorted(set(people.labels))
    curves = {label: roc_curve(people.labels == label, people.probabilities[:, label])[:2] for label in judged}
    names = [f"{people.classes[label]} (area {percent(auc(*curve))}%)" for label, curve in curves.items()]
    bottom = canvas.X_AXIS_HEIGHT + canvas.legend_height([*names, marks.CHANCE_LEVEL])
    figure, axes = canvas.panel(f"{title}: ROC curve over people", 2.1, left=0.7, bottom=bottom, right=0.55)
    handles = [
        axes.plot(100 * false, 100 * true, markersize=0, **marks.series_style(index))[0]
        for index, (false, true) in enumerate(curves.values())
    ]
    handles += axes.plot([0, 100], [0, 100], **marks.CHANCE_STYLE)
    axes.set(xlabel="100 − specificity (%)", ylabel="Sensitivity (%)", xlim=(-2, 102), ylim=(-2, 102))
    canvas.add_legend(figure, handles, [*names, marks.CHANCE_LEVEL])
    return figure


def _probabilities(people: People, title: str) -> Figure:
    """Draws the probability of the positive class, or of each person's own class if there are more than two."""
    two, names = len(people.classes) == 2, ["Decided rightly", "Decided wrongly"]
    bottom = canvas.X_AXIS_HEIGHT + canvas.legend_height(names)
    figure, axes = canvas.row_panel(
        f"{title}: each person", people.classes, 1.9 / len(people.classes), bottom, "True class"
    )
    shown = people.probabilities[range(len(people.labels)), people.positive if two else people.labels]
    rows, right = people.labels + 0.3 * marks.scatter(len(shown)), people.probabilities.argmax(1) == people.labels
    handles = [
        axes.plot(100 * shown[own], rows[own], marker, color=colour, markersize=3.5, alpha=0.8)[0]
        for own, marker, colour in ((right, "o", canvas.BLUE), (~right, "x", canvas.RED))
    ]
    if two:
        axes.axvline(50, color=INK, linewidth=0.6)
    axes.set(
        xlabel=canvas.fitted(f"Probability of {people.classes[people.positive] if two else 'the true class'} (%)", 2.4),
        xlim=(-3, 103),
    )
    canvas.add_legend(figure, handles, names)
    return figure
