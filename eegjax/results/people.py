"""Scores a study of people, in which each person has one class and gets one decision.

Cross-validation makes the decisions depend on each other, since everyone trains the models that test the others. Every
variance here allows for that as the significance thresholds do.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from eegjax.data.names import control_class
from eegjax.results.chance import shared_variance
from eegjax.results.intervals import Estimate
from eegjax.results.metrics import ALPHA, score, scores

_Z = NormalDist().inv_cdf(1 - ALPHA / 2)


@dataclass(frozen=True, eq=False)
class People:
    """Holds each person's class, and the probabilities that decide it."""

    subjects: list[str]
    labels: Int[np.ndarray, " person"]
    probabilities: Float[np.ndarray, "person class"]
    classes: Sequence[str]
    cross_validated: bool

    def among(self, subjects: Sequence[str]) -> "People":
        rows = pd.Index(self.subjects).get_indexer(subjects)
        return replace(self, subjects=list(subjects), labels=self.labels[rows], probabilities=self.probabilities[rows])

    @property
    def table(self) -> pd.DataFrame:
        names = np.array(self.classes, object)
        decided = {"label": names[self.labels], "predicted": names[self.probabilities.argmax(1)]}
        chances = {f"p_{name}": own for name, own in zip(self.classes, self.probabilities.T, strict=True)}
        return pd.DataFrame({"subject": self.subjects, **decided, **chances})

    @cached_property
    def scores(self) -> dict[str, float]:
        return scores(self.labels, self.probabilities)

    @property
    def positive(self) -> int:
        """Sensitivity refers to this one of two classes: the second, unless that is named as the controls."""
        return int(control_class(self.classes) != self.classes[1])

    @property
    def recalls(self) -> dict[str, int]:
        """Returns the classes by the names of their recalls."""
        if len(self.classes) == 2:
            return {"sensitivity": self.positive, "specificity": 1 - self.positive}
        return {f"recall_{name}": label for label, name in enumerate(self.classes)}

    def summary(self) -> dict[str, Any]:
        """Returns the scores with their 95% intervals, and the p value."""
        found: dict[str, Any] = {"n": len(self.subjects), "p": self.p}
        for name in ("balanced_accuracy", "roc_auc", *self.recalls):
            found[name], *found[f"{name}_interval"] = self.estimate(name)
        return found | ({"positive": self.classes[self.positive]} if len(self.classes) == 2 else {})

    def estimate(self, name: str) -> Estimate:
        """Returns a metric or one of the `recalls` with its 95% interval.

        These are score intervals, which stay wide for a perfect result: Wilson's for a share, joined over the classes
        as by Zou and Donner (Stat. Med. 2008), and Newcombe's for an area (Stat. Med. 2006).
        """
        inflation = shared_variance(name, self.cross_validated)
        if name == "roc_auc":
            areas = [_area(self._placements(own, label)[own].mean(), own, inflation) for label, own in self._sides]
            return Estimate(*np.mean(areas, axis=0).tolist()) if areas else Estimate(*[math.nan] * 3)
        if name == "balanced_accuracy":
            means, *ends = np.transpose([_share(self._right[self.labels == c], inflation) for c in set(self.labels)])
            below, above = (math.hypot(*(end - means)) / len(means) for end in ends)
            return Estimate(self.scores[name], self.scores[name] - below, self.scores[name] + above)
        if name in self.recalls:
            return _share(self._right[self.labels == self.recalls[name]], inflation)
        found = np.array(_share(self._right, inflation))
        return Estimate(*(found if name == "accuracy" else self._as_kappa(found)).tolist())

    @cached_property
    def p(self) -> float:
        """Tests one-sidedly whether the ROC-AUC is above chance. For two classes, this is Mann and Whitney's test."""
        from scipy.stats import rankdata

        if not self._sides:
            return math.nan
        # The area is a sum of one cell per person, in the column of that person's class. Over all shuffles of the
        # classes, its variance is that of the doubly centred cells (Hoeffding, Ann. Math. Stat. 1951).
        cells, n = np.zeros(self.probabilities.shape), len(self.labels)
        for label, own in self._sides:
            cells[:, label] = (rankdata(self.probabilities[:, label]) - (n + 1) / 2) / own.sum() / (~own).sum()
        shares = np.bincount(self.labels, minlength=len(self.classes)) / n
        variance = n / (n - 1) * ((cells - (cells @ shares)[:, None]) ** 2 @ shares).sum() / len(self._sides) ** 2
        half_step = np.mean([0.5 / own.sum() / (~own).sum() for _, own in self._sides]) / len(self._sides)
        deviation = math.sqrt(variance * shared_variance("roc_auc", self.cross_validated))
        return (
            NormalDist().cdf((0.5 + half_step - score("roc_auc", self.labels, self.probabilities)) / deviation)
            if deviation > 1e-9
            else 1.0
        )

    def terms(self, metric: str) -> pd.Series:
        """Returns each person's part in the score, as terms whose mean is the score.

        Two models' terms differ by what swapping their answers for that person would change. So a paired test may take
        them for the subjects' scores, even where a class has few people, who all change together.
        """
        n = len(self.labels)
        if metric == "roc_auc":
            sides = [self._placements(own, c) / np.where(own, own.mean(), (~own).mean()) for c, own in self._sides]
            parts = np.mean(sides, axis=0) if sides else np.zeros(n)
        elif metric == "balanced_accuracy":
            parts = self._right * n / np.bincount(self.labels)[self.labels] / len(set(self.labels))
        else:
            parts = self._right.astype(float) if metric == "accuracy" else self._as_kappa(self._right)
        return pd.Series(parts - parts.mean() + self.scores[metric], self.subjects)

    @cached_property
    def _right(self) -> Bool[np.ndarray, " person"]:
        return self.probabilities.argmax(1) == self.labels

    @cached_property
    def _sides(self) -> list[tuple[int, Bool[np.ndarray, " person"]]]:
        """Lists the classes whose areas against the rest make up the ROC-AUC, each with a mark on its people."""
        present = np.unique(self.labels).tolist()
        judged = [] if len(present) < 2 else [1] if len(self.classes) == 2 else present
        return [(label, self.labels == label) for label in judged]

    def _placements(self, own: Bool[np.ndarray, " person"], label: int) -> Float[np.ndarray, " person"]:
        """Returns for each person the share of the other side that is ranked rightly against them."""
        from scipy.stats import rankdata

        values, placements = self.probabilities[:, label], np.empty(len(own))
        for side, sign in ((own, 1), (~own, -1)):
            placements[side] = (rankdata(sign * values)[side] - rankdata(sign * values[side])) / (~side).sum()
        return placements

    def _as_kappa(self, accuracy: np.ndarray) -> np.ndarray:
        by_chance = np.mean(np.bincount(self.labels, minlength=len(self.classes))[self.probabilities.argmax(1)])
        return (accuracy - by_chance / len(self.labels)) / (1 - by_chance / len(self.labels) or math.nan)


def _share(right: Bool[np.ndarray, " person"], inflation: float) -> Estimate:
    if not len(right):
        return Estimate(*[math.nan] * 3)
    return _score_interval(float(right.mean()), lambda share: inflation * share * (1 - share) / len(right))


def _area(found: float, own: Bool[np.ndarray, " person"], inflation: float) -> Estimate:
    def variance(area: float) -> float:
        pairs = 1 + (len(own) / 2 - 1) * ((1 - area) / (2 - area) + area / (1 + area))
        return inflation * area * (1 - area) * pairs / own.sum() / (~own).sum()

    return _score_interval(float(found), variance)


def _score_interval(found: float, variance: Callable[[float], float]) -> Estimate:
    """Bounds the true values, between 0 and 1, from which the found one lies within 1.96 of their deviations."""
    from scipy.optimize import brentq

    def excess(true: float) -> float:
        return (true - found) ** 2 - _Z**2 * variance(true)

    inside = min(max(found, 1e-9), 1 - 1e-9)
    low, high = (end if excess(end) < 1e-15 else brentq(excess, inside, end) for end in (0.0, 1.0))
    return Estimate(found, low, high)
