"""Makes the galleries of a report: which figures each has, and what its caption says."""

import itertools
from collections.abc import Sequence
from functools import partial

from eegjax.notes import Claim
from eegjax.report.blocks import Gallery, Plot
from eegjax.report.figures import scores as score_figures
from eegjax.report.figures.ablations import ablation_plots
from eegjax.report.figures.curves import UNCORRECTED
from eegjax.report.figures.learning_curves import learning_curves, subject_curves
from eegjax.report.figures.permutations import null_distribution
from eegjax.report.metric_names import heading
from eegjax.report.topics.run import CHANCE, chance_levels, model_name
from eegjax.results.external import External
from eegjax.results.metrics import METRICS
from eegjax.results.permutation import permutation_test
from eegjax.results.ranking import RankedRun, Ranking
from eegjax.results.record import Record
from eegjax.wording import count, percent, points, series

_CHANCE = f"The chance level is what guessing scores on average. {CHANCE}"
_SCORES = f"A stroke is a subject's mean, and a dot one seed with its folds averaged. {_CHANCE}"
_LEARNING = "Means over subjects with their 95% intervals. To the right, each subject's value in the last epoch."
_CONFUSION = "Percent of each true class, pooled over subjects, seeds and folds."
_CURVES = {"loss": "Loss", "accuracy": "Accuracy (%)"}
_PARTS = {"Training": "", "Validation": "validation_"}


def run_scores(record: Record) -> Gallery:
    plot = _scores_plot("scores", _as_ranked(record), score_figures.score_range([record]), None)
    return Gallery([plot], _SCORES)


def run_confusion(record: Record) -> Gallery:
    return Gallery([_confusion_plot("confusion", _as_ranked(record))], _CONFUSION)


def sweep_scores(ranking: Ranking) -> Gallery:
    runs, limits = _baseline_first(ranking), score_figures.score_range([run.record for run in ranking.ranked])
    plots = [
        _scores_plot(f"scores-{name}", run, limits, ranking.baseline if run.name in ranking.differences else None)
        for name, run in runs.items()
    ]
    return Gallery(plots, _SCORES, shown=6 if len(next(iter(runs.values())).scores) <= 15 else 2)


def sweep_confusions(ranking: Ranking) -> Gallery:
    plots = [_confusion_plot(f"confusion-{name}", run) for name, run in _baseline_first(ranking).items()]
    return Gallery(plots, _CONFUSION, shown=6)


def ablations(ranking: Ranking) -> Gallery:
    caption = "Means over subjects with their 95% intervals. In heat maps, darker is higher."
    return Gallery(ablation_plots(ranking), caption, shown=8)


def forest(ranking: Ranking) -> Gallery | None:
    baseline, differences = ranking.baseline, ranking.differences
    if baseline is None or not differences:
        return None
    per_subject = {run.name: run.minus(baseline).dropna()[: len(run.shown.subjects)] for run in ranking.compared}
    gaps = series(f"{name} {points(difference.mean)}" for name, difference in differences.items())
    alt = f"Forest plot of the differences in {METRICS[ranking.metric]} from {baseline.name}, in points: {gaps}."
    title = f"Difference from the baseline ({baseline.name})"
    draw = partial(score_figures.forest, differences, per_subject, title, ranking.metric)
    plot = Plot("differences", alt, draw, pdf=True, claim=Claim.COMPARISON)
    return Gallery([plot], f"Right of zero is better than the baseline. {UNCORRECTED}")


def ranking_scores(ranking: Ranking) -> Gallery | None:
    if not ranking.ranked:
        return None
    scores, records = (
        {run.name: run.shown for run in ranking.compared},
        {run.name: run.record for run in ranking.ranked},
    )
    means = series(f"{name} {percent(own.estimate.mean)}" for name, own in scores.items())
    draw = partial(score_figures.run_scores, scores, records, ranking.metric)
    plot = Plot("scores", f"{heading(ranking.metric, 'test')} by run: {means}.", draw, pdf=True, claim=Claim.COMPARISON)
    overlap = "Intervals hold the differences between subjects, so they can overlap where paired differences are clear."
    return Gallery([plot], overlap if ranking.of_people else f"{overlap} {_CHANCE}")


def permutations(record: Record) -> Gallery | None:
    if (test := permutation_test(record)) is None:
        return None
    level, shuffles = (
        chance_levels(record)[test.observed.index].mean(),
        count(len(test.null.columns), "shuffle"),
    )
    draw = partial(null_distribution, test, f"{model_name(record)}, seed {test.seed}", record.metric, level)
    alt = f"Histogram of the scores with {shuffles}. The true labels score {percent(test.observed.mean())}%."
    caption = f"The whole training and test, repeated with {shuffles} of the labels and with seed {test.seed}."
    return Gallery([Plot("permutations", alt, draw, pdf=True)], caption)


def run_learning(record: Record) -> Gallery:
    plots = []
    for key, y_label in _CURVES.items():
        if curves := {part: c for part in _PARTS if not (c := subject_curves(record, _PARTS[part] + key)).empty}:
            draw = partial(learning_curves, curves, model_name(record), y_label)
            plots.append(Plot(f"curves-{key}", f"{series(curves)} {key} by epoch.", draw, claim=Claim.INTERVAL))
    return Gallery(plots, _LEARNING + _weighted([record]))


def sweep_learning(ranking: Ranking) -> Gallery:
    baseline = ranking.baseline.name if ranking.baseline else None
    plots = []
    for (part, prefix), (key, y_label) in itertools.product(_PARTS.items(), _CURVES.items()):
        runs, title = ranking.ranked, f"{part} {key}"
        if curves := {run.name: c for run in runs if not (c := subject_curves(run.record, prefix + key)).empty}:
            draw = partial(learning_curves, curves, title, y_label, baseline)
            alt = f"{title} by epoch, for {series(curves)}."
            plots.append(Plot(f"curves-{prefix}{key}", alt, draw, pdf=True, claim=Claim.INTERVAL))
    return Gallery(plots, _LEARNING + _weighted([run.record for run in ranking.ranked]))


def _as_ranked(record: Record) -> RankedRun:
    return RankedRun(model_name(record), {}, record)


def _baseline_first(ranking: Ranking) -> dict[str, RankedRun]:
    """Returns the runs by their rank and name. The baseline comes first, so that it is never folded away."""
    runs = sorted(ranking.ranked, key=lambda run: run is not ranking.baseline)
    return {f"{ranking.ranked.index(run) + 1}-{run.name}": run for run in runs}


def _scores_plot(name: str, run: RankedRun, limits: tuple[float, float], baseline: RankedRun | External | None) -> Plot:
    span = f"{percent(run.scores.min())}% to {percent(run.scores.max())}%"
    alt = f"{heading(run.record.metric, 'test')} of {run.name} by subject and seed. The subjects' means span {span}."
    draw = partial(
        score_figures.subject_scores, run.record, run.name, limits, None if baseline is None else baseline.scores
    )
    if baseline is None:
        return Plot(name, alt, draw, claim=Claim.INTERVAL, runs=[run.name])
    return Plot(name, alt, draw, claim=Claim.COMPARISON, runs=[run.name, baseline.name])


def _confusion_plot(name: str, run: RankedRun) -> Plot:
    recalls = zip(run.record.classes, score_figures.confusion_shares(run.record).diagonal(), strict=True)
    alt = f"Confusion matrix of {run.name}. Percent correct: {series(f'{c} {percent(r)}' for c, r in recalls)}."
    return Plot(name, alt, partial(score_figures.confusion_matrix, run.record, run.name), runs=[run.name])


def _weighted(runs: Sequence[Record]) -> str:
    weighted = any(run.manifest.weighs_classes for run in runs)
    return " Where the classes are weighted, loss and accuracy weigh all classes equally." if weighted else ""
