"""A result in brief, for the terminal and the notebook alike."""

from dataclasses import dataclass

from eegjax.report.notes import sweep_notes
from eegjax.report.render.tables import Table
from eegjax.report.topics import run as run_text
from eegjax.report.topics import search as search_text
from eegjax.report.topics import sweep as sweep_text
from eegjax.report.topics.contrasts import contrast_answer, contrast_table, families_of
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
        own = filter(None, [search_text.candidate_table(result), run_text.subject_table(result)])
        return Brief(list(own), notes_of(result), verdict_of(result), run_text.published_sentence(result))
    contrasts = [contrast_table(family, result.metric) for family in families_of(result)]
    tables = [
        sweep_text.candidate_table(result),
        sweep_text.ranking_table(result),
        # Where like is compared with like, the differences from the one baseline are left to the page.
        sweep_text.difference_table(result) if result.external or not contrasts else None,
        *contrasts,
        sweep_text.absent_table(result),
    ]
    return Brief([table for table in tables if table], notes_of(result), verdict_of(result))


def notes_of(result: Record | Ranking) -> list[str]:
    return run_text.run_notes(result) if isinstance(result, Record) else sweep_notes(result)


def verdict_of(result: Record | Ranking) -> str:
    if isinstance(result, Record):
        return run_text.run_answer(result)
    if not (families := families_of(result)):
        return sweep_text.sweep_answer(result)
    sentences = [contrast_answer(family, result.metric, result.simulated) for family in families]
    if any(run.record.leaky_subjects for run in result.ranked):
        sentences.append(f"This may not hold: {run_text.LEAKY}.")
    return " ".join(sentences)
