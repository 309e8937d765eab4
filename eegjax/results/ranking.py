"""The runs of a sweep: which of them count, how they rank, and how each differs from the baseline."""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eegjax import storage as formats
from eegjax.errors import UserError, unknown
from eegjax.report.run_text import run_notes
from eegjax.results.averages import by_subject
from eegjax.results.metrics import ALPHA
from eegjax.results.record import RunResults, is_finished, read_results, tested_trials
from eegjax.results.statistics import MIN_SUBJECTS, Difference, paired_differences, smallest_exact_p
from eegjax.wording import count, listing, number


@dataclass(frozen=True, eq=False)
class Run:
    """A run that has scores. `settings` are the config keys that vary in its sweep."""

    name: str
    settings: dict[str, Any]
    results: RunResults

    @cached_property
    def accuracy(self) -> pd.Series:
        """Test accuracy of each subject that has one."""
        return by_subject(self.results.table).dropna()

    @cached_property
    def validation_accuracy(self) -> pd.Series:
        return by_subject(self.results.table, "validation_accuracy").dropna()


@dataclass(frozen=True)
class Absent:
    """A run without scores: failed, unfinished or unreadable."""

    name: str
    status: str
    reason: str


@dataclass(frozen=True, eq=False)
class Choice:
    """Runs that differ only in the keys to choose, with their validation accuracy on the subjects that they share."""

    validation: dict[Run, float]
    chosen: Run | None


@dataclass(frozen=True, eq=False)
class Comparison:
    """`ranked` holds the runs whose test scores may be shown, best first. `differences` go by run name."""

    title: str
    ranked: list[Run]
    baseline: Run | None
    differences: dict[str, Difference]
    choose: list[str]
    choices: list[Choice]
    absent: list[Absent]
    notes: list[str]

    @property
    def scored(self) -> list[Run]:
        """The ranked runs, and the candidates that were passed over."""
        return list(dict.fromkeys([*self.ranked, *(run for choice in self.choices for run in choice.validation)]))

    @property
    def simulated(self) -> bool:
        return any(run.results.simulated for run in self.scored)


def compare(folder: str | Path, baseline: str | None = None) -> Comparison:
    """Compares the runs of a sweep with the run named `baseline`, by default the one that the sweep names."""
    folder = Path(folder)
    path = folder / "sweep.json"
    if not path.is_file():
        raise UserError(f"{folder} is not a sweep folder: it has no sweep.json. Give the folder of an `eegjax sweep`.")
    sweep = formats.read_json(path, required=("runs",))
    choose = list(sweep.get("choose") or ())
    with formats.reading(path):
        entries = [
            (entry["name"], folder / entry["folder"], dict(entry.get("settings") or {}), entry.get("error"))
            for entry in sweep["runs"]
        ]
    # Runs with the same rivalry are candidates for one place in the ranking.
    rivalry = {name: settings_key(settings, without=choose) if choose else name for name, _, settings, _ in entries}
    if baseline is not None and baseline not in rivalry:
        raise unknown("baseline", baseline, rivalry)
    baseline = sweep.get("baseline") if baseline is None else baseline

    loaded = [_load(*entry) for entry in entries]
    runs = [run for run in loaded if isinstance(run, Run)]
    absent = [run for run in loaded if isinstance(run, Absent)]
    rivals = defaultdict(list)
    for run in runs:
        rivals[rivalry[run.name]].append(run)
    choices = [_choose(group) for group in rivals.values() if len(group) > 1]
    passed_over = {run for choice in choices for run in choice.validation if run is not choice.chosen}
    ranked = sorted((run for run in runs if run not in passed_over), key=lambda run: -round(run.accuracy.mean(), 12))
    reference = next((run for run in ranked if rivalry[run.name] == rivalry.get(baseline)), None)

    notes = _merge_notes(runs) + _choice_notes(choices, choose)
    if absent:
        missing = listing(f"{run.name} ({run.status})" for run in absent)
        notes.append(f"Not compared, for lack of scores: {missing}.")
    differences: dict[str, Difference] = {}
    if reference is not None:
        if reference.name != baseline:
            notes.append(f"The baseline is {reference.name}, the candidate chosen in place of {baseline}.")
        differences, pairing_notes = _pair(ranked, reference)
        notes += pairing_notes
    elif ranked:
        cause = "The sweep names no baseline" if baseline is None else f"The baseline {baseline} has no test score"
        notes.append(f"{cause}, so nothing is tested. Name a finished run as the baseline of `eegjax report`.")
    title = sweep.get("title") or folder.resolve().name
    return Comparison(title, ranked, reference, differences, choose, choices, absent, notes)


def settings_key(settings: dict[str, Any], without: Iterable[str]) -> str:
    """Equal for runs that differ only in the keys `without`."""
    return json.dumps({key: settings[key] for key in settings.keys() - set(without)}, sort_keys=True)


def _load(name: str, folder: Path, settings: dict[str, Any], error: str | None) -> Run | Absent:
    if error is not None:
        return Absent(name, "failed", error)
    if not is_finished(folder):
        return Absent(name, "unfinished", "Run the sweep's command again to finish it.")
    try:
        run = Run(name, settings, read_results(folder))
    except UserError as damage:
        return Absent(name, "unreadable", str(damage))
    return Absent(name, "failed", "Every member diverged.") if run.accuracy.empty else run


def _choose(candidates: Sequence[Run]) -> Choice:
    shared = pd.concat([run.validation_accuracy for run in candidates], axis=1, join="inner", ignore_index=True)
    validation = dict(zip(candidates, shared.mean().round(12), strict=True))
    return Choice(validation, None if shared.empty else max(validation, key=validation.__getitem__))


def _choice_notes(choices: Sequence[Choice], keys: Sequence[str]) -> list[str]:
    notes = []
    for choice in choices:
        names = listing((run.name for run in choice.validation), 3)
        if choice.chosen is None:
            notes.append(
                f"No choice among {names}: they share no validation scores, so their test scores are withheld. "
                "Train them with a validation split."
            )
        elif len({frozenset(run.validation_accuracy.index) for run in choice.validation}) > 1:
            notes.append(f"The choice among {names} rests only on the subjects that all of them scored.")
    if chosen := [choice.chosen for choice in choices if choice.chosen]:
        notes.append(f"{listing(keys)}: chosen by validation accuracy alone. Only the choice shows a test score.")
    if any(_is_cross_validated(run.results) for run in chosen):
        notes.append(
            "In cross-validation, one member's validation trials are another's test trials. One choice is made for "
            "all members, so its test score may be slightly optimistic."
        )
    return notes


def _is_cross_validated(results: RunResults) -> bool:
    return results.table["fold"].nunique() > 1 or results.manifest["config"].get("split", {}).get("name") == "loso"


def _merge_notes(runs: Sequence[Run]) -> list[str]:
    """Each note once, with the runs that it concerns unless it concerns all."""
    concerned = defaultdict(list)
    for run in runs:
        for note in dict.fromkeys(run_notes(run.results)):
            concerned[note].append(run.name)
    return [
        note if len(names) == len(runs) else f"{listing(names, len(names))}: {note}"
        for note, names in concerned.items()
    ]


def _pair(ranked: Sequence[Run], baseline: Run) -> tuple[dict[str, Difference], list[str]]:
    def source(run: Run) -> str | None:
        return run.results.manifest["config"].get("data", {}).get("name")

    differences = {}
    caveats = defaultdict(list)
    baseline_labels = _test_labels(baseline)
    for run in ranked:
        if run is baseline:
            continue
        gaps = run.accuracy - baseline.accuracy
        shared, unshared = gaps.dropna(), gaps.index[gaps.isna()]
        # Subject 1 of one data set is not subject 1 of another.
        if source(run) != source(baseline) or shared.empty:
            caveats["not paired with the baseline, as they have no subject in common."].append(run.name)
            continue
        if len(unshared):
            caveats[
                f"paired with the baseline on {count(len(shared), 'shared subject')}, without {listing(unshared)}. "
                "Their mean accuracies cover different subjects."
            ].append(run.name)
        labels = _test_labels(run)
        if any(labels[subject] != baseline_labels[subject] for subject in shared.index):
            caveats["not tested on the same trials as the baseline, though paired by subject."].append(run.name)
        differences[run.name] = np.asarray(shared)
    notes = [f"{listing(names)}: {caveat}" for caveat, names in caveats.items()]

    fewest = min((len(values) for values in differences.values() if len(values) >= MIN_SUBJECTS), default=None)
    if fewest is not None and smallest_exact_p(fewest) > ALPHA:
        notes.append(
            f"{fewest} subjects are too few for Wilcoxon's test, whose p cannot fall below "
            f"{number(smallest_exact_p(fewest))}. A verdict rests on the t test's assumption of normal differences."
        )
    return paired_differences(differences), notes


def _test_labels(run: Run) -> dict[str, list[int]]:
    """Each subject's test labels in trial order. The indices themselves may shift with a run's other subjects."""
    tested = tested_trials(run.results.members)
    return {subject: [labels[trial] for trial in sorted(labels)] for subject, labels in tested.items()}
