"""A result in brief, for the terminal and the notebook alike."""

from dataclasses import dataclass

from eegjax.report import run_text, sweep_text
from eegjax.report.sweep_notes import sweep_notes
from eegjax.report.tables import Table
from eegjax.results.ranking import Ranking
from eegjax.results.record import Record


@dataclass(frozen=True)
class Brief:
    tables: list[Table]
    notes: list[str]
    verdict: str
    published: str | None = None


def brief(result: Record | Ranking) -> Brief:
    if isinstance(result, Record):
        table, published = run_text.subject_table(result), run_text.published_sentence(result)
        return Brief([table] if table else [], run_text.run_notes(result), run_text.run_answer(result), published)
    builders = (
        sweep_text.candidate_table,
        sweep_text.ranking_table,
        sweep_text.difference_table,
        sweep_text.absent_table,
    )
    tables = [table for build in builders if (table := build(result))]
    return Brief(tables, sweep_notes(result), sweep_text.sweep_answer(result))
