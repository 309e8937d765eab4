"""Writes the sentences and the tables about a sweep."""

import math
from dataclasses import asdict
from typing import Any

import pandas as pd

from eegjax.report.blocks import Column, Table
from eegjax.report.metric_names import heading, stated
from eegjax.report.topics.run import (
    CHANCE,
    ENSEMBLE_MEANING,
    SUBJECT,
    chance_thresholds,
    ensemble_column,
    ensemble_means,
    main_column,
    other_columns,
)
from eegjax.results.averages import by_subject_and_seed, mean_and_std
from eegjax.results.metrics import ALPHA, METRICS, SCORES
from eegjax.results.permutation import permutation_test
from eegjax.results.power import POWER
from eegjax.results.ranking import RankedRun, Ranking
from eegjax.results.statistics import BETTER, MIN_SUBJECTS, TOO_FEW, UNCLEAR, WORSE, Difference
from eegjax.wording import MISSING, count, duration, interval, number, p_value, percent, points, series

POWER_COLUMNS = ("detectable", "subjects_for_one_point")
_RUN = Column("Run", lambda row: row["run"] + (" (baseline)" if row.get("baseline") else ""), numeric=False)


def sweep_answer(ranking: Ranking) -> str:
    """States which runs are better or worse than the baseline, and by how much."""
    if not ranking.ranked:
        return "There is no answer yet: no run has a test score to show."
    kind = "simulated subject" if ranking.simulated else "subject"
    differences = ranking.differences
    if ranking.baseline is None or not differences:
        best = ranking.compared[0]
        highest = ", the highest mean," if len(ranking.compared) > 1 else ""
        score = f"{stated(ranking.metric, best.scores.mean())}{highest} on {count(len(best.scores), kind)}"
        return f"{best.name} scores {score}; there is no paired comparison."

    baseline = f"the baseline ({ranking.baseline.name})"
    order = sorted(differences, key=lambda name: (differences[name].verdict == TOO_FEW, -differences[name].mean))
    better, worse = ([name for name in order if differences[name].verdict == verdict] for verdict in (BETTER, WORSE))
    name = (better or order)[0]
    difference = differences[name]
    subjects = count(difference.n_subjects, kind)
    gap = f"{points(difference.mean)} points of {METRICS[ranking.metric]}"
    if difference.verdict == TOO_FEW:
        return (
            f"Too few subjects to tell: {name} differs from {baseline} by {gap} on {subjects}, "
            f"and a test needs at least {MIN_SUBJECTS}."
        )
    gap += f" ({_evidence(difference)})"
    if len(better) == 1:
        answer = f"{name} is better than {baseline} across {subjects}, by {gap}"
    elif better:
        answer = f"{series(better, 4)} are better than {baseline}, led by {name} at {gap} across {subjects}"
    elif len(order) == len(worse) == 1:
        return f"{name} is worse than {baseline} across {subjects}, at {gap}."
    elif len(order) == 1:
        answer = f"{name} does not clearly differ from {baseline}, at {gap} across {subjects}"
    else:
        answer = f"No run is clearly better than {baseline}: the best of the others, {name}, is at {gap}"
        answer += f" across {subjects}"
    answer += f"; {series(worse, 4)} {'is' if len(worse) == 1 else 'are'} worse." if worse else "."
    return f"{answer} {_sensitivity(difference)}" if difference.verdict == UNCLEAR else answer


def _sensitivity(difference: Difference) -> str:
    if math.isnan(difference.detectable):
        return "All subjects differ by the same amount, which leaves no spread to tell what they could have shown."
    shown = f"could have shown a difference of {size_in_points(difference.detectable)} points"
    if difference.detectable > 1:
        shown = "are too few to show any possible difference"
    level = _level(difference.level) + (" that Holm's correction leaves" if difference.level < ALPHA else "")
    return (
        f"These subjects {shown}, and one point would take about {roughly(difference.subjects_for_one_point)} "
        f"subjects ({POWER:.0%} power at the observed spread and {level})."
    )


def _level(level: float) -> str:
    return f"the {100 * level:.3g}% level"


def size_in_points(difference: float) -> str:
    """Writes a detectable difference in points. It is never rounded to zero."""
    return "< 0.01" if difference < 1e-4 else number(100 * difference, ".2f" if difference < 1e-3 else ".1f")


def roughly(n_subjects: float) -> str:
    """Rounds a number of subjects to two digits, since the spread that it rests on is itself an estimate."""
    return number(float(f"{n_subjects:.2g}"), ",.0f")


def _evidence(difference: Difference) -> str:
    p = p_value(difference.p_holm)
    bounds = "" if math.isnan(difference.low) else f"95% CI {interval(difference.low, difference.high)}, "
    return f"{bounds}corrected p {p if p.startswith('<') else '= ' + p}"


def ranking_table(ranking: Ranking) -> Table | None:
    if not ranking.ranked:
        return None
    rows = {run.name: _ranking_row(run) for run in ranking.ranked}
    empty = dict.fromkeys(rows[ranking.ranked[0].name]) | {"n_failed": 0}
    for each in ranking.external:
        rows[each.name] = empty | {ranking.metric: each.scores.mean(), "n_subjects": len(each.scores)}
    data = pd.DataFrame(
        {"rank": rank, "run": run.name, "baseline": run is ranking.baseline, **rows[run.name]}
        for rank, run in enumerate(ranking.compared, start=1)
    )
    columns = [
        Column("Rank", lambda row: str(row["rank"])),
        _RUN,
        main_column(ranking.metric),
    ]
    caption = "Test scores, as the mean over subjects ± its sample deviation over seeds."
    if ranking.of_people:
        caption = "Test scores, from one decision for each person."
    if ranking.external:
        caption += " External scores were not measured here."
    if data["published_accuracy"].notna().any():
        header = "Published (%)" if ranking.metric == "accuracy" else "Published accuracy (%)"
        columns.append(Column(header, lambda row: percent(row["published_accuracy"], row["published_std"])))
        caption += f" Published scores were not measured here: {series(data['published_source'].dropna().unique())}."
    if "permutation_p" in data:
        columns.append(Column("Permutation p", lambda row: p_value(row["permutation_p"])))
        caption += " The permutation p is that of the first seed's mean against shuffled labels, and is not corrected."
    if data["n_subjects"].nunique() > 1:
        columns.append(Column("Subjects", lambda row: str(row["n_subjects"])))
    if data["n_failed"].any():
        columns.append(Column("Failed members", lambda row: str(row["n_failed"] or MISSING)))
    columns += [
        Column("Parameters", lambda row: number(row["n_params"], ",.0f")),
        Column("Training time", lambda row: duration(row["train_seconds"])),
        *other_columns(ranking.metric),
    ]
    caption += " Training time covers all members, without compiling."
    if data["ensemble_accuracy"].notna().any():
        columns.append(ensemble_column(ranking.metric))
        caption += f" {ENSEMBLE_MEANING}"
    return Table("ranking", caption, _marked(data, ranking), columns)


def _marked(data: pd.DataFrame, ranking: Ranking) -> pd.DataFrame:
    """Adds the column `external` for programs, if any row has external scores."""
    names = [each.name for each in ranking.external]
    return data.assign(external=data["run"].isin(names)) if names else data


def _ranking_row(run: RankedRun) -> dict[str, Any]:
    table, summary = run.record.terms, run.record.summary
    published = summary.get("published") or run.published or {}
    row = {
        **{score: mean_and_std(table, score)[0] for score in SCORES},
        **{f"{score}_std": mean_and_std(table, score)[1] for score in ("accuracy", run.record.metric)},
        **ensemble_means(run.record),
        "n_subjects": len(run.scores),
        "n_failed": table["accuracy"].isna().sum(),
        **{key: summary.get(key) for key in ("n_params", "train_seconds")},
        **{f"published_{key}": published.get(key) for key in ("accuracy", "std", "source")},
        **({"permutation_p": test.p} if (test := permutation_test(run.record)) else {}),
    }
    if people := run.record.people:  # All seeds make one decision together.
        return row | people.scores | {key: math.nan for key in row if key.endswith("_std") or "ensemble" in key}
    return row


def difference_table(ranking: Ranking) -> Table | None:
    if ranking.baseline is None or not ranking.differences:
        return None
    data = pd.DataFrame(
        {"run": name, "against": ranking.baseline.name, **asdict(difference), "verdict": difference.verdict}
        for name, difference in ranking.differences.items()
    )
    data = data.astype({"subjects_for_one_point": "Int64"})
    columns = [
        _RUN,
        Column("Difference (points)", lambda row: points(row["mean"])),
        Column("95% CI", lambda row: interval(row["low"], row["high"])),
        Column("Verdict", lambda row: row["verdict"], numeric=False),
        Column("Corrected p", lambda row: p_value(row["p_holm"])),
        Column("t test p", lambda row: p_value(row["p"]), detail=True),
        *wilcoxon_column(data, detail=False),
        Column("Effect size", lambda row: number(row["effect_size"], "+z.2f")),
        Column("Subjects better", lambda row: f"{row['n_better']} of {row['n_subjects']}", detail=True),
    ]
    caption = (
        f"{heading(ranking.metric)} minus the baseline's ({ranking.baseline.name}), by subject, with seeds and folds "
        "averaged."
    )
    if n_tested := data["p"].count():
        caption += verdict_caption(n_tested, ranking.of_people)
    if len(floors := data.dropna(subset="wilcoxon_p").groupby("n_subjects")["wilcoxon_smallest_p"].first()):
        least = series(f"{floor:.2g} with {n} subjects" for n, floor in floors.items())
        caption += f" The smallest p that Wilcoxon's test can reach is {least}."
    if data["detectable"].notna().any():
        columns += [
            Column("Could show (points)", lambda row: size_in_points(row["detectable"])),
            Column("Subjects for 1 point", lambda row: roughly(row["subjects_for_one_point"] or math.nan)),
        ]
        levels = series(map(_level, sorted(data.dropna(subset="detectable")["level"].unique())))
        caption += (
            " The last two columns are the true difference that these subjects could show, and about how many subjects "
            f"one point would take: with {POWER:.0%} power, at the observed spread, and at what the correction leaves "
            f"for that verdict ({levels})."
        )
    return Table("differences", caption, _marked(data, ranking), columns)


def wilcoxon_column(data: pd.DataFrame, detail: bool) -> list[Column]:
    """Returns the column of Wilcoxon's p, which a study of people does not have."""
    is_lacking = (data["p"].notna() & data["wilcoxon_p"].isna()).any()
    return [] if is_lacking else [Column("Wilcoxon p", lambda row: p_value(row["wilcoxon_p"]), detail=detail)]


def verdict_caption(n_tested: int, of_people: bool) -> str:
    test = "paired t test's" + (" on each person's part in the score," if of_people else "")
    return (
        f" The verdict is the two-sided {test} at 5%, with Holm's correction for {count(n_tested, 'comparison')}; "
        "intervals and the other p values are not corrected. The effect size is Cohen's dz."
    )


def choice_table(ranking: Ranking) -> Table | None:
    if not ranking.choices:
        return None
    key = f"validation_{ranking.validation_metric}"
    data = pd.DataFrame(
        {"run": run.name, "group": group, key: score, "chosen": run is choice.chosen}
        for group, choice in enumerate(ranking.choices, start=1)
        for run, score in choice.validation.items()
    )
    columns = [
        Column("Group", lambda row: str(row["group"])),
        _RUN,
        Column(f"{heading(ranking.validation_metric, 'validation')} (%)", lambda row: percent(row[key])),
        Column("Choice", lambda row: "chosen" if row["chosen"] else "", numeric=False),
    ]
    caption = f"The runs of a group differ only in {series(ranking.choose)}. The first wins a tie."
    return Table("candidates", caption, data, columns)


def absent_table(ranking: Ranking) -> Table | None:
    if not ranking.absent:
        return None
    data = pd.DataFrame({"run": run.name, "status": run.status, "reason": run.reason} for run in ranking.absent)
    columns = [
        _RUN,
        Column("Status", lambda row: row["status"], numeric=False),
        Column("Reason", lambda row: " ".join(row["reason"].split()), numeric=False),
    ]
    return Table("absent", "Runs without scores.", data, columns)


def subjects_by_run_table(ranking: Ranking) -> Table:
    data = pd.DataFrame()
    columns = [SUBJECT, Column("Significance threshold", lambda row: percent(row["chance_threshold"]))]
    for run in ranking.ranked:
        grid = by_subject_and_seed(run.record.table, ranking.metric)
        mean, std = f"{ranking.metric}:{run.name}", f"std:{run.name}"
        data = pd.concat([data, pd.DataFrame({mean: grid.mean(axis=1), std: grid.std(axis=1, ddof=1)})], axis=1)
        columns.append(_mean_and_std_column(run.name, mean, std))
    for external in ranking.external:
        mean, std = f"{ranking.metric}:{external.name}", f"std:{external.name}"
        data = data.assign(**{mean: external.scores, std: math.nan})
        columns.append(_mean_and_std_column(external.name, mean, std))
    thresholds = pd.concat([chance_thresholds(run.record) for run in ranking.ranked], axis=1).max(axis=1)
    data.insert(0, "chance_threshold", thresholds)
    caption = f"{heading(ranking.metric, 'test')} in percent, as mean ± sample deviation over seeds. {CHANCE}"
    return Table("subjects", caption, data.reset_index(names="subject"), columns)


def _mean_and_std_column(header: str, mean: str, std: str) -> Column:
    return Column(header, lambda row: percent(row[mean], row[std]))
