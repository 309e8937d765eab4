"""Gives learners cleaned trials, so that none of them has to know about cleaning."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from eegjax.data.cleaning.bad_channels import Rows
from eegjax.data.cleaning.fitting import Cleanings, clean_signals
from eegjax.data.trials import rows_by
from eegjax.memory import REDUCE_TRIALS, require_memory
from eegjax.preprocess.cleaning import Cleaning
from eegjax.runs.plan import Plan
from eegjax.training.learners.base import Job
from eegjax.training.member import PARTS, Member

_PARTS = (*PARTS, "calibration")


def cleaned_jobs(plans: Mapping[Job, Plan]) -> list[Job]:
    """Returns jobs whose members index trials that are cleaned as their own training trials ask.

    The jobs must share their trials, and those returned do so too. Where members differ in a subject's cleaning, as
    folds do in a regression, each further cleaning gets a copy of that subject's trials after all others.
    """
    if not any(own for plan in plans.values() for own in plan.cleaning.by_split.values()):
        return list(plans)
    trials = next(iter(plans)).trials
    rows_of, order = rows_by(trials.subject), [np.arange(len(trials))]
    #: For each subject and cleaning, these are the rows of the new trials.
    places: dict[str, dict[Cleaning | None, Rows]] = {subject: {} for subject in rows_of}
    new = np.empty(len(trials), int)

    def renumbered(member: Member, cleanings: Cleanings) -> Member:
        for subject in np.unique(trials.subject[np.concatenate([getattr(member, part) for part in _PARTS])]).tolist():
            rows, known, cleaning = rows_of[subject], places[subject], cleanings.get(subject)
            if not known:
                known[cleaning] = rows
            elif cleaning not in known:
                known[cleaning] = sum(map(len, order)) + np.arange(len(rows))
                order.append(rows)
            new[rows] = known[cleaning]
        return replace(member, **{part: new[getattr(member, part)] for part in _PARTS})

    # A cleaning does not learn from labels, so a member with shuffled ones takes that of the true labels' fold.
    members = {
        job: [renumbered(member, plan.cleaning.by_split[member.subject, member.fold]) for member in job.members]
        for job, plan in plans.items()
    }
    source = np.concatenate(order)
    require_memory(len(source) * trials.X[0].nbytes, "The cleaned trials of all folds", REDUCE_TRIALS)
    cleaned = replace(trials, eog=trials.eog[:, :0]).take(source)
    for subject, known in places.items():
        for cleaning, rows in known.items():
            if cleaning:
                cleaned.X[rows] = clean_signals(trials, rows_of[subject], {subject: cleaning})
    return [
        replace(job, members=own, trials=cleaned, labels=job.labels[source], units=job.units.take(source))
        for job, own in members.items()
    ]
