"""This module lists the figures that the analysis page shows for a subject, with their captions."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from eegjax.analysis import maps, plots
from eegjax.analysis.answer import outstanding
from eegjax.analysis.around_cue import describe
from eegjax.analysis.findings import MOST_CLASSES, Findings
from eegjax.analysis.inputs import MEMBER, electrodes
from eegjax.analysis.scalp import placed
from eegjax.report.figures.canvas import Figure
from eegjax.wording import number

#: Each figure is the start of its file's name, its title, and a function that draws it when given the full title.
Figures = Iterator[tuple[str, str, Callable[[str], Figure]]]

_MOST_BLOCKS = 6
_SPAN = "Lines are means over members, and bands span them."


def importance(frame: pd.DataFrame, unit: list[str]) -> Figures:
    """Yields the figures of importance by electrode, time and band. Each dot in them is one `unit`."""
    if frame.empty:
        return
    for by, rows in frame.groupby("by", sort=False):
        title, parts = f"Importance by {by}", tuple(rows["part"].unique())
        on_scalp = by == "electrode" and placed(parts) is not None
        if on_scalp:
            means = {
                str(m): own.groupby("part", sort=False)["importance"].mean()
                for m, own in rows.groupby("method", sort=False)
            }
            yield "importance-scalp", "Importance on the scalp", partial(maps.map_grid, rows={"": means})
        if len(parts) > 24:
            largest = rows.groupby("part")["importance"].mean().nlargest(24).index
            rows, title = rows[rows["part"].isin(largest)], "The 24 most important electrodes"
        yield f"importance-{by}", title, partial(plots.importance_bars, importance=rows, unit=unit)


def member_importance(found: Findings) -> Figures:
    return importance(found.importance, MEMBER)


def data(found: Findings) -> Figures:
    shown = describe(found.cued.trials, list(outstanding(found, "electrode").index))
    before = " to ".join(number(round(end, 2), "zg") for end in shown.baseline) + " s"
    seconds = "Seconds into the window" if found.slides else "Seconds since the cue"
    yield "spectrum", "Spectrum", partial(plots.by_channel, frame=shown.spectra, x_label="Hz", y_label="dB")
    for index, (band, frame) in enumerate(
        shown.changes.groupby(level="band", sort=False) if len(shown.changes) else ()
    ):
        draw = partial(plots.by_channel, frame=frame.droplevel("band"), x_label=seconds, y_label="%")
        yield f"erd-{index}", f"ERD/ERS at {band} against {before}", draw
    yield "evoked", "Evoked potential", partial(plots.by_channel, frame=shown.evoked, x_label=seconds, y_label="µV")


def patterns(found: Findings) -> Figures:
    if found.decision_patterns.empty:
        return
    means = found.decision_patterns.groupby(level=["class", "signal"], sort=False).mean()
    means, classes = means.T.groupby(electrodes(found.decoder), sort=False).mean().T, found.decoder.classes
    for index, name in enumerate(classes[1:] if len(classes) == 2 else classes[:MOST_CLASSES]):
        limit = max(float(means.abs().max().max()), 1e-3)
        yield (
            f"pattern-{index}",
            f"What goes with deciding {name}",
            partial(maps.map_row, rows=means.xs(name), limit=limit),
        )


def temporal(found: Findings) -> Figures:
    if found.responses.empty:
        return
    power = found.responses**2
    relative = power.div(power.mean(axis=1), axis=0).groupby(level=["layer", *MEMBER], sort=False).mean()
    lines = {str(layer): 10 * np.log10(rows) for layer, rows in relative.groupby(level="layer", sort=False)}
    yield "temporal-mean", "Mean response", partial(plots.curves, lines=lines, x_label="Hz", y_label="dB")
    yield "temporal-all", "Each filter's response", partial(plots.response_map, responses=found.responses)


def spatial(found: Findings) -> Figures:
    if found.weights.empty:
        return
    kinds, names = {"Weights": found.weights, "Patterns": found.patterns}, electrodes(found.decoder)
    overall = {kind: maps.mean_and_deviation(maps.strength(frame, names)) for kind, frame in kinds.items()}
    yield "spatial-all", "All spatial filters", partial(maps.map_grid, rows=overall)

    _, seed, _, layer, _ = found.weights.index[0]
    first = {kind: frame.xs((seed, layer, 0), level=("seed", "layer", "filter")) for kind, frame in kinds.items()}
    first["Weights"] = first["Weights"].div(np.linalg.norm(first["Weights"], axis=1).clip(1e-12), axis=0)
    rows = {kind: maps.mean_and_deviation(frame) for kind, frame in first.items()}
    if len(first["Weights"]) == 1:
        rows = {"": {kind: frame.iloc[0] for kind, frame in first.items()}}
    yield "spatial-first", f"The first spatial filter of seed {seed}", partial(maps.map_grid, rows=rows)


def gates(found: Findings) -> Figures:
    members, classes = found.decoder.members[:_MOST_BLOCKS], found.decoder.classes
    folded = len({member.fold for member in found.decoder.members}) > 1
    names = [f"seed {member.seed}" + (f", fold {member.fold}" if folded else "") for member in members]
    for (kind, name), values in found.activity.items():
        if kind == "gates":
            yield (
                f"gate-{name}",
                name,
                partial(plots.gate_map, gates=values[: len(names)], members=names, classes=classes),
            )
        elif kind == "scores":
            for index, label in enumerate(classes[:MOST_CLASSES]):
                yield f"scores-{index}-{name}", f"{name} for {label}", partial(plots.score_map, scores=values[:, index])


def courses(found: Findings) -> Figures:
    for (kind, name), values in found.activity.items():
        if kind in ("courses", "layers"):
            lines = {label: pd.DataFrame(values[:, index]) for index, label in enumerate(found.decoder.classes)}
            quantity = "Mean gate" if kind == "courses" else "Root mean square"
            yield (
                f"course-{name}",
                name,
                partial(plots.curves, lines=lines, x_label="Time step of this layer", y_label=quantity),
            )


def kam(found: Findings) -> Figures:
    if found.alphas.empty:
        return
    table = 100 * found.alpha_accuracy.pivot(index=MEMBER, columns="alpha")
    by_class = {name: f"accuracy_{name}" for name in found.decoder.classes}
    lines = {name: table[key] for name, key in (by_class | {"all trials": "accuracy"}).items() if key in table}
    draw = partial(plots.curves, lines=lines, x_label="α", y_label="Accuracy (%)", marks=list(found.alphas["alpha"]))
    yield "alpha-accuracy", "Accuracy as α varies", draw
    yield "alpha-gradients", "∂logit/∂α as α varies", partial(plots.gradient_spread, gradients=found.alpha_gradients)
    yield (
        "alpha-histogram",
        "∂logit/∂α at the learned α",
        partial(plots.gradient_histogram, gradients=found.learned_gradients),
    )


def transitions(found: Findings) -> Figures:
    if not found.transitions.empty:
        yield "transitions", "Prediction transitions", partial(plots.transition_curves, transitions=found.transitions)


def power(found: Findings) -> Figures:
    if found.power.empty:
        return
    usual = found.power.groupby(level="band").transform("mean")
    change = 10 * np.log10((found.power / usual).fillna(1).clip(lower=1e-6))
    limit = max(float(change.abs().max().max()), 1e-3)
    for index, name in enumerate(found.decoder.classes[:MOST_CLASSES]):
        if name in change.index.unique("class"):
            yield (
                f"power-{index}",
                f"Band power for {name}",
                partial(maps.power_grid, change=change.xs(name), limit=limit),
            )


#: Maps each section's title to the function that yields a subject's figures, and to their caption.
SECTIONS: dict[str, tuple[Callable[[Findings], Figures], str]] = {
    "What the data shows": (
        data,
        "Each class's mean, without any model, at the electrodes that matter most or else over the motor cortex. "
        "ERD/ERS is the fall or rise of a rhythm's power against the baseline.",
    ),
    "Patterns": (
        patterns,
        "The correlation over test trials between the model's log-odds and each electrode's power or slow potential. "
        "Where it is negative, less of that signal speaks for the class.",
    ),
    "Importance": (
        member_importance,
        "The log-odds for the true class that a part carries, against a trial of another class: by swapping that part "
        "(occlusion), and by integrated gradients. Bars are means, and a dot is one member.",
    ),
    "Spatial filters": (
        spatial,
        "Weights say how channels are mixed, also to cancel noise. Patterns (Haufe et al. 2014) say where the signal "
        "that a filter passes lies, whether or not it tells the classes apart. All filters: the root mean square of "
        "filters of length one, with mean and deviation over members. The first filter: with its sign, and with mean "
        "and deviation over folds, which start from the same weights.",
    ),
    "Temporal filters": (
        temporal,
        "Left: the filters' mean power response, each relative to its own average. Right: every filter's gain "
        "relative to its peak. Where preprocessing has removed the signal, training has not shaped them.",
    ),
    "Gates": (
        gates,
        f"Means over each class's trials. Gates have a block for each of the first {_MOST_BLOCKS} members, since units "
        "have no common order across seeds. Attention scores are averaged over heads and members.",
    ),
    "Activity over time": (courses, f"Over each class's trials and all maps. {_SPAN}"),
    "KAM's α": (
        kam,
        f"All else is frozen. {_SPAN} Ticks on the axis mark the learned values. The bars of ∂logit/∂α hold the middle "
        "half and the middle 90% of all trials and members.",
    ),
    "Transitions": (
        transitions,
        "A typical trial of one class is blended linearly into one of another. With three classes, a line is one "
        "member's path through the triangle of probabilities; otherwise it is their mean, in a band that spans them.",
    ),
    "Band power": (
        power,
        "The trials themselves, without the model: each electrode's power by band and by time into the window, against "
        "its mean in that band over all times and classes.",
    ),
}
