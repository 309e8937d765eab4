"""What is said about one run, in the terminal and in its report alike."""

import pandas as pd

from eegjax.report.tables import Column, Table
from eegjax.results.averages import by_subject, by_subject_and_seed, mean_and_std
from eegjax.results.metrics import SCORES
from eegjax.results.record import Record
from eegjax.wording import MISSING, SIMULATED, count, number, percent, series

SUBJECT = Column("Subject", lambda row: row["subject"], numeric=False)
SECONDARY_SCORES = (
    Column("Kappa", lambda row: number(row["kappa"])),
    Column("Precision (%)", lambda row: percent(row["precision"]), detail=True),
    Column("Recall (%)", lambda row: percent(row["recall"]), detail=True),
    Column("F1 (%)", lambda row: percent(row["f1"]), detail=True),
)
ENSEMBLE = Column("Seed ensemble (%)", lambda row: percent(row["ensemble_accuracy"]))
ENSEMBLE_MEANING = "The ensemble averages the seeds' probabilities."
CHANCE = "Guessing reaches the chance threshold with a probability of at most 5%, given the subject's test trials."


def model_name(record: Record) -> str:
    model = record.manifest["config"].get("model", {})
    attention = model.get("attention")
    return str(model.get("name", "model")) + ("" if attention in (None, "none") else f" + {attention}")


def chance_thresholds(record: Record) -> pd.Series:
    return record.table.groupby("subject", sort=False)["chance_threshold"].first()


def run_answer(record: Record) -> str:
    accuracy = by_subject(record.table).dropna()
    if record.diverged:
        return f"{model_name(record)} has no score: every member diverged. Try a lower train.learning_rate."
    if not record.tested:
        return f"{model_name(record)} has no score: split.name=all leaves no test trials."
    mean, std = mean_and_std(record.table)
    n_seeds = record.table.dropna(subset="accuracy")["seed"].nunique()
    spread = count(n_seeds, "seed") if pd.isna(std) else f"± {percent(std)} over {n_seeds} seeds"
    above = int((accuracy >= chance_thresholds(record)[accuracy.index]).sum())
    if len(accuracy) == 1:
        chance = "which is above chance" if above else "which guessing could reach"
    else:
        chance = f"with {'none' if above == 0 else 'all' if above == len(accuracy) else above} of them above chance"
    subjects = count(len(accuracy), "simulated subject" if record.simulated else "subject")
    n_failed = record.table["accuracy"].isna().sum()
    failed = f", leaving out {count(n_failed, 'failed member')}" if n_failed else ""
    return f"{model_name(record)} scores {percent(mean)}% ({spread}) on {subjects}, {chance}{failed}."


def failure_note(record: Record) -> str | None:
    has_folds = record.table["fold"].nunique() > 1
    failed = [
        f"subject {member.subject} seed {member.seed}"
        + (f" fold {member.fold}" if has_folds else "")
        + ("" if member.failed_epoch is None else f" at epoch {member.failed_epoch}")
        for member in record.members
        if member.failed
    ]
    if not failed:
        return None
    return f"Left out of every mean: {len(failed)} of {len(record.members)} members diverged ({series(failed, 3)})."


def run_notes(record: Record) -> list[str]:
    notes = [SIMULATED if record.simulated else None, *record.manifest.get("notes", ()), failure_note(record)]
    return [note for note in notes if note]


def published_sentence(record: Record) -> str | None:
    published = record.summary.get("published")
    if not published:
        return None
    score = percent(published["accuracy"], published.get("std"))
    return f"Published for the same data and protocol, not measured here: {score}% ({published['source']})."


def subject_table(record: Record) -> Table | None:
    if not record.tested:
        return None
    table = record.table
    data = pd.DataFrame({score: by_subject(table, score) for score in SCORES})
    data.insert(1, "accuracy_std", by_subject_and_seed(table).std(axis=1, ddof=1))
    data["ensemble_accuracy"] = record.ensemble.groupby("subject")["accuracy"].mean().astype(float)
    data["n_failed"] = table["accuracy"].isna().groupby(table["subject"]).sum()
    overall = {"subject": "Mean", **data.mean(), "accuracy_std": mean_and_std(table)[1]}
    overall["n_failed"] = data["n_failed"].sum()
    data["chance_threshold"] = chance_thresholds(record)
    data["n_test"] = table.groupby(["subject", "seed"])["n_test"].sum().groupby("subject").max()
    data = pd.DataFrame([*data.reset_index(names="subject").to_dict("records"), overall])

    columns = [SUBJECT, Column("Accuracy (%)", lambda row: percent(row["accuracy"], row["accuracy_std"]))]
    columns += [
        Column("Chance threshold (%)", lambda row: percent(row["chance_threshold"])),
        Column("Test trials", lambda row: number(row["n_test"], ",.0f"), detail=True),
        *SECONDARY_SCORES,
    ]
    caption = f"Test scores, as mean ± sample deviation over seeds. {CHANCE}"
    if len(record.ensemble):
        columns.append(ENSEMBLE)
        caption += f" {ENSEMBLE_MEANING}"
    if overall["n_failed"]:
        columns.append(Column("Failed members", lambda row: str(row["n_failed"] or MISSING)))
    return Table("subjects", caption, data.astype({"n_test": "Int64"}), columns, total=True)
