"""Compares like with like: each run with the one that has the same amount of data, or the same backbone.

A sweep's one baseline cannot serve for these. A run with more trials, or another backbone, differs from it anyway.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegjax.results.curves import Curve
from eegjax.results.ranking import ATTENTION, MODEL, RankedRun, Ranking, inflation_of
from eegjax.results.statistics import Difference, paired_differences


@dataclass(frozen=True, eq=False)
class Contrast:
    """A contrast is `run` minus `against`. Its p is corrected over all the contrasts that it comes with."""

    run: RankedRun
    against: RankedRun
    by_subject: pd.Series
    difference: Difference


def along(curve: Curve) -> list[Contrast]:
    """Compares each other line of a curve with the baseline's line, at every point that both have."""
    reference = curve.baseline.runs if curve.baseline else {}
    others = (line for line in curve.lines if line is not curve.baseline)
    return _tested((run, reference[value]) for line in others for value, run in line.runs.items() if value in reference)


def within_backbones(ranking: Ranking) -> list[Contrast]:
    """Compares each attention module with none, all else being equal. It takes several backbones to give any."""
    runs = [run for run in ranking.ranked if run.settings.keys() >= {MODEL, ATTENTION}]
    runs.sort(key=lambda run: (str(run.settings[ATTENTION]), run.name))
    bare = [run for run in runs if run.settings[ATTENTION] in (None, "none")]

    def alike(run: RankedRun, plain: RankedRun) -> bool:  # a module's own options are not among the plain run's
        keys = plain.settings.keys() - {ATTENTION, *ranking.choose}
        return all(run.settings.get(key) == plain.settings[key] for key in keys)

    pairs = {run: plain for run in runs if run not in bare for plain in bare if alike(run, plain)}
    return _tested(pairs.items()) if len({run.settings[MODEL] for run in pairs}) > 1 else []


def _tested(pairs: Iterable[tuple[RankedRun, RankedRun]]) -> list[Contrast]:
    paired = [(run, against, gaps) for run, against in pairs if len(gaps := run.minus(against).dropna())]
    inflation = inflation_of(run for run, _, _ in paired)
    differences = paired_differences({run.name: np.asarray(gaps) for run, _, gaps in paired}, inflation)
    return [Contrast(run, against, gaps, differences[run.name]) for run, against, gaps in paired]
