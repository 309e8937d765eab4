"""Ranks the runs of a sweep: which of them count, in which order, and how each differs from the baseline."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from eegjax.errors import UserError
from eegjax.results.averages import by_subject
from eegjax.results.chance import shared_variance
from eegjax.results.external import External
from eegjax.results.intervals import Shown
from eegjax.results.metrics import common_metric
from eegjax.results.record import Record, tested_trials
from eegjax.results.statistics import Difference, Paired, paired_differences

MODEL, ATTENTION = "model.name", "model.attention"


@dataclass(frozen=True, eq=False)
class RankedRun(Paired):
    """This is a run of a sweep that has scores. `settings` are its values of the config keys that vary."""

    name: str
    settings: dict[str, Any]
    record: Record
    #: What its sweep says was published for it.
    published: dict[str, Any] | None = None

    @cached_property
    def scores(self) -> pd.Series:
        """Returns the test score of each subject that has one, as it enters the mean."""
        people, metric = self.record.people, self.record.metric
        return (people.terms(metric) if people else by_subject(self.record.terms, metric)).dropna()

    @property
    def shown(self) -> Shown:
        """Returns what a figure shows of the run. A single person has no score of their own to show."""
        people = self.record.people
        return Shown(people.estimate(self.record.metric), self.scores[:0]) if people else Shown.of(self.scores)

    def minus(self, other: "RankedRun | External") -> pd.Series:
        gaps, ours = super().minus(other), self.record.people
        theirs = other.record.people if isinstance(other, RankedRun) else None
        if bool(ours) != bool(theirs):
            return gaps * np.nan
        if ours and theirs and len(shared := gaps.dropna().index):  # A person's term depends on who else is scored.
            gaps[shared] = ours.among(shared).terms(self.record.metric) - theirs.among(shared).terms(self.record.metric)
        return gaps

    def validation_scores(self, metric: str) -> pd.Series:
        return by_subject(self.record.table, f"validation_{metric}").dropna()

    @cached_property
    def test_labels(self) -> dict[str, list[int]]:
        """Returns each subject's test labels in trial order.

        The trials' indices may shift with a run's other subjects.
        """
        tested = tested_trials(self.record.members)
        return {subject: [labels[trial] for trial in sorted(labels)] for subject, labels in tested.items()}

    @property
    def data_name(self) -> str | None:
        return self.record.manifest.tested_data


@dataclass(frozen=True)
class Absent:
    """This entry of a sweep has no scores.

    It is a run that is failed, untested, unfinished or unreadable, or external scores that are incomparable.
    """

    name: str
    settings: dict[str, Any]
    status: str
    reason: str


@dataclass(frozen=True, eq=False)
class Choice:
    """A choice is made among runs that differ only in the keys to choose, by validation scores on shared subjects."""

    validation: dict[RankedRun, float]
    chosen: RankedRun | None


@dataclass(frozen=True, eq=False)
class Ranking:
    """Holds the outcome of a sweep.

    `ranked` has the runs whose test scores may be shown, best first, and `differences` has each one's difference from
    the baseline by name.
    """

    title: str
    ranked: list[RankedRun]
    #: `asked` names the baseline that the user asked for. `baseline` is that run, or the one chosen in its place.
    asked: str
    baseline: RankedRun | External | None
    differences: dict[str, Difference]
    choose: list[str]
    choices: list[Choice]
    absent: list[Absent]
    #: The test scores go by `metric`, and the choices by `validation_metric`.
    metric: str
    validation_metric: str
    #: Scores from elsewhere, best first. They have no record.
    external: list[External] = field(default_factory=list)

    @property
    def compared(self) -> list[RankedRun | External]:
        """Lists the ranked runs and the external scores, best first."""
        return sorted([*self.ranked, *self.external], key=_best_first)

    @property
    def scored(self) -> list[RankedRun]:
        """Lists the ranked runs, and those that a choice passed over."""
        return list(dict.fromkeys([*self.ranked, *(run for choice in self.choices for run in choice.validation)]))

    @property
    def of_people(self) -> bool:
        return any(run.record.people for run in self.ranked)

    @property
    def simulated(self) -> bool:
        return any(run.record.simulated for run in self.scored)


def rank(index: Mapping[str, Any], outcomes: Mapping[str, Record | tuple[str, str]]) -> Ranking:
    """Ranks the runs that a sweep's index lists. A run's outcome is its record, or else a status and a reason."""
    choose, baseline = list(index.get("choose") or ()), index.get("baseline") or ""
    records = [outcome for outcome in outcomes.values() if isinstance(outcome, Record)]
    metric, validation_metric = common_metric(record.metric for record in records), _validation_metric(records)
    entries = [_entry(run, outcomes[run["name"]], metric) for run in index["runs"]]
    # Runs with the same rivalry are candidates for one place in the ranking.
    rivalry = {run.name: settings_key(run.settings, without=choose) if choose else run.name for run in entries}
    runs = [run for run in entries if isinstance(run, RankedRun)]
    rivals = defaultdict(list)
    for run in runs:
        rivals[rivalry[run.name]].append(run)
    choices = [_choose(group, validation_metric) for group in rivals.values() if len(group) > 1]
    passed_over = {run for choice in choices for run in choice.validation if run is not choice.chosen}
    ranked = sorted((run for run in runs if run not in passed_over), key=_best_first)
    outside = [_external(entry, metric, ranked) for entry in index.get("external") or () if ranked]
    external = sorted((each for each in outside if isinstance(each, External)), key=_best_first)
    compared: list[RankedRun | External] = sorted([*ranked, *external], key=_best_first)
    place = rivalry.get(baseline, baseline)
    reference = next((run for run in compared if rivalry.get(run.name, run.name) == place), None)
    gaps = {run.name: run.minus(reference).dropna() for run in compared if reference and run is not reference}
    paired = {name: np.asarray(shared) for name, shared in gaps.items() if len(shared)}
    differences = paired_differences(paired, inflation_of(ranked))
    absent = [run for run in (*entries, *outside) if isinstance(run, Absent)]
    return Ranking(
        index["title"],
        ranked,
        baseline,
        reference,
        differences,
        choose,
        choices,
        absent,
        metric,
        validation_metric,
        external,
    )


def inflation_of(runs: Iterable[RankedRun]) -> float | None:
    """Returns what `paired_differences` needs to know of studies of people, or None for any other runs."""
    studies = ((run.record.metric, people) for run in runs if (people := run.record.people))
    return max((shared_variance(metric, people.cross_validated) for metric, people in studies), default=None)


def _best_first(run: RankedRun | External) -> float:
    return -round(run.scores.mean(), 12)


def _external(entry: Mapping[str, Any], metric: str, runs: Sequence[RankedRun]) -> External | Absent:
    """Reads external scores. Those that do not fit count as absent, so that the trained runs still get their report."""
    alike = [run for run in runs if run.data_name == entry["data"]] or runs
    if any(run.record.people for run in alike):
        return Absent(entry["name"], {}, "incomparable", "A study of people has one score, and none for each subject.")
    try:
        return External.of(entry, metric, list(dict.fromkeys(name for run in alike for name in run.scores.index)))
    except UserError as error:
        return Absent(entry["name"], {}, "incomparable", str(error))


def _validation_metric(records: Sequence[Record]) -> str:
    """Returns the metric that choices go by. It is accuracy if some run has no other validation score."""
    metric = common_metric(record.manifest.validation_metric for record in records)
    scored = [record.table[["validation_accuracy", f"validation_{metric}"]].notna().any() for record in records]
    return "accuracy" if any(accuracy and not own for accuracy, own in scored) else metric


def _entry(run: Mapping[str, Any], outcome: Record | tuple[str, str], metric: str) -> RankedRun | Absent:
    name, settings = run["name"], dict(run.get("settings") or {})
    if isinstance(outcome, tuple):
        return Absent(name, settings, *outcome)
    if outcome.diverged:
        return Absent(name, settings, "failed", "Every member diverged.")
    if not outcome.tested:
        split = outcome.manifest.setting("split.name")
        return Absent(name, settings, "untested", f"split.name={split} leaves no test trials.")
    return RankedRun(name, settings, outcome.judged_by(metric), run.get("published"))


def telling(settings: Mapping[str, Any], among: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Drops the settings that follow from the model and its module, such as a recipe of their own."""
    same = [other for other in among if all(other.get(key) == settings.get(key) for key in (MODEL, ATTENTION))]
    varied = {key for key in settings for other in same if other.get(key) != settings[key]}
    return {key: value for key, value in settings.items() if key in (MODEL, ATTENTION, *varied)}


def settings_key(settings: dict[str, Any], without: Iterable[str]) -> str:
    """Returns a text that is equal for runs that differ only in the keys `without`."""
    return json.dumps({key: settings[key] for key in settings.keys() - set(without)}, sort_keys=True)


def _choose(candidates: Sequence[RankedRun], metric: str) -> Choice:
    shared = pd.concat([run.validation_scores(metric) for run in candidates], axis=1, join="inner", ignore_index=True)
    validation = dict(zip(candidates, shared.mean().round(12), strict=True))
    return Choice(validation, None if shared.empty else max(validation, key=validation.__getitem__))
