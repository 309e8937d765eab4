"""Runs the controls on a run's own splits, and finds which of their sources its decoder could see."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from eegjax.data.trials import Trials, group_numbers
from eegjax.preprocess.settings import EYES_HZ, PreprocessSettings
from eegjax.results.controls import CONTROLS, Outcome, Rows, decode, suspects
from eegjax.results.metrics import score
from eegjax.results.record import EVERYBODY, Record
from eegjax.splits.people import evenly_drawn

#: Muscles show from this frequency upwards.
_LEAST_MUSCLE_HZ = 20.0

Folds = list[tuple[Rows, Rows]]


def folds_by_subject(record: Record, trials: Trials) -> dict[str, Folds]:
    """Returns the training and test trials of each subject's folds. A study of people has them all under one name."""
    folds = dict[str, dict[object, tuple[Rows, list[Rows]]]]()
    for member in (each for each in record.members if each.seed == record.members[0].seed and len(each.test)):
        name, fold = member.subject, str(member.fold)
        if record.manifest.of_people:
            name, fold = EVERYBODY, record.manifest.data.cohorts.get(name, name)
        folds.setdefault(name, {}).setdefault(fold, (member.train, []))[1].append(member.test)
    people = group_numbers(trials, "subject") if record.manifest.of_people else None

    def drawn(rows: Rows) -> Rows:
        return rows if people is None else evenly_drawn(rows, people)

    return {
        name: [(drawn(train), drawn(np.concatenate(tests))) for train, tests in own.values()]
        for name, own in folds.items()
    }


def units_of(record: Record, trials: Trials) -> Rows:
    """Numbers the independent units of the run's test trials."""
    units = np.zeros(len(trials), int)
    for member in record.members:
        units[member.test] = member.clips
    return units


def run_controls(record: Record, preprocess: PreprocessSettings, trials: Trials) -> list[dict[str, Any]]:
    """Returns a row for each subject and control, as `eegjax.analysis.controls` describes."""
    folds, units = folds_by_subject(record, trials), units_of(record, trials)
    outcomes = {
        name: [decode(getattr(trials, name), trials.y, trials.classes, units, own) for own in folds.values()]
        for name in CONTROLS
    }
    marks, visible = {name: suspects(own) for name, own in outcomes.items()}, _visible(record, preprocess)
    choices = (record.summary.get("search") or {}).get("choices", ())
    with_eyes = {choice["subject"] for choice in choices if not choice.get("without_eyes")}

    def row(index: int, subject: str, control: str, found: Outcome | None) -> dict[str, Any]:
        kept_out = control == "eyes" and choices and not (with_eyes if subject == EVERYBODY else subject in with_eyes)
        return {
            "subject": subject,
            "control": control,
            "score": score(record.metric, found.labels, found.probabilities) if found else math.nan,
            "p": found.p if found else math.nan,
            "suspect": marks[control][index],
            "visible": visible[control] and not kept_out,
        }

    return [
        row(index, subject, name, outcomes[name][index]) for index, subject in enumerate(folds) for name in CONTROLS
    ]


def _visible(record: Record, preprocess: PreprocessSettings) -> Mapping[str, bool]:
    """Tells for each control whether the run's filters, and any bands of its model, let that source through."""
    own = record.manifest.setting("model.bands") or [(0, None)]
    stages = [own, preprocess.bank, [preprocess.band or (0, None)], [(0, preprocess.sfreq and preprocess.sfreq / 2)]]
    highest = min(max(high or math.inf for _, high in bands) for bands in stages if bands)
    lowest = min(low for low, _ in own)
    return {
        "eyes": preprocess.passes_eyes and lowest < EYES_HZ,
        "muscle": highest > _LEAST_MUSCLE_HZ,
        "before_cue": True,
    }
