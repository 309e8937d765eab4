"""Gives the answer of a run or sweep in a sentence or two."""

from eegjax.report.topics.contrasts import contrast_answer, families_of
from eegjax.report.topics.people import people_answer
from eegjax.report.topics.run import LEAKY, run_answer
from eegjax.report.topics.sweep import sweep_answer
from eegjax.results.ranking import Ranking
from eegjax.results.record import Record


def verdict_of(result: Record | Ranking) -> str:
    if isinstance(result, Record):
        return people_answer(result, result.people) if result.people else run_answer(result)
    sentences = [contrast_answer(family, result.metric, result.simulated) for family in families_of(result)]
    sentences = sentences or [sweep_answer(result)]
    if any(run.record.manifest.leaky_subjects for run in result.ranked):
        sentences.append(f"This may not hold: {LEAKY}.")
    return " ".join(sentences)
