"""Gives the notes of a run or sweep. Every renderer takes them from here."""

from eegjax.notes import Note
from eegjax.report.run_notes import run_notes, shared_training_notes
from eegjax.report.sweep_notes import sweep_notes
from eegjax.results.ranking import Ranking
from eegjax.results.record import Record


def notes_of(result: Record | Ranking) -> list[Note]:
    if isinstance(result, Record):
        return run_notes(result) + shared_training_notes([result])
    return sweep_notes(result) + shared_training_notes([run.record for run in result.ranked])
