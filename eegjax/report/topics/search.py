"""Makes the tables of what a search tried, and of what it kept."""

import numpy as np
import pandas as pd

from eegjax.report.blocks import Column, Table
from eegjax.report.metric_names import heading
from eegjax.results.record import Record
from eegjax.wording import MISSING, number, percent, series


def choices_of(record: Record) -> pd.DataFrame:
    """Returns a row for each subject, fold and candidate.

    Its `share` is the candidate's part of the blend's weights, each multiplied by the spread of that candidate's votes.
    """
    search = record.summary.get("search") or {"choices": []}
    rows = [
        {"subject": own["subject"], "fold": own["fold"], "candidate": name, "score": score, "dropped": dropped}
        | {"share": weight * spread / (np.dot(own["weights"], own["spreads"]) or 1)}
        for own in search["choices"]
        for name, score, dropped, weight, spread in zip(
            search["candidates"], own["scores"], own["dropped"], own["weights"], own["spreads"], strict=True
        )
    ]
    return pd.DataFrame(rows, columns=["subject", "fold", "candidate", "score", "dropped", "share"]).astype(
        {"score": float}
    )


def inner_folds_of(record: Record) -> str:
    return series(dict.fromkeys(own["along"] for own in record.summary["search"]["choices"]))


def candidate_table(record: Record) -> Table | None:
    if (choices := choices_of(record)).empty:
        return None
    search, by_candidate = record.summary["search"], choices.assign(kept=choices["share"] > 0).groupby("candidate")
    data = by_candidate.agg({"score": "mean", "share": "mean", "kept": "sum", "dropped": "sum"})
    data = data.assign(description=pd.Series(search["candidates"])).loc[list(search["candidates"])].reset_index()
    n_choices = len(search["choices"])
    columns = [
        Column("Candidate", lambda row: row["candidate"], numeric=False),
        Column("What it is", lambda row: row["description"], numeric=False, detail=True),
        Column(f"{heading(search['metric'], 'inner')} (%)", lambda row: percent(row["score"])),
        Column("Dropped", lambda row: f"{row['dropped']} of {n_choices}"),
        Column("Kept", lambda row: f"{row['kept']} of {n_choices}"),
        Column("Weight (%)", lambda row: percent(row["share"])),
    ]
    caption = (
        f"Cross-validation within the training trials, along {inner_folds_of(record)}: means over subjects and folds. "
        "These scores chose the blend, so the best of them looks better than it is."
    )
    return Table("candidates", caption, data, columns)


def weight_table(record: Record) -> Table | None:
    if (choices := choices_of(record)).empty:
        return None
    shares = choices.pivot_table("share", "subject", "candidate", sort=False)

    def column(name: str) -> Column:
        return Column(name, lambda row: number(100 * row[name], ".0f") if row[name] else MISSING)

    columns = [Column("Subject", lambda row: row["subject"], numeric=False), *map(column, shares.columns)]
    caption = "Each candidate's share of a subject's weights, in percent, as the mean over folds."
    return Table("weights", caption, shares.rename_axis(columns=None).reset_index(), columns)
