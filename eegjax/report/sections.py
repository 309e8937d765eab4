"""report.html of a run or a sweep: the answer first, then the evidence, and the exact config last."""

import itertools
import json
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from eegjax.files import write_file
from eegjax.report.brief import notes_of, verdict_of
from eegjax.report.caveats import Claim
from eegjax.report.figures import scores as figures
from eegjax.report.figures.ablations import ablation_plots
from eegjax.report.figures.canvas import Figure, Plot, draw
from eegjax.report.figures.curves import UNCORRECTED, like_with_like_sections
from eegjax.report.figures.learning_curves import learning_curves, subject_curves
from eegjax.report.figures.permutations import null_distribution
from eegjax.report.methods.bibliography import cited_in
from eegjax.report.methods.text import as_markdown, methods_section, methods_text
from eegjax.report.metric_names import heading
from eegjax.report.notes import shared_training
from eegjax.report.render.page import Gallery, Section, Verbatim, file_name, write_page
from eegjax.report.topics import run as run_text
from eegjax.report.topics import search as search_text
from eegjax.report.topics import sweep as sweep_text
from eegjax.results.external import External
from eegjax.results.metrics import METRICS
from eegjax.results.permutation import permutation_test
from eegjax.results.ranking import RankedRun, Ranking
from eegjax.results.record import Record
from eegjax.wording import count, duration, number, percent, points, series

_CHANCE = f"The chance level is what guessing scores on average. {run_text.CHANCE}"
_SCORES = f"A stroke is a subject's mean, and a dot one seed with its folds averaged. {_CHANCE}"
_LEARNING = "Means over subjects with their 95% intervals. To the right, each subject's value in the last epoch."
_CONFUSION = "Percent of each true class's test trials, pooled over subjects, seeds and folds."
_CURVES = {"loss": "Loss", "accuracy": "Accuracy (%)"}
_PARTS = {"Training": "", "Validation": "validation_"}


def write_report(folder: Path, result: Record | Ranking, every_pdf: bool = False) -> Path:
    """Writes report.html, tables/, figures/, report-methods.md and report.bib, and returns the page's path."""
    write_file(folder / "report-methods.md", as_markdown(methods := methods_text(result)))
    write_file(folder / "report.bib", references := cited_in(methods))
    (title, subtitle, sections), path = _outline(result), folder / "report.html"
    sections.insert(-1, methods_section(methods, references))  # before the exact config
    return write_page(path, title, verdict_of(result), _notes(result), sections, subtitle=subtitle, every_pdf=every_pdf)


def draw_figures(result: Record | Ranking) -> dict[str, Figure]:
    galleries = (block for section in _outline(result)[2] for block in section.blocks if isinstance(block, Gallery))
    notes = _notes(result)
    return {file_name(plot.name): draw(plot, notes) for gallery in galleries for plot in gallery.plots}


def _notes(result: Record | Ranking) -> list[str]:
    """The figures have intervals even where nothing is tested, so they may need a warning that the console does not."""
    notes, tested = notes_of(result), isinstance(result, Ranking) and result.differences
    records = [result] if isinstance(result, Record) else [run.record for run in result.ranked]
    if not tested and (cause := shared_training([record for record in records if record.tested])):
        notes.append(f"With {cause}, the subjects' models share training data, so intervals may be too narrow.")
    return notes


def _outline(result: Record | Ranking) -> tuple[str, str, list[Section]]:
    """The title, the subtitle, and the sections but for the methods."""
    return _run_outline(result) if isinstance(result, Record) else _sweep_outline(result)


def _run_outline(record: Record) -> tuple[str, str, list[Section]]:
    summary, name = record.summary, run_text.model_name(record)
    members = count(len(record.members), "member") + (" and their permutations" if len(record.permutations) else "")
    cost = (
        f"{number(summary.get('n_params'), ',.0f')} trainable parameters. Training {members}"
        f" took {duration(summary.get('train_seconds'))} on {summary.get('device', 'an unrecorded device')}, after "
        f"{duration(summary.get('compile_seconds'))} of compiling."
    )
    if summary.get("resumed_from_epoch"):
        cost += f" The run was resumed from epoch {summary['resumed_from_epoch']}."
    sections = [Section("Scores", [run_text.subject_table(record), run_text.published_sentence(record), cost])]
    sections.append(Section("Tried and kept", [search_text.candidate_table(record), search_text.weight_table(record)]))
    if record.table["accuracy"].notna().any():
        run = RankedRun(name, {}, record)
        scores = _scores_plot("scores", run, figures.score_range([record]), None)
        curves = Gallery(_run_curves(record), _LEARNING + _weighted([record]))
        sections += [
            Section("Subjects and seeds", [Gallery([scores], _SCORES)]),
            Section("Permutation test", [_permutations(record)]),
            Section("Learning curves", [curves]),
            Section("Confusion matrix", [Gallery([_confusion_plot("confusion", run)], _CONFUSION)]),
        ]
    provenance = {key: record.manifest.get(key) for key in ("data", "versions")}
    config = Verbatim("Resolved config", _json(record.manifest["config"]), unfolded=True)
    sections.append(Section("Exact config", [config, Verbatim("Data and package versions", _json(provenance))]))
    return name, _protocol([record]), sections


def _sweep_outline(ranking: Ranking) -> tuple[str, str, list[Section]]:
    sections = [
        *like_with_like_sections(ranking),
        Section("Ranking", [_ranking_scores(ranking), sweep_text.ranking_table(ranking)]),
        Section("Differences", [_forest(ranking), sweep_text.difference_table(ranking)]),
        Section("Choice on validation", [sweep_text.candidate_table(ranking)]),
        Section("Runs without scores", [sweep_text.absent_table(ranking)]),
    ]
    if ranking.ranked:
        # The baseline comes first, so that it is never folded away.
        runs = sorted(ranking.ranked, key=lambda run: run is not ranking.baseline)
        limits = figures.score_range([run.record for run in runs])
        scores, confusions = [], []
        for run in runs:
            suffix = f"{ranking.ranked.index(run) + 1}-{run.name}"
            paired = ranking.baseline if run.name in ranking.differences else None
            scores.append(_scores_plot(f"scores-{suffix}", run, limits, paired))
            confusions.append(_confusion_plot(f"confusion-{suffix}", run))
        averaged = _LEARNING + _weighted([run.record for run in runs])
        by_subject = Gallery(scores, _SCORES, shown=6 if len(runs[0].scores) <= 15 else 2)
        sections += [
            Section("Subjects and seeds", [by_subject, sweep_text.subjects_by_run_table(ranking)]),
            Section("Learning curves", [Gallery(_sweep_curves(ranking), averaged)]),
            Section("Confusion matrices", [Gallery(confusions, _CONFUSION, shown=6)]),
        ]
    ablations = Gallery(
        ablation_plots(ranking),
        "Means over subjects with their 95% intervals. In heat maps, darker is higher.",
        shown=8,
    )
    configs = [Verbatim(run.name, _json(run.record.manifest)) for run in ranking.scored]
    sections += [Section("Ablations", [ablations]), Section("Exact config", configs)]
    n_runs = count(len(ranking.scored) + len(ranking.absent), "run")
    subtitle = " · ".join(filter(None, [n_runs, _protocol([run.record for run in ranking.scored])]))
    return ranking.title, subtitle, sections


def _protocol(runs: Sequence[Record]) -> str:
    """What all the runs have in common."""

    def facts(record: Record) -> list[str | None]:
        config = record.manifest["config"]
        source, split = config.get("data", {}).get("name"), config.get("split", {}).get("name")
        n_epochs = max(len(member.history.get("loss", ())) for member in record.members)
        return [
            "simulated data" if record.simulated else source and f"data: {source}",
            count(record.table["subject"].nunique(), "subject"),
            f"{len(record.classes)} classes",
            split and f"{split} split",
            count(record.table["seed"].nunique(), "seed"),
            count(n_epochs, "epoch") if n_epochs else None,
        ]

    return " · ".join(each[0] for each in zip(*map(facts, runs), strict=True) if each[0] and len(set(each)) == 1)


def _forest(ranking: Ranking) -> Gallery | None:
    baseline, differences = ranking.baseline, ranking.differences
    if baseline is None or not differences:
        return None
    per_subject = {run.name: run.minus(baseline).dropna() for run in ranking.compared}
    gaps = series(f"{name} {points(difference.mean)}" for name, difference in differences.items())
    alt = f"Forest plot of the differences in {METRICS[ranking.metric]} from {baseline.name}, in points: {gaps}."
    title = f"Difference from the baseline ({baseline.name})"
    draw = partial(figures.forest, differences, per_subject, title, ranking.metric)
    plot = Plot("differences", alt, draw, pdf=True, claim=Claim.COMPARISON)
    return Gallery([plot], f"Right of zero is better than the baseline. {UNCORRECTED}")


def _ranking_scores(ranking: Ranking) -> Gallery | None:
    if not ranking.ranked:
        return None
    scores, records = (
        {run.name: run.scores for run in ranking.compared},
        {run.name: run.record for run in ranking.ranked},
    )
    means = series(f"{name} {percent(own.mean())}" for name, own in scores.items())
    draw = partial(figures.run_scores, scores, records, ranking.metric)
    plot = Plot("scores", f"{heading(ranking.metric, 'test')} by run: {means}.", draw, pdf=True, claim=Claim.COMPARISON)
    overlap = "Intervals hold the differences between subjects, so they can overlap where paired differences are clear."
    return Gallery([plot], f"{overlap} {_CHANCE}")


def _scores_plot(name: str, run: RankedRun, limits: tuple[float, float], baseline: RankedRun | External | None) -> Plot:
    span = f"{percent(run.scores.min())}% to {percent(run.scores.max())}%"
    alt = f"{heading(run.record.metric, 'test')} of {run.name} by subject and seed. The subjects' means span {span}."
    draw = partial(figures.subject_scores, run.record, run.name, limits, None if baseline is None else baseline.scores)
    if baseline is None:
        return Plot(name, alt, draw, claim=Claim.INTERVAL, runs=[run.name])
    return Plot(name, alt, draw, claim=Claim.COMPARISON, runs=[run.name, baseline.name])


def _permutations(record: Record) -> Gallery | None:
    if (test := permutation_test(record)) is None:
        return None
    level, shuffles = (
        run_text.chance_levels(record)[test.observed.index].mean(),
        count(len(test.null.columns), "shuffle"),
    )
    draw = partial(null_distribution, test, f"{run_text.model_name(record)}, seed {test.seed}", record.metric, level)
    alt = f"Histogram of the scores with {shuffles}. The true labels score {percent(test.observed.mean())}%."
    caption = f"The whole training and test, repeated with {shuffles} of the labels and with seed {test.seed}."
    return Gallery([Plot("permutations", alt, draw, pdf=True)], caption)


def _confusion_plot(name: str, run: RankedRun) -> Plot:
    recalls = zip(run.record.classes, figures.confusion_shares(run.record).diagonal(), strict=True)
    alt = f"Confusion matrix of {run.name}. Percent correct: {series(f'{c} {percent(r)}' for c, r in recalls)}."
    return Plot(name, alt, partial(figures.confusion_matrix, run.record, run.name), runs=[run.name])


def _weighted(runs: Sequence[Record]) -> str:
    weighted = any(run.weighs_classes for run in runs)
    return " Where the classes are weighted, loss and accuracy weigh all classes equally." if weighted else ""


def _run_curves(record: Record) -> list[Plot]:
    plots = []
    for key, y_label in _CURVES.items():
        if curves := {part: c for part in _PARTS if not (c := subject_curves(record, _PARTS[part] + key)).empty}:
            draw = partial(learning_curves, curves, run_text.model_name(record), y_label)
            plots.append(Plot(f"curves-{key}", f"{series(curves)} {key} by epoch.", draw, claim=Claim.INTERVAL))
    return plots


def _sweep_curves(ranking: Ranking) -> list[Plot]:
    baseline = ranking.baseline.name if ranking.baseline else None
    plots = []
    for (part, prefix), (key, y_label) in itertools.product(_PARTS.items(), _CURVES.items()):
        runs, title = ranking.ranked, f"{part} {key}"
        if curves := {run.name: c for run in runs if not (c := subject_curves(run.record, prefix + key)).empty}:
            draw = partial(learning_curves, curves, title, y_label, baseline)
            alt = f"{title} by epoch, for {series(curves)}."
            plots.append(Plot(f"curves-{prefix}{key}", alt, draw, pdf=True, claim=Claim.INTERVAL))
    return plots


def _json(content: Mapping[str, Any], indent: str = "") -> str:
    """JSON with a line per key, and lists kept on one line."""

    def show(value: Any) -> str:
        return (
            _json(value, indent + "  ") if isinstance(value, dict) and value else json.dumps(value, ensure_ascii=False)
        )

    lines = (f"{indent}  {show(key)}: {show(value)}" for key, value in content.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
