"""Lists the sections of a run's or a sweep's report. The console, a notebook and the page all show this one list.

The answer comes first, then the evidence, and the exact config last. A block that is given as a function is shown on
the page alone, and is only made for it.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from eegjax.report.blocks import Block, Report, Section, Verbatim
from eegjax.report.figures import galleries
from eegjax.report.figures.by_run import by_run_blocks
from eegjax.report.figures.curves import curve_gallery, module_gallery
from eegjax.report.figures.people import people_gallery
from eegjax.report.methods.bibliography import cited_in
from eegjax.report.methods.text import methods_text
from eegjax.report.notes import notes_of
from eegjax.report.topics import curves, people, run, search, sweep
from eegjax.report.topics.contrasts import contrast_table, families_of
from eegjax.report.topics.controls import control_table
from eegjax.report.verdict import verdict_of
from eegjax.results.curves import curves_of
from eegjax.results.ranking import MODEL, Ranking
from eegjax.results.record import Record
from eegjax.wording import count


def report_of(result: Record | Ranking) -> Report:
    """Returns the report of a run's record or of a sweep's ranking."""
    if isinstance(result, Record):
        title, subtitle, sections = run.model_name(result), _protocol([result]), _run_sections(result)
    else:
        n_runs = count(len(result.scored) + len(result.absent), "run")
        subtitle = " · ".join(filter(None, [n_runs, _protocol([each.record for each in result.scored])]))
        title, sections = result.title, _sweep_sections(result)
    return Report(title, subtitle, verdict_of(result), notes_of(result), sections)


def _run_sections(record: Record) -> list[Section]:
    cost = partial(run.cost_sentence, record)
    if study := record.people:
        gallery = partial(people_gallery, study, "", run.model_name(record))
        sections = [
            Section("Scores", [people.score_table(record, study), gallery, cost]),
            Section("Confounds", [people.confound_table(record, study)]),
        ]
        by_subject = Section("People", [partial(people.person_table, record, study)])
    else:
        sections = [Section("Scores", [run.subject_table(record), run.published_sentence(record), cost])]
        by_subject = Section("Subjects and seeds", [partial(galleries.run_scores, record)])
    sections += [
        Section("Tried and kept", [search.candidate_table(record), partial(search.weight_table, record)]),
    ]
    if record.table["accuracy"].notna().any():
        sections += [
            by_subject,
            Section("Sessions and runs", [partial(by_run_blocks, record, record.summary.get("by_run", ()))]),
            Section("Is it brain?", [partial(control_table, record, record.summary.get("controls", ()))]),
            Section("Permutation test", [partial(galleries.permutations, record)]),
            Section("Learning curves", [partial(galleries.run_learning, record)]),
            Section("Confusion matrix", [partial(galleries.run_confusion, record)]),
        ]
    return [
        *sections,
        Section("Methods", [partial(_methods, record)]),
        Section("Exact config", [partial(_run_config, record)]),
    ]


def _sweep_sections(ranking: Ranking) -> list[Section]:
    differences = partial(sweep.difference_table, ranking)
    # Where like is compared with like, the differences from the one baseline are left to the page.
    answer_by_baseline = ranking.external or not families_of(ranking)
    sections = [
        *_like_with_like(ranking),
        Section("Ranking", [partial(galleries.ranking_scores, ranking), sweep.ranking_table(ranking)]),
        Section(
            "Differences", [partial(galleries.forest, ranking), differences() if answer_by_baseline else differences]
        ),
        Section("Choice on validation", [sweep.choice_table(ranking)]),
        Section("Runs without scores", [sweep.absent_table(ranking)]),
    ]
    if ranking.ranked:
        by_subject = [partial(galleries.sweep_scores, ranking), partial(sweep.subjects_by_run_table, ranking)]
        sections += [
            *(_people_sections(ranking) if ranking.of_people else [Section("Subjects and seeds", by_subject)]),
            Section("Learning curves", [partial(galleries.sweep_learning, ranking)]),
            Section("Confusion matrices", [partial(galleries.sweep_confusions, ranking)]),
        ]
    return [
        *sections,
        Section("Ablations", [partial(galleries.ablations, ranking)]),
        Section("Methods", [partial(_methods, ranking)]),
        Section("Exact config", [partial(_sweep_configs, ranking)]),
    ]


def _people_sections(ranking: Ranking) -> list[Section]:
    """Shows each run's people, and the confounds beside the best run."""
    studies = [(each, study) for each in ranking.ranked if (study := each.record.people)]
    shown = [people_gallery(study, f"-{rank}-{each.name}", each.name) for rank, (each, study) in enumerate(studies, 1)]
    gallery = replace(shown[0], plots=[plot for each in shown for plot in each.plots])
    best, study = studies[0]
    confounds = people.confound_table(best.record, study, f"EEG ({best.name})")
    return [Section("Confounds", [confounds]), Section("People", [lambda: gallery])]


def _like_with_like(ranking: Ranking) -> list[Section]:
    """Makes a section for each curve, and one for attention modules across backbones."""
    families, metric, sections = {family.key: family for family in families_of(ranking)}, ranking.metric, []
    for curve in curves_of(ranking):
        family = families.get(curve.key)
        gallery, scores = partial(curve_gallery, curve, family, metric), partial(curves.curve_table, curve, metric)
        sections.append(Section(curves.quantity(curve), [gallery, scores, family and contrast_table(family, metric)]))
    if family := families.get(MODEL):
        blocks = [partial(module_gallery, family, metric), contrast_table(family, metric)]
        sections.append(Section("Modules across backbones", blocks))
    return sections


def _methods(result: Record | Ranking) -> list[Block]:
    text = methods_text(result)
    references = [Verbatim("BibTeX", cited)] if (cited := cited_in(text)) else []
    return [*text.removesuffix("\n").split("\n\n"), *references]


def _run_config(record: Record) -> list[Block]:
    manifest = record.manifest.to_json()
    return [
        Verbatim("Resolved config", _json(manifest["config"]), unfolded=True),
        Verbatim("Data and package versions", _json({key: manifest[key] for key in ("data", "versions")})),
    ]


def _sweep_configs(ranking: Ranking) -> list[Block]:
    return [Verbatim(each.name, _json(each.record.manifest.to_json())) for each in ranking.scored]


def _protocol(records: Sequence[Record]) -> str:
    """Lists what all the runs have in common, for the subtitle."""

    def facts(record: Record) -> list[str | None]:
        n_epochs = max(len(member.history.get("loss", ())) for member in record.members)
        return [
            "simulated data" if record.simulated else f"data: {record.manifest.setting('data.name')}",
            count(len(record.subjects), "subject"),
            f"{len(record.classes)} classes",
            f"{record.manifest.setting('split.name')} split",
            count(record.table["seed"].nunique(), "seed"),
            count(n_epochs, "epoch") if n_epochs else None,
        ]

    return " · ".join(each[0] for each in zip(*map(facts, records), strict=True) if each[0] and len(set(each)) == 1)


def _json(content: Mapping[str, Any], indent: str = "") -> str:
    """Writes JSON with a line for each key, and with each list kept on one line."""

    def show(value: Any) -> str:
        return (
            _json(value, indent + "  ") if isinstance(value, dict) and value else json.dumps(value, ensure_ascii=False)
        )

    lines = (f"{indent}  {show(key)}: {show(value)}" for key, value in content.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
