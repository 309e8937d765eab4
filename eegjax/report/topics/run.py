"""Writes the sentences and the table about one run."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pandas as pd

from eegjax.report.blocks import Column, Table
from eegjax.report.metric_names import heading, stated
from eegjax.results.averages import by_subject, by_subject_and_seed, mean_and_std
from eegjax.results.chance import Fold, chance_level
from eegjax.results.metrics import ALPHA, SCORES
from eegjax.results.permutation import permutation_test
from eegjax.results.record import Record, tested_trials
from eegjax.wording import MISSING, count, duration, number, p_value, percent, series

SUBJECT = Column("Subject", lambda row: row["subject"], numeric=False)
_OTHER_SCORES = {
    "accuracy": Column("Accuracy (%)", lambda row: percent(row["accuracy"])),
    "balanced_accuracy": Column("Balanced accuracy (%)", lambda row: percent(row["balanced_accuracy"]), detail=True),
    "roc_auc": Column("ROC-AUC (%)", lambda row: percent(row["roc_auc"])),
    "kappa": Column("Kappa", lambda row: number(row["kappa"])),
    "precision": Column("Precision (%)", lambda row: percent(row["precision"]), detail=True),
    "recall": Column("Recall (%)", lambda row: percent(row["recall"]), detail=True),
    "f1": Column("F1 (%)", lambda row: percent(row["f1"]), detail=True),
}
ENSEMBLE_MEANING = "The ensemble averages the seeds' probabilities."
CHANCE = "Guessing reaches the significance threshold with a probability of at most 5%, given a subject's test trials."
LEAKY = "test trials are not independent of the training trials"
#: The verdict names the subjects that are above chance if there are at most so many subjects.
_MOST_NAMED = 10


def main_column(metric: str) -> Column:
    return Column(f"{heading(metric)} (%)", lambda row: percent(row[metric], row[f"{metric}_std"]))


def other_columns(metric: str) -> list[Column]:
    """Returns the columns of the other scores. If the metric is accuracy, those for imbalanced classes are left out."""
    left_out = (metric, "balanced_accuracy", "roc_auc") if metric == "accuracy" else (metric,)
    return [column for score, column in _OTHER_SCORES.items() if score not in left_out]


def ensemble_column(metric: str) -> Column:
    return Column("Seed ensemble (%)", lambda row: percent(row[f"ensemble_{metric}"]))


def ensemble_scores(record: Record) -> dict[str, pd.Series]:
    """Returns each subject's scores for the ensemble of its seeds."""
    return {
        f"ensemble_{score}": record.ensemble.groupby("subject")[score].mean().astype(float)
        for score in ("accuracy", record.metric)
    }


def ensemble_means(record: Record) -> dict[str, float]:
    return {f"ensemble_{score}": record.ensemble_mean(score) for score in ("accuracy", record.metric)}


def model_name(record: Record) -> str:
    name, attention = (record.manifest.setting(f"model.{key}") for key in ("name", "attention"))
    return name if attention == "none" else f"{name} + {attention}"


def chance_thresholds(record: Record) -> pd.Series:
    return record.table.groupby("subject", sort=False)["chance_threshold"].first()


def chance_levels(record: Record) -> pd.Series:
    """Returns what guessing scores on average, for each subject."""
    if people := record.people:
        everyone = people.labels, np.arange(len(people.labels))
        return pd.Series(chance_level(record.metric, [everyone]), people.subjects)
    folds = defaultdict[str, dict[int, Fold]](dict)
    for member in record.members:
        folds[member.subject][member.fold] = member.labels, member.clips
    return pd.Series({subject: chance_level(record.metric, list(own.values())) for subject, own in folds.items()})


def run_answer(record: Record) -> str:
    """States the run's score, and whether it is above chance."""
    if record.diverged:
        return f"{model_name(record)} has no score: every member diverged. Try a lower train.learning_rate."
    if not record.tested:
        split = record.manifest.setting("split.name")
        return f"{model_name(record)} has no score: split.name={split} leaves no test trials."
    scores = by_subject(record.table, record.metric).dropna()
    mean, std = mean_and_std(record.terms, record.metric)
    n_seeds = record.table.dropna(subset="accuracy")["seed"].nunique()
    spread = count(n_seeds, "seed") if pd.isna(std) else f"± {percent(std)} over {n_seeds} seeds"
    subjects = count(len(scores), "simulated subject" if record.simulated else "subject")
    n_failed = record.table["accuracy"].isna().sum()
    failed = f", leaving out {count(n_failed, 'failed member')}" if n_failed else ""
    score = f"{stated(record.metric, mean)} ({spread})"
    judged = f"{_against_chance(record, scores)}{failed}{permuted(record)}"
    return f"{model_name(record)} scores {score} on {subjects}, {judged}."


def permuted(record: Record) -> str:
    if (test := permutation_test(record)) is None:
        return ""
    n_permutations = len(test.null.columns)
    whose = f" for seed {test.seed}" if record.table["seed"].nunique() > 1 else ""
    floor = ", the least that so many can give" if test.p <= 1 / (n_permutations + 1) else ""
    return f"; a test with {count(n_permutations, 'label permutation')} gives {stated_p(test.p)}{whose}{floor}"


def stated_p(p: float) -> str:
    return f"p {text}" if (text := p_value(p)).startswith("<") else f"p = {text}"


def _against_chance(record: Record, scores: pd.Series) -> str:
    if leaky := len(record.manifest.leaky_subjects):
        whose = "" if leaky >= len(scores) else f"for {leaky} of them, "
        return f"which may be far too high: {whose}{LEAKY}"
    thresholds = chance_thresholds(record)[scores.index].dropna()
    if thresholds.empty:
        return f"which is not tested against chance: {why_untested(record, scores.index)}"
    is_above = scores[thresholds.index] >= thresholds - 1e-12
    above, n_untested = int(is_above.sum()), len(scores) - len(thresholds)
    if len(scores) == 1:
        return "which is above chance" if above else "which guessing could reach"
    untested = f"; {n_untested} could not be tested" if n_untested else ""
    if above in (0, len(scores)):
        return f"with {'all' if above else 'none'} of them above chance{untested}"
    if len(thresholds) <= _MOST_NAMED:
        named = [_subjects_are(list(is_above.index[is_above])) + " above chance"]
        named += [_subjects_are(others) + " not"] if (others := list(is_above.index[~is_above])) else []
        return f"where {' and '.join(named)}{untested}"
    luck = ALPHA * len(thresholds)
    return f"with {above} of them above chance (guessing alone would put up to {luck:g} there on average){untested}"


def _subjects_are(names: list[str]) -> str:
    return f"subject {names[0]} is" if len(names) == 1 else f"subjects {series(names, len(names))} are"


def why_untested(record: Record, subjects: Iterable[str]) -> str:
    labels = tested_trials(record.members)
    if all(len(set(labels[subject].values())) < 2 for subject in subjects):
        return "a subject's test trials are all of one class"
    return "there are too few independent units among the test trials"


def published_sentence(record: Record) -> str | None:
    published = record.summary.get("published")
    if not published:
        return None
    score = percent(published["accuracy"], published.get("std"))
    unit = "%" if record.metric == "accuracy" else "% accuracy"
    return f"Published for the same data and protocol, not measured here: {score}{unit} ({published['source']})."


def cost_sentence(record: Record) -> str:
    summary = record.summary
    members = count(len(record.members), "member") + (" and their permutations" if len(record.permutations) else "")
    size = "" if record.manifest.estimator else f"{number(summary.get('n_params'), ',.0f')} trainable parameters. "
    cost = (
        f"{size}Training {members}"
        f" took {duration(summary.get('train_seconds'))} on {summary.get('device', 'an unrecorded device')}, after "
        f"{duration(summary.get('compile_seconds'))} of compiling."
    )
    if summary.get("resumed_from_epoch"):
        cost += f" The run was resumed from epoch {summary['resumed_from_epoch']}."
    return cost


def subject_table(record: Record) -> Table | None:
    if not record.tested:
        return None
    table, metric = record.table, record.metric
    data = pd.DataFrame({score: by_subject(table, score) for score in SCORES})
    deviating = {f"{score}_std": score for score in ("accuracy", metric)}
    for name, score in deviating.items():
        data.insert(list(data).index(score) + 1, name, by_subject_and_seed(table, score).std(axis=1, ddof=1))
    data = data.assign(**ensemble_scores(record))
    data["n_failed"] = table["accuracy"].isna().groupby(table["subject"]).sum()
    overall = {"subject": "Mean", **data.mean()}
    overall |= {"balanced_accuracy": mean_and_std(record.terms, "balanced_accuracy")[0], **ensemble_means(record)}
    overall |= {name: mean_and_std(record.terms, score)[1] for name, score in deviating.items()}
    overall["n_failed"] = data["n_failed"].sum()
    data["chance_threshold"] = chance_thresholds(record)
    data["n_test"] = table.groupby(["subject", "seed"])["n_test"].sum().groupby("subject").max()
    data["chance_level"] = chance_levels(record)
    if test := permutation_test(record):
        data["permutation_p"], overall["permutation_p"] = test.p_by_subject, test.p
    cohorts = record.manifest.data.cohorts
    if has_cohorts := len(set(cohorts.values())) > 1:
        data["fold"], overall["fold"] = pd.Series(cohorts), ""
    data = pd.DataFrame([*data.reset_index(names="subject").to_dict("records"), overall])

    threshold = Column("Significance threshold (%)", lambda row: percent(row["chance_threshold"]))
    columns = [
        SUBJECT,
        main_column(metric),
        threshold,
        Column("Chance level (%)", lambda row: percent(row["chance_level"]), detail=True),
        Column("Test trials", lambda row: number(row["n_test"], ",.0f"), detail=True),
        *other_columns(metric),
    ]
    caption = f"Test scores, as mean ± sample deviation over seeds. {CHANCE}"
    if has_cohorts:
        columns.insert(1, Column("Fold", lambda row: row["fold"]))
        caption += " The subjects of one fold were tested on the same models."
    if test:
        columns.insert(columns.index(threshold) + 1, Column("Permutation p", lambda row: p_value(row["permutation_p"])))
        caption += (
            f" The permutation p compares the score of seed {test.seed} with {count(len(test.null.columns), 'shuffle')}"
            " of the labels, and is not corrected for the number of subjects."
        )
    if len(record.ensemble):
        columns.append(ensemble_column(metric))
        caption += f" {ENSEMBLE_MEANING}"
    if overall["n_failed"]:
        columns.append(Column("Failed members", lambda row: str(row["n_failed"] or MISSING)))
    return Table("subjects", caption, data.astype({"n_test": "Int64"}), columns, total=True, extremes_of=metric)
