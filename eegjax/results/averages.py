"""Averages members' scores over folds first, then over seeds, and last over subjects, which all weigh the same."""

import math

import pandas as pd


def by_subject_and_seed(table: pd.DataFrame, score: str) -> pd.DataFrame:
    """Returns the means over folds, with subjects in rows and seeds in columns. A cell is NaN if every fold failed."""
    means = table.groupby(["subject", "seed"])[score].mean().unstack()
    return means.reindex(index=table["subject"].unique(), columns=table["seed"].unique())


def by_subject(table: pd.DataFrame, score: str) -> pd.Series:
    return by_subject_and_seed(table, score).mean(axis=1)


def mean_and_std(table: pd.DataFrame, score: str) -> tuple[float, float]:
    """Returns the mean over subjects, and its sample deviation (ddof = 1) over seeds, which is NaN for one seed."""
    grid = by_subject_and_seed(table, score)
    # A subject missing from one seed would pass off the gap between subjects as noise between seeds.
    complete = grid.dropna(axis=1, how="all").dropna()
    return float(grid.mean(axis=1).mean()), math.nan if complete.empty else float(complete.mean().std(ddof=1))
