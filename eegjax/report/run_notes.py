"""Gathers the notes of one run: those of its plan, and those that follow from its results."""

from collections.abc import Sequence

from eegjax.notes import SIMULATED, Kind, Note
from eegjax.report.topics.controls import control_notes
from eegjax.report.topics.run import chance_thresholds, why_untested
from eegjax.results.record import Record
from eegjax.wording import series


def run_notes(record: Record) -> list[Note]:
    notes = [SIMULATED if record.simulated else None, *record.manifest.notes]
    return list(filter(None, [*notes, failure_note(record), _untested_note(record), *control_notes(record)]))


def shared_training_notes(records: Sequence[Record]) -> list[Note]:
    """Notes that the subjects' scores are not independent, if one subject's trials trained the models of others."""
    causes = dict.fromkeys(cause for record in records if record.tested for cause in record.shared_training)
    if not causes:
        return []
    sentence = (
        f"With {series(causes)}, the subjects' models share training data. Intervals and tests take subjects as "
        "independent, so intervals may be too narrow and p values too small."
    )
    return [Note(Kind.SHARED_TRAINING, sentence, causes=list(causes))]


def _untested_note(record: Record) -> Note | None:
    thresholds = chance_thresholds(record).drop(record.manifest.leaky_subjects, errors="ignore")
    if not record.tested or record.people or not len(subjects := thresholds.index[thresholds.isna()]):
        return None
    return Note(
        Kind.UNTESTED_SUBJECTS,
        f"Subject {series(subjects)} cannot be tested against chance: {why_untested(record, subjects)}.",
        subjects=list(subjects),
    )


def failure_note(record: Record) -> Note | None:
    has_folds = record.table["fold"].nunique() > 1
    failed = [
        f"subject {member.subject} seed {member.seed}"
        + (f" fold {member.fold}" if has_folds else "")
        + ("" if member.failed_epoch is None else f" at epoch {member.failed_epoch}")
        for member in record.members
        if member.failed
    ]
    if not failed:
        return None
    return Note(
        Kind.DIVERGED,
        f"Left out of every mean: {len(failed)} of {len(record.members)} members diverged ({series(failed, 3)}).",
        n=len(failed),
        n_members=len(record.members),
    )
