"""Writes the sentences and tables about a study of people."""

import pandas as pd

from eegjax.report.blocks import Column, Table
from eegjax.report.metric_names import heading, stated
from eegjax.report.topics.run import LEAKY, SUBJECT, model_name, permuted, stated_p
from eegjax.results.metrics import ALPHA, METRICS
from eegjax.results.people import People
from eegjax.results.record import Record
from eegjax.wording import MISSING, count, p_value, percent, series, span


def people_answer(record: Record, people: People) -> str:
    """States the scores over people, and whether they are above chance."""

    def scored(metric: str) -> str:
        found = people.estimate(metric)
        return f"{stated(metric, found.mean)} (95% CI {span(found.low, found.high)})"

    metrics = [name for name in METRICS if name in ("balanced_accuracy", "roc_auc", record.metric)]
    scores = series(scored(name) for name in metrics if not pd.isna(people.scores[name]))
    if record.manifest.leaky_subjects:
        judged = f"which may be far too high: {LEAKY}"
    elif pd.isna(people.p):
        judged = "which is not tested against chance, as they all have one class"
    else:
        judged = (
            f"{'which is above chance' if people.p <= ALPHA else 'which guessing could reach'} ({stated_p(people.p)})"
        )
    whom = f"{len(people.subjects)} {'simulated ' * record.simulated}{'people' if people.subjects[1:] else 'person'}"
    answer = f"{model_name(record)} scores {scores} on {whom}, {judged}{permuted(record)}."
    if len(people.classes) > 2 or pd.isna(people.p):
        return answer
    sensitivity, specificity = (percent(people.estimate(name).mean) for name in people.recalls)
    patients = people.classes[people.positive]
    return f"{answer} Its sensitivity for {patients} is {sensitivity}%, and its specificity {specificity}%."


def score_table(record: Record, people: People) -> Table:
    names = {name: heading(name) for name in dict.fromkeys([record.metric, "balanced_accuracy", "roc_auc"])}
    for name, label in people.recalls.items():
        kind = "Recall" if len(people.classes) > 2 else name.capitalize()
        names[name] = f"{kind} ({people.classes[label]}, {(people.labels == label).sum()})"
    data = pd.DataFrame({"score": name, **people.estimate(name)._asdict()} for name in names)
    columns = [
        Column("Over people", lambda row: names[row["score"]], numeric=False),
        Column("Score (%)", lambda row: percent(row["mean"])),
        Column("95% CI", lambda row: span(row["low"], row["high"])),
    ]
    seeds = f" and {count(n, 'seed')}" if (n := record.table["seed"].nunique()) > 1 else ""
    windows = stated("balanced_accuracy", record.summary["balanced_accuracy_mean"])
    caption = (
        f"Each person gets the class with the highest mean probability over their windows{seeds}. Single windows "
        f"score {windows}, with all people weighted equally."
    )
    return Table("scores", caption, data, columns)


def confound_table(record: Record, people: People, name: str = "EEG") -> Table | None:
    if not record.manifest.confounds:
        return None
    data = pd.DataFrame(
        {"predictor": predictor, **{key: own[key] for key in ("balanced_accuracy", "roc_auc", "p")}}
        | dict(zip(("roc_auc_low", "roc_auc_high"), own["roc_auc_interval"], strict=True))
        for predictor, own in [(name, people.summary()), *record.manifest.confounds.items()]
    )
    columns = [
        Column("Predictor", lambda row: row["predictor"], numeric=False),
        Column("Balanced accuracy (%)", lambda row: percent(row["balanced_accuracy"])),
        Column("ROC-AUC (%)", lambda row: percent(row["roc_auc"])),
        Column("95% CI", lambda row: span(row["roc_auc_low"], row["roc_auc_high"])),
        Column("p", lambda row: p_value(row["p"])),
    ]
    caption = (
        "How well each property alone predicts the class, by a logistic regression on the same folds. Where one comes "
        "near the EEG, the model may be reading that property. "
        "One that tells nothing often scores below 50%. The p values are not corrected."
    )
    return Table("confounds", caption, data, columns)


def person_table(record: Record, people: People) -> Table:
    def chance(name: str) -> Column:
        return Column(f"{name} (%)", lambda row: percent(row[f"p_{name}"]))

    own = record.table.groupby("subject")
    data = people.table.join(own["n_test"].max().rename("windows"), on="subject")
    data = data.assign(fold=data["subject"].map(record.manifest.data.cohorts).fillna(""))
    columns = [
        SUBJECT,
        Column("Class", lambda row: row["label"], numeric=False),
        Column("Decision", lambda row: row["predicted"], numeric=False),
        *map(chance, people.classes),
        Column("Windows", lambda row: str(row["windows"])),
        Column("Fold", lambda row: row["fold"] or MISSING),
    ]
    return Table(
        "subjects",
        "Each person's mean probabilities, from models that never saw them.",
        data,
        columns,
        folded=len(data) > 30,
    )
