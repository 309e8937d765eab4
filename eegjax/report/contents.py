"""report.html of a run or a sweep: the answer first, then the evidence, and the exact config last."""

import json
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from eegjax.errors import UserError
from eegjax.report import figures, run_text, sweep_text
from eegjax.report.ablations import ablation_plots
from eegjax.report.canvas import Plot
from eegjax.report.page import Code, Gallery, Section, write_page
from eegjax.results.ranking import Comparison, Run, compare
from eegjax.results.record import RunResults, read_results
from eegjax.wording import count, duration, listing, number, percent, points

_SCORES = "A dot is one seed, with its folds averaged. The cross marks the subject's chance threshold."
_CONFUSION = "Percent of each true class's test trials, pooled over subjects, seeds and folds."
_CURVES = {
    "loss": "Training loss",
    "accuracy": "Training accuracy (%)",
    "validation_loss": "Validation loss",
    "validation_accuracy": "Validation accuracy (%)",
}


def write_report(folder: str | Path, baseline: str | None = None) -> Path:
    """Writes report.html, tables/ and figures/ into the folder of a run or a sweep, and returns the page's path."""
    folder = Path(folder)
    path = folder / "report.html"
    if (folder / "sweep.json").is_file():
        return _write_sweep_report(path, compare(folder, baseline))
    if not (folder / "config.json").is_file():
        cause = "it has neither config.json nor sweep.json" if folder.is_dir() else "there is no such folder"
        raise UserError(f"Cannot report on {folder}: {cause}. Give the folder of a run or of a sweep.")
    if baseline is not None:
        raise UserError(f"{folder} holds a single run, so it has no baseline. Leave it out, or give a sweep's folder.")
    return _write_run_report(path, read_results(folder))


def _write_run_report(path: Path, results: RunResults) -> Path:
    summary, name = results.summary, run_text.model_name(results)
    members = count(len(results.members), "member")
    cost = (
        f"{number(summary.get('n_params'), ',.0f')} trainable parameters. Training {members}"
        f" took {duration(summary.get('train_seconds'))} on {summary.get('device', 'an unrecorded device')}, after "
        f"{duration(summary.get('compile_seconds'))} of compiling."
    )
    if summary.get("resumed_from_epoch"):
        cost += f" The run was resumed from epoch {summary['resumed_from_epoch']}."
    sections = [Section("Scores", [run_text.subject_table(results), run_text.published_sentence(results), cost])]
    if results.table["accuracy"].notna().any():
        run = Run(name, {}, results)
        scores = _scores_plot("scores", run, figures.accuracy_range([results]), None)
        curves = Gallery(_run_curves(results), "Lines are means over subjects, and bands span the subjects.")
        sections += [
            Section("Subjects and seeds", [Gallery([scores], _SCORES)]),
            Section("Learning curves", [curves]),
            Section("Confusion matrix", [Gallery([_confusion_plot("confusion", run)], _CONFUSION)]),
        ]
    provenance = {key: results.manifest.get(key) for key in ("data", "versions")}
    config = Code("Resolved config", _json(results.manifest["config"]), unfolded=True)
    sections.append(Section("Exact config", [config, Code("Data and package versions", _json(provenance))]))
    answer, notes = run_text.run_answer(results), run_text.run_notes(results)
    return write_page(path, name, answer, notes, sections, subtitle=_protocol([results]))


def _write_sweep_report(path: Path, comparison: Comparison) -> Path:
    sections = [
        Section("Ranking", [sweep_text.ranking_table(comparison)]),
        Section("Differences", [_forest(comparison), sweep_text.difference_table(comparison)]),
        Section("Choice on validation", [sweep_text.candidate_table(comparison)]),
        Section("Runs without scores", [sweep_text.absent_table(comparison)]),
    ]
    if comparison.ranked:
        # The baseline comes first, so that it is never folded away.
        runs = sorted(comparison.ranked, key=lambda run: run is not comparison.baseline)
        limits = figures.accuracy_range([run.results for run in runs])
        scores, confusions = [], []
        for run in runs:
            suffix = f"{comparison.ranked.index(run) + 1}-{run.name}"
            paired = comparison.baseline if run.name in comparison.differences else None
            scores.append(_scores_plot(f"scores-{suffix}", run, limits, paired))
            confusions.append(_confusion_plot(f"confusion-{suffix}", run))
        by_subject = Gallery(scores, _SCORES, shown=6 if len(runs[0].accuracy) <= 15 else 2)
        sections += [
            Section("Subjects and seeds", [by_subject, sweep_text.subjects_by_run_table(comparison)]),
            Section("Learning curves", [Gallery(_sweep_curves(comparison), "Means over subjects, seeds and folds.")]),
            Section("Confusion matrices", [Gallery(confusions, _CONFUSION, shown=6)]),
        ]
    ablations = Gallery(
        ablation_plots(comparison),
        "Means over subjects. On curves, bars are ± the deviation over seeds, and the values tried are evenly spaced. "
        "In heat maps, blue is higher.",
        shown=8,
    )
    configs = [Code(run.name, _json(run.results.manifest)) for run in comparison.scored]
    sections += [Section("Ablations", [ablations]), Section("Exact config", configs)]
    n_runs = count(len(comparison.scored) + len(comparison.absent), "run")
    subtitle = " · ".join(filter(None, [n_runs, _protocol([run.results for run in comparison.scored])]))
    answer = sweep_text.sweep_answer(comparison)
    return write_page(path, comparison.title, answer, comparison.notes, sections, subtitle=subtitle)


def _protocol(runs: Sequence[RunResults]) -> str:
    """What all the runs have in common."""

    def facts(results: RunResults) -> list[str | None]:
        config = results.manifest["config"]
        source, split = config.get("data", {}).get("name"), config.get("split", {}).get("name")
        n_epochs = max(len(member.history.get("loss", ())) for member in results.members)
        return [
            "simulated data" if results.simulated else source and f"data: {source}",
            count(results.table["subject"].nunique(), "subject"),
            f"{len(results.classes)} classes",
            split and f"{split} split",
            count(results.table["seed"].nunique(), "seed"),
            count(n_epochs, "epoch") if n_epochs else None,
        ]

    return " · ".join(each[0] for each in zip(*map(facts, runs), strict=True) if each[0] and len(set(each)) == 1)


def _forest(comparison: Comparison) -> Gallery | None:
    baseline, differences = comparison.baseline, comparison.differences
    if baseline is None or not differences:
        return None
    per_subject = {run.name: (run.accuracy - baseline.accuracy).dropna() for run in comparison.ranked}
    gaps = listing(f"{name} {points(difference.mean)}" for name, difference in differences.items())
    alt = f"Forest plot of the differences in accuracy from {baseline.name}, in points: {gaps}."
    caption = (
        "Right of zero is better than the baseline. Intervals are not corrected for the number of comparisons and "
        "verdicts are, so an interval can miss zero without a clear difference."
    )
    return Gallery(
        [Plot("differences", alt, partial(figures.forest, differences, per_subject, baseline.name), pdf=True)], caption
    )


def _scores_plot(name: str, run: Run, limits: tuple[float, float], baseline: Run | None) -> Plot:
    span = f"{percent(run.accuracy.min())}% to {percent(run.accuracy.max())}%"
    alt = f"Test accuracy of {run.name} for each subject and seed. The subjects' means span {span}."
    reference = None if baseline is None else baseline.accuracy
    return Plot(name, alt, partial(figures.subject_scores, run.results, run.name, limits, reference))


def _confusion_plot(name: str, run: Run) -> Plot:
    recalls = zip(run.results.classes, figures.confusion_shares(run.results).diagonal(), strict=True)
    alt = f"Confusion matrix of {run.name}. Percent correct: {listing(f'{c} {percent(r)}' for c, r in recalls)}."
    return Plot(name, alt, partial(figures.confusion_matrix, run.results, run.name))


def _run_curves(results: RunResults) -> list[Plot]:
    plots = []
    for key, title in (("loss", "Loss"), ("accuracy", "Accuracy (%)")):
        keys = {"Training": key, "Validation": f"validation_{key}"}
        if curves := {name: c for name in keys if not (c := figures.subject_curves(results, keys[name])).empty}:
            draw = partial(figures.learning_curves, curves, title, bands=True)
            plots.append(Plot(f"curves-{key}", f"{listing(curves)} {key} by epoch.", draw))
    return plots


def _sweep_curves(comparison: Comparison) -> list[Plot]:
    baseline = comparison.baseline.name if comparison.baseline else None
    plots = []
    for key, title in _CURVES.items():
        runs = comparison.ranked
        if curves := {run.name: c for run in runs if not (c := figures.subject_curves(run.results, key)).empty}:
            draw = partial(figures.learning_curves, curves, title, bands=False, baseline=baseline)
            plots.append(Plot(f"curves-{key}", f"{title} by epoch, for {listing(curves)}.", draw, pdf=True))
    return plots


def _json(content: Mapping[str, Any], indent: str = "") -> str:
    """JSON with a line per key, and lists kept on one line."""

    def show(value: Any) -> str:
        return (
            _json(value, indent + "  ") if isinstance(value, dict) and value else json.dumps(value, ensure_ascii=False)
        )

    lines = (f"{indent}  {show(key)}: {show(value)}" for key, value in content.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
