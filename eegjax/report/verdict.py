"""Gives the answer of a run or sweep in a sentence or two."""

from eegjax.notes import Kind, of_kind
from eegjax.report.topics.contrasts import contrast_answer, families_of
from eegjax.report.topics.controls import control_notes
from eegjax.report.topics.people import people_answer
from eegjax.report.topics.run import LEAKY, run_answer
from eegjax.report.topics.sweep import sweep_answer
from eegjax.results.ranking import Ranking
from eegjax.results.record import Record
from eegjax.wording import series


def verdict_of(result: Record | Ranking) -> str:
    if isinstance(result, Record):
        answer = people_answer(result, result.people) if result.people else run_answer(result)
        return " ".join([answer, *control_notes(result)])
    sentences = [contrast_answer(family, result.metric, result.simulated) for family in families_of(result)]
    sentences = sentences or [sweep_answer(result)]
    if any(run.record.manifest.leaky_subjects for run in result.ranked):
        sentences.append(f"This may not hold: {LEAKY}.")
    suspects = [
        (run.name, note) for run in result.ranked for note in of_kind(control_notes(run.record), Kind.SUSPECT_SOURCE)
    ]
    if suspects:
        names, sources = (
            dict.fromkeys(each) for each in zip(*((name, note.facts["source"]) for name, note in suspects), strict=True)
        )
        sentences.append(f"The class can also be read from {series(sources)}, which {series(names, 4)} could see.")
    return " ".join(sentences)
