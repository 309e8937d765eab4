"""Finds a sweep's curves: its scores against training trials, calibration trials, window or channels."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from eegjax.results.ranking import RankedRun, Ranking, settings_key, telling
from eegjax.results.record import Record

CURVE_KEYS = TRAIN_TRIALS, CALIBRATION, WINDOW, CHANNELS = (
    "split.train_trials",
    "split.calibration",
    "data.window",
    "data.channels",
)
#: This says what a point's size measures. Categories have no true distances, and their size only orders them.
Measure = Literal["trials", "length", "centre", "category"]


@dataclass(frozen=True, eq=False)
class Line:
    """A line has the runs that differ in the curve's key alone, by its value and in order. `settings` name the line."""

    settings: dict[str, Any]
    runs: dict[Any, RankedRun]


@dataclass(frozen=True, eq=False)
class Curve:
    """A curve has lines of runs over the `values` of one `key`. The baseline's line, if there is one, comes first."""

    key: str
    measure: Measure
    values: list[Any]
    lines: list[Line]
    baseline: Line | None
    #: The size of each run's point, in trials per class, seconds or channels.
    sizes: dict[RankedRun, float]


def curves_of(ranking: Ranking) -> list[Curve]:
    """Returns a curve for each key along which some line has two points, unless that key was chosen on validation."""
    curves = (_curve(ranking, key) for key in CURVE_KEYS if key not in ranking.choose)
    return [curve for curve in curves if curve]


def _curve(ranking: Ranking, key: str) -> Curve | None:
    values = {run: _hashable(run.settings[key]) for run in ranking.ranked if key in run.settings}
    measure, free = _measure(key, list(values.values())), (key, *ranking.choose)
    sizes = {run: _size(key, measure, value, run.record) for run, value in values.items()}
    groups = defaultdict[str, dict[Any, RankedRun]](dict)
    for run in sorted(values, key=lambda run: run.name):  # the ranking's order would let scores choose among twins
        groups[settings_key(run.settings, without=free)].setdefault(values[run], run)
    if all(len(group) < 2 for group in groups.values()):
        return None

    def place(value: Any) -> tuple[Any, ...]:
        return max(sizes[run] for run in values if values[run] == value), value is None, value

    order, lines = sorted(set(values.values()), key=place), {}
    for name, group in groups.items():
        shared = {other: value for other, value in next(iter(group.values())).settings.items() if other not in free}
        lines[name] = Line(
            telling(shared, (run.settings for run in values)),
            {value: group[value] for value in order if value in group},
        )
    # The baseline itself may have failed, as the point with the least data is apt to.
    asked = [run.settings for run in ranking.absent if run.name == ranking.asked]
    asked += [run.settings for run in ranking.scored if run.name == ranking.asked]
    baseline = lines.get(settings_key(asked[0], without=free)) if asked else None
    ordered = sorted(lines.values(), key=lambda line: (line is not baseline, _natural(line.settings)))
    return Curve(key, measure, order, ordered, baseline, sizes)


def _measure(key: str, values: Sequence[Any]) -> Measure:
    if key in (TRAIN_TRIALS, CALIBRATION):
        return "trials"
    if key == WINDOW and None not in values:
        if len({start for start, _ in values}) == 1:
            return "length"
        if len({round(stop - start, 9) for start, stop in values}) == 1:
            return "centre"
    return "category"


def _size(key: str, measure: Measure, value: Any, record: Record) -> float:
    if key == TRAIN_TRIALS:
        return min(value or np.inf, _training_trials(record))
    if key == CHANNELS:
        return len(_electrodes(record) or value or ())
    if key == WINDOW and value is None:
        return np.inf
    if key == WINDOW:
        return value[1] - value[0] if measure == "length" else (value[0] + value[1]) / 2
    return value


def _training_trials(record: Record) -> float:
    """Returns the training trials per class, on average over members.

    The windows of one clip count as one trial, and the test clips tell how many windows a clip has.
    """
    windows = sum(len(member.clips) for member in record.members)
    clips = sum(len(np.unique(member.clips)) for member in record.members)
    return float(record.table["n_train"].mean() / len(record.classes) * clips / windows)


def _electrodes(record: Record) -> list[str]:
    """Lists the electrodes. They differ from the layout's channels if a filter bank made several channels of each."""
    layout = record.manifest.data.layout
    return layout.get("source", {}).get("electrodes") or layout["channels"]


def _hashable(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value


def _natural(settings: dict[str, Any]) -> list[tuple[float, str]]:
    """Sorts numbers by size, and a model without a module before those with one."""
    return [
        (value, "") if type(value) in (int, float) else (np.inf, "" if value == "none" else str(value))
        for value in settings.values()
    ]
