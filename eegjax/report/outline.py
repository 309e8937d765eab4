"""report.html of a run or a sweep: the answer first, then the evidence, and the exact config last."""

import json
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from eegjax.report import figures, run_text, sweep_text
from eegjax.report.ablations import ablation_plots
from eegjax.report.brief import brief
from eegjax.report.canvas import Figure, Plot, draw
from eegjax.report.page import Gallery, Section, Verbatim, file_name, write_page
from eegjax.report.scores import heading
from eegjax.results.external import External
from eegjax.results.metrics import METRICS
from eegjax.results.ranking import Contender, Ranking
from eegjax.results.record import Record
from eegjax.wording import count, duration, number, percent, points, series

_SCORES = "A dot is one seed, with its folds averaged. The cross marks the subject's chance threshold."
_CONFUSION = "Percent of each true class's test trials, pooled over subjects, seeds and folds."
_CURVES = {
    "loss": "Training loss",
    "accuracy": "Training accuracy (%)",
    "validation_loss": "Validation loss",
    "validation_accuracy": "Validation accuracy (%)",
}


def write_report(folder: Path, result: Record | Ranking) -> Path:
    """Writes report.html, tables/ and figures/, and returns the page's path."""
    (title, subtitle, sections), said = _outline(result), brief(result)
    return write_page(folder / "report.html", title, said.verdict, said.notes, sections, subtitle=subtitle)


def draw_figures(result: Record | Ranking) -> dict[str, Figure]:
    galleries = (block for section in _outline(result)[2] for block in section.blocks if isinstance(block, Gallery))
    notes = brief(result).notes
    return {file_name(plot.name): draw(plot, notes) for gallery in galleries for plot in gallery.plots}


def _outline(result: Record | Ranking) -> tuple[str, str, list[Section]]:
    """The title, the subtitle and the sections."""
    return _run_outline(result) if isinstance(result, Record) else _sweep_outline(result)


def _run_outline(record: Record) -> tuple[str, str, list[Section]]:
    summary, name = record.summary, run_text.model_name(record)
    members = count(len(record.members), "member")
    cost = (
        f"{number(summary.get('n_params'), ',.0f')} trainable parameters. Training {members}"
        f" took {duration(summary.get('train_seconds'))} on {summary.get('device', 'an unrecorded device')}, after "
        f"{duration(summary.get('compile_seconds'))} of compiling."
    )
    if summary.get("resumed_from_epoch"):
        cost += f" The run was resumed from epoch {summary['resumed_from_epoch']}."
    sections = [Section("Scores", [run_text.subject_table(record), run_text.published_sentence(record), cost])]
    if record.table["accuracy"].notna().any():
        run = Contender(name, {}, record)
        scores = _scores_plot("scores", run, figures.score_range([record]), None)
        curves = Gallery(
            _run_curves(record), f"Lines are means over subjects, and bands span them.{_weighted([record])}"
        )
        sections += [
            Section("Subjects and seeds", [Gallery([scores], _SCORES)]),
            Section("Learning curves", [curves]),
            Section("Confusion matrix", [Gallery([_confusion_plot("confusion", run)], _CONFUSION)]),
        ]
    provenance = {key: record.manifest.get(key) for key in ("data", "versions")}
    config = Verbatim("Resolved config", _json(record.manifest["config"]), unfolded=True)
    sections.append(Section("Exact config", [config, Verbatim("Data and package versions", _json(provenance))]))
    return name, _protocol([record]), sections


def _sweep_outline(ranking: Ranking) -> tuple[str, str, list[Section]]:
    sections = [
        Section("Ranking", [sweep_text.ranking_table(ranking)]),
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
        averaged = f"Means over subjects, seeds and folds.{_weighted([run.record for run in runs])}"
        by_subject = Gallery(scores, _SCORES, shown=6 if len(runs[0].scores) <= 15 else 2)
        sections += [
            Section("Subjects and seeds", [by_subject, sweep_text.subjects_by_run_table(ranking)]),
            Section("Learning curves", [Gallery(_sweep_curves(ranking), averaged)]),
            Section("Confusion matrices", [Gallery(confusions, _CONFUSION, shown=6)]),
        ]
    ablations = Gallery(
        ablation_plots(ranking),
        "Means over subjects. On curves, bars are ± the deviation over seeds, and the values tried are evenly spaced. "
        "In heat maps, blue is higher.",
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
    caption = (
        "Right of zero is better than the baseline. Intervals are not corrected for the number of comparisons and "
        "verdicts are, so an interval can miss zero without a clear difference."
    )
    return Gallery(
        [
            Plot(
                "differences",
                alt,
                partial(figures.forest, differences, per_subject, baseline.name, ranking.metric),
                pdf=True,
            )
        ],
        caption,
    )


def _scores_plot(name: str, run: Contender, limits: tuple[float, float], baseline: Contender | External | None) -> Plot:
    span = f"{percent(run.scores.min())}% to {percent(run.scores.max())}%"
    alt = f"{heading(run.record.metric, 'test')} of {run.name} by subject and seed. The subjects' means span {span}."
    reference = None if baseline is None else baseline.scores
    return Plot(name, alt, partial(figures.subject_scores, run.record, run.name, limits, reference))


def _confusion_plot(name: str, run: Contender) -> Plot:
    recalls = zip(run.record.classes, figures.confusion_shares(run.record).diagonal(), strict=True)
    alt = f"Confusion matrix of {run.name}. Percent correct: {series(f'{c} {percent(r)}' for c, r in recalls)}."
    return Plot(name, alt, partial(figures.confusion_matrix, run.record, run.name))


def _weighted(runs: Sequence[Record]) -> str:
    weighted = any(run.manifest["config"].get("train", {}).get("class_weight") == "balanced" for run in runs)
    return " With train.class_weight=balanced, loss and accuracy weigh all classes equally." if weighted else ""


def _run_curves(record: Record) -> list[Plot]:
    plots = []
    for key, title in (("loss", "Loss"), ("accuracy", "Accuracy (%)")):
        keys = {"Training": key, "Validation": f"validation_{key}"}
        if curves := {name: c for name in keys if not (c := figures.subject_curves(record, keys[name])).empty}:
            draw = partial(figures.learning_curves, curves, title, bands=True)
            plots.append(Plot(f"curves-{key}", f"{series(curves)} {key} by epoch.", draw))
    return plots


def _sweep_curves(ranking: Ranking) -> list[Plot]:
    baseline = ranking.baseline.name if ranking.baseline else None
    plots = []
    for key, title in _CURVES.items():
        runs = ranking.ranked
        if curves := {run.name: c for run in runs if not (c := figures.subject_curves(run.record, key)).empty}:
            draw = partial(figures.learning_curves, curves, title, bands=False, baseline=baseline)
            plots.append(Plot(f"curves-{key}", f"{title} by epoch, for {series(curves)}.", draw, pdf=True))
    return plots


def _json(content: Mapping[str, Any], indent: str = "") -> str:
    """JSON with a line per key, and lists kept on one line."""

    def show(value: Any) -> str:
        return (
            _json(value, indent + "  ") if isinstance(value, dict) and value else json.dumps(value, ensure_ascii=False)
        )

    lines = (f"{indent}  {show(key)}: {show(value)}" for key, value in content.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
