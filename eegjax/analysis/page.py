"""Writes analysis.html, the page that shows what a run's models have learned."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from eegjax.analysis import plots, sections
from eegjax.analysis.answer import answer, outstanding, source_of
from eegjax.analysis.control_scores import controls
from eegjax.analysis.findings import Findings
from eegjax.analysis.inputs import electrodes
from eegjax.analysis.scalp import placed
from eegjax.errors import UserError
from eegjax.notes import SIMULATED, Kind, Note
from eegjax.report.blocks import Column, Gallery, Plot, Report, Section, Table
from eegjax.report.figures.by_run import by_run_blocks, subject_lines
from eegjax.report.metric_names import heading
from eegjax.report.render.page import in_the_way, write_page
from eegjax.report.run_notes import failure_note
from eegjax.report.topics.controls import control_notes, control_table
from eegjax.report.topics.run import LEAKY, SUBJECT, chance_levels, model_name
from eegjax.results.by_run import scores_by_run
from eegjax.results.controls import CONTROLS
from eegjax.results.record import EVERYBODY, Record
from eegjax.runs.run import Run
from eegjax.wording import MISSING, count, listing, percent, series

_PAGE, _TITLE = "analysis.html", "What the model has learned"
_PARTS = ("electrode", "time", "band")


def check_folder(folder: Path, overwrite: bool) -> None:
    """Refuses a folder that holds other files of the page's names. An earlier analysis may be replaced."""
    page, taken = folder / _PAGE, in_the_way(folder, _PAGE)
    if overwrite or (page.is_file() and f"<title>{_TITLE}".encode() in page.read_bytes()):
        return
    if taken:
        raise UserError(f"{folder} holds {series(taken)}, not of an analysis. Choose another --output, or --overwrite.")


def write_analysis(folder: Path, run: Run, findings: Sequence[Findings]) -> tuple[Path, str]:
    """Writes the page, and returns its path and its headline."""
    model, tags = model_name(run.record), _file_tags([found.subject for found in findings])
    importance = pd.concat([found.importance for found in findings])
    record, names = run.record, [found.subject for found in findings]
    checks = [row for row in controls(run).to_dict("records") if row["subject"] in names]
    by_run = [
        row for row in record.summary.get("by_run") or scores_by_run(record, run.all_trials) if row["subject"] in names
    ]
    content = [
        Section("Is it decodable, and from what?", [_overview(findings, record.metric)]),
        Section("Is it brain?", [control_table(record, checks)]),
        Section("When, and in which band?", [_fast_gallery(findings, record)]),
        Section("Sessions and runs", by_run_blocks(record, by_run), folded=True),
    ]
    for title, (figures, caption) in sections.SECTIONS.items():
        own = [_plots(figures(found), tags[found.subject], _whose(found)) for found in findings]
        gallery = Gallery([plot for each in own for plot in each], caption, shown=max(len(own[0]), 2))
        blocks: list[str | Table | Gallery | None] = [gallery]
        if title == "Importance" and len(findings) > 1:
            pooled = _plots(sections.importance(importance, ["subject"]), "all", "all subjects")
            blocks.insert(0, Gallery(pooled, "Means over subjects. A dot is one subject."))
        if title == "KAM's α" and gallery.plots:
            alphas = pd.concat([found.alphas for found in findings])
            strip = Plot("alpha", "Learned α by subject", partial(plots.alpha_strip, "Learned α by subject", alphas))
            blocks.insert(0, Gallery([strip], "A dot is one head of one member."))
        content.append(Section(title, blocks, folded=True))
    members = count(sum(len(found.decoder.members) for found in findings), "member")
    doubts = control_notes(record, checks)
    verdict, notes = " ".join([answer(findings), *(doubts or _clearance(checks))]), _cautions(run, findings) + doubts
    subjects = count(len(record.subjects if record.people else findings), "subject")
    subtitle = f"{model}, {subjects}, {members}, on their test trials"
    title = f"{_TITLE}: {(run.folder or folder).name}"
    return write_page(folder / _PAGE, Report(title, subtitle, verdict, notes, content)), verdict


def _plots(figures: sections.Figures, tag: str, whose: str) -> list[Plot]:
    return [
        Plot(f"{tag}-{name}", f"{title}, {whose}", partial(draw, f"{title}, {whose}")) for name, title, draw in figures
    ]


def _file_tags(subjects: Sequence[str]) -> dict[str, str]:
    """Returns a tag for each subject's files: its name if the names stay distinct there, and else its position."""
    plain = all(re.fullmatch(r"[A-Za-z0-9]{1,20}", name) for name in subjects)
    if plain and len({name.lower() for name in subjects}) == len(subjects):
        return {name: f"subject-{name}" for name in subjects}
    return {name: f"position-{position}" for position, name in enumerate(subjects, 1)}


def _whose(found: Findings) -> str:
    return "all people" if found.subject == EVERYBODY else f"subject {found.subject}"


def _clearance(checks: Sequence[Mapping[str, Any]]) -> list[str]:
    """Says which sources were ruled out, and which could not be checked."""
    scored = {row["control"] for row in checks if not pd.isna(row["score"])}
    clear, unchecked = (
        [name for key, (name, _) in CONTROLS.items() if (key in scored) == was] for was in (True, False)
    )
    either = partial(listing, last=" or ")
    return [f"No control points to {either(clear)}."] * bool(clear) + [
        f"The recordings allow no check of {either(unchecked)}."
    ] * bool(unchecked)


def _fast_gallery(findings: Sequence[Findings], record: Record) -> Gallery:
    seconds, plots = "Seconds into the window" if findings[0].slides else "Seconds since the cue", []
    for key, title, x_label in (
        ("band", "Score by frequency band", "Hz"),
        ("rhythms", "Score over time, from rhythms at 8–30 Hz", seconds),
        ("potentials", "Score over time, from slow potentials", seconds),
    ):
        if (scores := pd.DataFrame({found.subject: found.fast[key] for found in findings}).T).notna().any(axis=None):
            draw = partial(subject_lines, title, scores, x_label, record.metric, chance_levels(record).mean())
            plots.append(Plot(f"score-by-{key}", f"{title}, for each subject.", draw))
    caption = "A fast linear model on the run's own splits, which sees one band or one moment. A line is a subject."
    return Gallery(plots, caption)


def _overview(findings: Sequence[Findings], metric: str) -> Table:
    rows = [
        {"subject": f.subject, "members": len(f.decoder.members), metric: f.score, "decodable": f.is_decodable}
        | {by: ", ".join(outstanding(f, by).index) for by in _PARTS}
        | {"source": source_of(f)}
        for f in findings
    ]
    columns = [
        SUBJECT,
        Column(f"{heading(metric)} (%)", lambda row: percent(row[metric])),
        Column("Decodable", lambda row: {True: "yes", False: "no"}.get(row["decodable"], "untested"), numeric=False),
        Column("From what", lambda row: row["source"] or MISSING, numeric=False),
    ]
    caption = "A band, electrode or time is named only where it is clearly more important to the model than the others."
    return Table("most-important", caption, pd.DataFrame(rows), columns)


def _cautions(run: Run, findings: Sequence[Findings]) -> list[Note]:
    notes = [note for note in (SIMULATED if run.record.simulated else None, failure_note(run.record)) if note]
    if leaky := [found.subject for found in findings if found.subject in run.record.manifest.leaky_subjects]:
        notes.append(
            Note(
                Kind.LEAKY_SUBJECTS,
                f"For subject {series(leaky)}, {LEAKY}. What such a model has learned may be the leak.",
                subjects=series(leaky),
            )
        )
    if run.record.manifest.estimator:
        notes.append(Note(Kind.OTHER, "A run stores no scikit-learn estimator, so the page cannot show what it used."))
    if run.record.manifest.reads_test_trials:
        notes.append(
            Note(
                Kind.NOT_ADAPTED,
                "The run's scores adapt to each test session. This analysis keeps the training's statistics.",
            )
        )
    if weak := [found.subject for found in findings if not found.is_decodable]:
        notes.append(
            Note(
                Kind.NOT_ABOVE_CHANCE,
                f"Not above chance: subject {series(weak)}. What such a model has learned may be noise.",
                subjects=series(weak),
            )
        )
    if run.record.learner in ("gradient", "search") and all(len(found.decoder.members) == 1 for found in findings):
        notes.append(Note(Kind.SINGLE_MEMBER, "One member per subject: much of a single seed's picture is noise."))
    names = tuple(dict.fromkeys(electrodes(findings[0].decoder).values()))
    if (info := placed(names)) is not None and (unplaced := [name for name in names if name not in info.ch_names]):
        notes.append(
            Note(
                Kind.UNPLACED_ELECTRODES,
                f"Left out of scalp maps for want of a position: {series(unplaced)}.",
                electrodes=unplaced,
            )
        )
    return notes
