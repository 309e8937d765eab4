"""Writes analysis.html, the page that shows what a run's models have learned."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from eegjax.analysis import plots, sections
from eegjax.analysis.findings import Findings
from eegjax.analysis.inputs import electrodes
from eegjax.analysis.scalp import placed
from eegjax.errors import UserError
from eegjax.notes import SIMULATED, Kind, Note
from eegjax.report.blocks import Column, Gallery, Plot, Report, Section, Table
from eegjax.report.metric_names import heading
from eegjax.report.render.page import in_the_way, write_page
from eegjax.report.run_notes import failure_note
from eegjax.report.topics.run import LEAKY
from eegjax.runs.run import Run
from eegjax.wording import count, number, percent, series

_PAGE, _TITLE = "analysis.html", "What the model has learned"
_PARTS = ("electrode", "time", "band")
_ABSENT = {
    "Importance": "The test trials hold only one class, so there is nothing to compare.",
    "Spatial filters": "{model} has no layer that can be read as spatial filters. See the importance by electrode.",
    "Temporal filters": "{model} has no layer that can be read as temporal filters. See the importance by band.",
}


def check_folder(folder: Path, overwrite: bool) -> None:
    """Refuses a folder that holds other files of the page's names. An earlier analysis may be replaced."""
    page, taken = folder / _PAGE, in_the_way(folder, _PAGE)
    if overwrite or (page.is_file() and f"<title>{_TITLE}".encode() in page.read_bytes()):
        return
    if taken:
        raise UserError(f"{folder} holds {series(taken)}, not of an analysis. Choose another --output, or --overwrite.")


def write_analysis(folder: Path, run: Run, findings: Sequence[Findings]) -> Path:
    model, tags = str(findings[0].decoder.config.model), _file_tags([found.subject for found in findings])
    importance = pd.concat([found.importance for found in findings])
    content = [Section("Overview", [_overview(findings, run.record.metric)])]
    for title, (figures, caption) in sections.SECTIONS.items():
        own = [_plots(figures(found), tags[found.subject], f"subject {found.subject}") for found in findings]
        gallery = Gallery([plot for each in own for plot in each], caption, shown=max(len(own[0]), 2))
        blocks: list[str | Table | Gallery | None] = [gallery if gallery.plots else _absent(title, model)]
        if title == "Importance" and len(findings) > 1:
            pooled = _plots(sections.importance(importance, ["subject"]), "all", "all subjects")
            blocks.insert(0, Gallery(pooled, "Means over subjects. A dot is one subject."))
        if title == "KAM's α" and gallery.plots:
            alphas = pd.concat([found.alphas for found in findings])
            strip = Plot("alpha", "Learned α by subject", partial(plots.alpha_strip, "Learned α by subject", alphas))
            blocks.insert(0, Gallery([strip], "A dot is one head of one member."))
        content.append(Section(title, blocks))
    members = count(sum(len(found.decoder.members) for found in findings), "member")
    notes = _cautions(run, findings)
    subtitle = f"{model}, {count(len(findings), 'subject')}, {members}, on their test trials"
    title = f"{_TITLE}: {(run.folder or folder).name}"
    return write_page(folder / _PAGE, Report(title, subtitle, _lead(importance), notes, content))


def _absent(title: str, model: str) -> str | None:
    return _ABSENT[title].format(model=model) if title in _ABSENT else None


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


def _largest(importance: pd.DataFrame) -> dict[str, str | float]:
    found: dict[str, str | float] = {}
    for by in () if importance.empty else _PARTS:
        rows = importance[(importance["method"] == "occlusion") & (importance["by"] == by)]
        means = rows.groupby("part")["importance"].mean().fillna(0)
        found |= {by: means.idxmax(), f"{by}_importance": means.max()}
    return found


def _lead(importance: pd.DataFrame) -> str:
    if not (top := _largest(importance)):
        return _ABSENT["Importance"]
    return (
        f"The decisions rest most on electrode {top['electrode']}, on {top['time']} into the window, "
        f"and on the band {top['band']}."
    )


def _overview(findings: Sequence[Findings], metric: str) -> Table:
    def part(by: str, row: dict) -> str:
        value = row.get(f"{by}_importance")
        return number(None) if pd.isna(value) else f"{row[by]} ({number(value, 'z.2f')})"

    rows = [
        {"subject": f.subject, "members": len(f.decoder.members), metric: f.score, **_largest(f.importance)}
        for f in findings
    ]
    columns = [
        Column("Subject", lambda row: row["subject"], numeric=False),
        Column("Members", lambda row: str(row["members"])),
        Column(f"{heading(metric)} (%)", lambda row: percent(row[metric])),
        *(Column(by.capitalize(), partial(part, by)) for by in _PARTS),
    ]
    caption = "The parts whose occlusion costs most, with the log-odds lost."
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
    if run.record.manifest.reads_test_trials:
        notes.append(
            Note(
                Kind.NOT_ADAPTED,
                "The run's scores adapt to each test session. This analysis keeps the training's statistics.",
            )
        )
    if weak := [found.subject for found in findings if not found.score >= found.chance]:
        notes.append(
            Note(
                Kind.NOT_ABOVE_CHANCE,
                f"Not above chance: subject {series(weak)}. What such a model has learned may be noise.",
                subjects=series(weak),
            )
        )
    if all(len(found.decoder.members) == 1 for found in findings):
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
