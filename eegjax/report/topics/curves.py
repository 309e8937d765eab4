"""Names a curve, its lines and its points, and makes its table."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from eegjax.report.blocks import Column, Table
from eegjax.report.metric_names import heading
from eegjax.report.topics.run import chance_levels, model_name
from eegjax.results.curves import CALIBRATION, CHANNELS, TRAIN_TRIALS, WINDOW, Curve, Line
from eegjax.results.ranking import ATTENTION, MODEL
from eegjax.results.record import Record
from eegjax.wording import count, number, percent, span

_QUANTITIES = {
    TRAIN_TRIALS: "Training trials per class",
    CALIBRATION: "Calibration trials per class",
    WINDOW: "Window",
    CHANNELS: "Channels",
}
_WINDOW_AXES = {"length": "Window length (s)", "centre": "Window centre (s)", "category": "Window (s)"}
_MOST_NAMED_CHANNELS = 3


def curve_name(curve: Curve) -> str:
    """Returns the name of the curve's files."""
    return "curve-" + curve.key.rpartition(".")[2].replace("_", "-")


def quantity(curve: Curve) -> str:
    return _QUANTITIES[curve.key]


def x_label(curve: Curve) -> str:
    return _WINDOW_AXES[curve.measure] if curve.key == WINDOW else quantity(curve)


def settings_name(settings: Mapping[str, Any], records: Sequence[Record]) -> str:
    """Names some runs by their model and settings, as in `basenet + se, reduction = 4`.

    They have several models only if the model was chosen on validation.
    """
    models = sorted(set(map(model_name, records)))
    return ", ".join([" or ".join(models), *other_settings(settings)])


def other_settings(settings: Mapping[str, Any]) -> list[str]:
    """Spells out all settings but the model and its module. A key is cut to its last word if that is unambiguous."""
    words = Counter(["name", *(key.rpartition(".")[2] for key in settings)])
    short = {key: word if words[word := key.rpartition(".")[2]] == 1 else key for key in settings}
    return [f"{short[key]} = {_spelled(value)}" for key, value in settings.items() if key not in (MODEL, ATTENTION)]


def _spelled(value: Any) -> str:
    return f"({', '.join(map(_spelled, value))})" if isinstance(value, list | tuple) else str(value)


def line_name(line: Line) -> str:
    return settings_name(line.settings, [run.record for run in line.runs.values()])


def point_sizes(curve: Curve) -> dict[Any, float]:
    """Returns the size of the point at each value. If the lines differ in what they had, it is the largest."""
    runs = [(value, run) for line in curve.lines for value, run in line.runs.items()]
    return {value: max(curve.sizes[run] for own, run in runs if own == value) for value in curve.values}


def point_names(curve: Curve) -> dict[Any, str]:
    """Returns a distinct name for the point at each value."""
    if curve.key == CHANNELS:
        return _channel_names(curve)
    if curve.key == WINDOW:
        return {value: " to ".join(number(end, "g") for end in value) if value else "default" for value in curve.values}
    return {value: _trials_name(value, size) for value, size in point_sizes(curve).items()}


def _trials_name(asked: int | None, had: float) -> str:
    if asked is None:
        return f"{had:.0f} (all)"
    return str(asked) if round(had) == asked else f"{had:.0f} ({asked} asked)"


def _channel_names(curve: Curve) -> dict[Any, str]:
    sizes, names = point_sizes(curve), dict[Any, str]()
    for value, size in sizes.items():
        rivals = [other for other in sizes if other and sizes[other] == size]
        if value is None:
            names[value] = f"all {size:.0f}" if size else "all"
        elif len(value) <= _MOST_NAMED_CHANNELS:
            names[value] = ", ".join(value)
        elif len(rivals) == 1:
            names[value] = f"{size:.0f}"
        else:
            own = [name for name in value if sum(name in other for other in rivals) == 1]
            names[value] = f"{size:.0f} with {own[0]}" if own else f"{size:.0f} (set {rivals.index(value) + 1})"
    return names


def point_header(curve: Curve) -> str:
    return "Window (s)" if curve.key == WINDOW else quantity(curve)


def channel_key(curve: Curve) -> str:
    """Returns a sentence that spells out the sets of channels which are named only by their size, if there are any."""
    names = point_names(curve) if curve.key == CHANNELS else {}
    sets = [f"{name}: {', '.join(value)}" for value, name in names.items() if len(value or ()) > _MOST_NAMED_CHANNELS]
    return f" The sets are {'; '.join(sets)}." if sets else ""


def curve_table(curve: Curve, metric: str) -> Table:
    names = point_names(curve)
    data = pd.DataFrame(
        {
            "line": line_name(line),
            "point": names[value],
            "size": curve.sizes[run] if curve.key != WINDOW or curve.measure != "category" else None,
            **dict(zip((metric, "low", "high"), run.shown.estimate, strict=True)),
            "n_subjects": len(run.scores),
            "chance_level": chance_levels(run.record).mean(),
            "run": run.name,
        }
        for line in curve.lines
        for value, run in line.runs.items()
    )
    columns = [
        Column("Model", lambda row: row["line"], numeric=False),
        Column(point_header(curve), lambda row: row["point"], numeric=curve.measure == "trials"),
        Column(f"{heading(metric)} (%)", lambda row: percent(row[metric])),
        Column("95% CI", lambda row: span(row["low"], row["high"])),
        Column("Chance level (%)", lambda row: percent(row["chance_level"])),
    ]
    if data["n_subjects"].nunique() > 1:
        columns.append(Column("Subjects", lambda row: str(row["n_subjects"])))
    subjects = count(data["n_subjects"].max(), "subject") if data["n_subjects"].nunique() == 1 else "subjects"
    caption = f"{heading(metric, 'test')} over {subjects}, with its interval.{channel_key(curve)}"
    return Table(curve_name(curve), caption, data, columns)
