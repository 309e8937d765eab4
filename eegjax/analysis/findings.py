"""Runs every analysis that suits a run on one subject, each fold's members on that fold's test trials."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from rich.console import Console

from eegjax.analysis import filters, kam
from eegjax.analysis.around_cue import Cued, around_cue, fast_scores
from eegjax.analysis.attribution import importance
from eegjax.analysis.inputs import MEMBER, electrodes
from eegjax.analysis.internals import activation_shapes, activations
from eegjax.analysis.patterns import decision_patterns
from eegjax.analysis.power import band_power
from eegjax.analysis.transition_curves import transitions
from eegjax.console import say
from eegjax.data.loading.layout import Layout
from eegjax.data.trials import PER_TRIAL, Trials, clip_numbers, stacked
from eegjax.decoding.decoder import Decoder, TrainedMember
from eegjax.errors import UserError
from eegjax.results.metrics import ALPHA
from eegjax.results.record import EVERYBODY, chance_thresholds
from eegjax.runs.controls import folds_by_subject, units_of
from eegjax.runs.run import Diverged, Run

MOST_CLASSES = 4  # for the figures that grow with their number
_N_WINDOWS = 4
#: The output of these layers is known to be (map, time).
_TIMED_LAYERS = ("stem", "branches", "first_prelu")


@dataclass(frozen=True, eq=False)
class Findings:
    """Holds all analyses of one subject. A frame is empty where its analysis does not suit the model or the trials."""

    subject: str
    #: This decoder has the members of all folds.
    decoder: Decoder
    #: The subject's test score, in the run's metric.
    score: float
    #: Whether that score is above chance, or None if it cannot be tested.
    is_decodable: bool | None
    #: The seconds from the cue to the window, and whether the window slides on from there.
    window_start: float
    slides: bool
    cued: Cued
    #: What `fast_scores` gives.
    fast: dict[str, pd.Series]
    decision_patterns: pd.DataFrame
    importance: pd.DataFrame
    transitions: pd.DataFrame
    power: pd.DataFrame
    responses: pd.DataFrame
    weights: pd.DataFrame
    patterns: pd.DataFrame
    alphas: pd.DataFrame
    alpha_accuracy: pd.DataFrame
    alpha_gradients: pd.DataFrame
    learned_gradients: pd.DataFrame
    #: What the layers put out, by kind and name, as (member, class, ...). The kinds are "gates", their time "courses",
    #: "scores" and "layers".
    activity: dict[tuple[str, str], np.ndarray]


def examine_subjects(
    run: Run, subjects: Sequence[str], seed: int | None, fold: int | None, most_trials: int, console: Console
) -> list[Findings]:
    if not run.record.tested:
        raise UserError("This run has no test trials. Give trials of your own to the functions of eegjax.analysis.")
    findings, trials = [], run.all_trials
    splits, units = folds_by_subject(run.record, trials), units_of(run.record, trials)
    for subject in [None] if run.record.people else subjects:
        with suppress(Diverged):
            with warnings.catch_warnings(action="ignore"):  # of diverged members, whom the page names
                decoder = (_without_model if run.record.manifest.estimator else Run.decoder)(run, subject, seed, fold)
            name = EVERYBODY if subject is None else decoder.members[0].subject
            say(console, "Analysing…" if subject is None else f"Analysing subject {name}…")
            findings.append(_examine(run, name, decoder, around_cue(run, splits[name], units), most_trials))
    if not findings:
        raise UserError("Training diverged for all chosen members. Lower train.learning_rate.")
    return findings


def _without_model(run: Run, subject: str | None, seed: int | None, fold: int | None) -> Decoder:
    """Stands in for the decoder of a scikit-learn estimator, which no run stores. It only names the members."""
    members = tuple(TrainedMember(*member.name, {}, {}) for member in run.members(subject, seed, fold))
    return Decoder(None, members, run.settings, Layout.of(run.all_trials))


def _folds(run: Run, decoder: Decoder) -> Iterator[tuple[Decoder, Trials]]:
    """Yields the members of each fold with its test trials. In a study of people, those come from several subjects."""
    cohorts = run.record.manifest.data.cohorts if run.record.people else {}
    for (subject, fold), members in groupby(decoder.members, lambda member: (member.subject, member.fold)):
        tested = [name for name in cohorts if cohorts[name] == cohorts[subject]] or [subject]
        parts = [run.trials(name, "test", fold) for name in tested]
        joined: dict[str, Any] = {name: stacked([getattr(part, name) for part in parts]) for name in PER_TRIAL}
        yield replace(decoder, members=tuple(members)), replace(parts[0], **joined)


def _judged(run: Run, subject: str, decoder: Decoder) -> tuple[float, bool | None]:
    """Returns the members' test score, and whether it is above chance."""
    record, names = run.record, {member[:3] for member in decoder.members}
    if people := record.people:
        return people.scores[record.metric], None if record.manifest.leaky_subjects else people.p <= ALPHA
    members = [member for member in record.members if member.name in names]
    found = float(record.table.set_index(MEMBER).loc[list(names), record.metric].mean())
    threshold = chance_thresholds(record.manifest, members, record.metric)[subject]
    return found, None if np.isnan(threshold) else found >= threshold - 1e-12


def _examine(run: Run, subject: str, decoder: Decoder, cued: Cued, most_trials: int) -> Findings:
    decoder = replace(decoder, members=tuple(sorted(decoder.members, key=lambda member: member.fold)))
    folds = [(own, _sample(trials, most_trials)) for own, trials in _folds(run, decoder) if own.model]

    def over_folds(
        analysis: Callable[[Decoder, Trials], pd.DataFrame], suits: object, classes: int = 1
    ) -> pd.DataFrame:
        frames = [analysis(own, trials) for own, trials in folds if suits and len(np.unique(trials.y)) >= classes]
        return pd.concat(frames) if frames else pd.DataFrame()

    def both_methods(own: Decoder, trials: Trials) -> pd.DataFrame:
        windows = min(8, trials.X.shape[-1])
        found = pd.concat([importance(own, trials, method, windows=windows) for method in ("occlusion", "gradient")])
        # At worst, the windows of one person or of one trial tell no more than one of them.
        n_independent = len(np.unique(trials.subject if run.record.people else clip_numbers(trials)))
        return found.assign(error=found["error"] * np.sqrt(len(trials) / n_independent))

    def first_classes(own: Decoder, trials: Trials) -> pd.DataFrame:
        return transitions(own, trials.take(np.isin(trials.y, np.unique(trials.y)[:MOST_CLASSES])))

    is_kam, spatial = decoder.config.model.attention == "kam", filters.spatial_layers(decoder)
    alphas = over_folds(lambda own, _: kam.alphas(own), is_kam)
    values = np.linspace(min(0, alphas["alpha"].min()), max(0.1, alphas["alpha"].max()), 11) if is_kam else ()
    return Findings(
        subject,
        decoder,
        *_judged(run, subject, decoder),
        window_start=cued.window_start,
        slides=bool(decoder.config.data.stride),
        cued=cued,
        fast=fast_scores(cued, run.record.metric),
        decision_patterns=over_folds(decision_patterns, True, classes=2),
        importance=over_folds(both_methods, True, classes=2),
        transitions=over_folds(first_classes, True, classes=2),
        power=_by_electrode(over_folds(_power, decoder.config.model.name == "msattnet"), decoder),
        responses=over_folds(lambda own, _: filters.frequency_responses(own), filters.temporal_layers(decoder)),
        weights=over_folds(lambda own, _: filters.spatial_filters(own), spatial),
        patterns=over_folds(filters.spatial_patterns, spatial),
        alphas=alphas,
        alpha_accuracy=over_folds(lambda own, trials: kam.alpha_accuracy(own, trials, values), is_kam),
        alpha_gradients=over_folds(lambda own, trials: kam.alpha_gradients(own, trials, values), is_kam),
        learned_gradients=over_folds(kam.alpha_gradients, is_kam),
        activity=_activity(folds) if folds else {},
    )


def _sample(trials: Trials, most: int) -> Trials:
    """Draws some trials from all over the recording, taking turns among the classes."""
    if len(trials) <= most:
        return trials
    order = np.random.default_rng(0).permutation(len(trials))
    turn = pd.Series(order).groupby(trials.y[order]).cumcount()
    return trials.take(np.sort(order[np.argsort(turn, kind="stable")[:most]]))


def _power(decoder: Decoder, trials: Trials) -> pd.DataFrame:
    """Computes the band power in MSAttNet's own bands, as far as the filter and the windows allow."""
    low, high = decoder.config.preprocess.band or (None, None)
    low, high, length = low or 0, min(high or np.inf, trials.sfreq / 2), trials.X.shape[-1] // _N_WINDOWS
    cut = [(max(start, low), min(stop, high)) for start, stop in decoder.model.bands]
    bands = [(start, stop) for start, stop in cut if (stop - start) * length >= trials.sfreq]
    if not bands:
        return pd.DataFrame()
    return band_power(trials, windows=_N_WINDOWS, bands=bands)


def _by_electrode(power: pd.DataFrame, decoder: Decoder) -> pd.DataFrame:
    if power.empty:
        return power
    return power.groupby(level=[0, 1, 2], sort=False).mean().T.groupby(electrodes(decoder), sort=False).sum().T


def _activity(folds: list[tuple[Decoder, Trials]]) -> dict[tuple[str, str], np.ndarray]:
    decoder = folds[0][0]
    has_attention = decoder.config.model.attention != "none"
    kinds = {}
    for name, shape in activation_shapes(decoder).items():
        last = name.rpartition("/")[2]
        if last.endswith("gate") or last == "kernel_weights":
            kinds[name] = "gates" if np.prod(shape[1:]) == 1 else "courses"
        elif last == "scores" and len(shape) == 3:
            kinds[name] = "scores"
        elif len(shape) == 2 and (last in _TIMED_LAYERS or (name == "attention" and has_attention)):
            kinds[name] = "layers"

    def summary(kind: str, values: np.ndarray) -> np.ndarray:
        if kind == "layers":  # a rhythm's phase differs between trials, so its plain mean is zero
            return np.sqrt(np.mean(values**2, axis=(0, 1)))
        if kind == "courses":
            return values.reshape(-1, values.shape[-1]).mean(0)
        return values.mean(0).ravel() if kind == "gates" else values.mean((0, 1))

    if not kinds:
        return {}
    found = defaultdict(list)
    for own, trials in folds:
        for member in own.members:
            for name, (values,) in activations(replace(own, members=(member,)), trials, list(kinds)).items():
                absent = np.full_like(summary(kinds[name], values[:1]), np.nan)
                chosen = (values[trials.y == label] for label in range(len(own.classes)))
                found[kinds[name], name].append([summary(kinds[name], v) if len(v) else absent for v in chosen])
    return {(kind, name): np.array(found[kind, name]) for name, kind in kinds.items()}
