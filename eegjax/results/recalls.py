"""Computes the balanced accuracy where folds or subjects lack some of the classes.

It is the mean over classes of each class's recall. Averaging the folds' or subjects' own scores gives that only if all
of them have every class: with 4 patients and 16 controls, always saying "control" would score 80% and not 50%.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from eegjax.results.metrics import confusion

_SCORE = "balanced_accuracy"


def class_recalls(
    labels: Int[np.ndarray, " trial"], probabilities: Float[np.ndarray, "trial class"]
) -> Float[np.ndarray, " class"]:
    """Returns each class's recall, and NaN for a class without trials."""
    counts = confusion(labels, probabilities)
    return counts.diagonal() / np.where(counts.any(1), counts.sum(1), np.nan)


def across_folds(table: pd.DataFrame, recalls: Sequence[np.ndarray], repeat: str | None) -> pd.DataFrame:
    """Gives all folds of a subject their common balanced accuracy, if one of them lacks a class that another has.

    `recalls` belong to the table's rows. `repeat` is the column that tells whole repetitions apart, such as the seed.
    """
    own, keys = _frame(table, recalls), [table[key] for key in ("subject", repeat) if key]
    pooled = own.groupby(keys).transform("mean")
    lacking = ((own.isna() & pooled.notna()).any(axis=1) & table[_SCORE].notna()).groupby(keys).transform("any")
    return table.assign(**{_SCORE: table[_SCORE].mask(lacking & table[_SCORE].notna(), pooled.mean(axis=1))})


def across_subjects(table: pd.DataFrame, recalls: Sequence[np.ndarray], repeat: str | None) -> pd.DataFrame:
    """Returns the table to average over subjects. If they differ in their classes, its balanced accuracy differs.

    It is then the score of all subjects, plus the subject's influence on that score: a jackknife's pseudo-value. These
    have the right mean and standard error, so intervals and paired tests can take them for the subjects' scores.
    """
    repeats = table[repeat] if repeat else pd.Series(0, table.index)
    own = _frame(table, recalls).groupby([repeats, table["subject"]]).transform("mean")
    scored = own.notna().any(axis=1)
    if own[scored].dropna(axis=1, how="all").notna().all(axis=None):
        return table
    terms = table[_SCORE].copy()
    for _, rows in own[scored].groupby(repeats):
        subjects = rows[~table["subject"][rows.index].duplicated()]
        influence = ((rows - subjects.mean()) * len(subjects) / subjects.count()).sum(axis=1)
        terms[rows.index] = subjects.mean().mean() + influence / subjects.mean().count()
    return table.assign(**{_SCORE: terms.where(table[_SCORE].notna())})


def _frame(table: pd.DataFrame, recalls: Sequence[np.ndarray]) -> pd.DataFrame:
    return pd.DataFrame(list(recalls), table.index, dtype=float).where(table[_SCORE].notna(), axis=0)
