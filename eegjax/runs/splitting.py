"""Divides a run's trials as its config says, and keeps the test trials the same for all points of a curve."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from eegjax.config.schema import Config
from eegjax.data.trials import Trials, clip_numbers
from eegjax.errors import UserError
from eegjax.notes import Kind, Note
from eegjax.runs.loader import Loader
from eegjax.splits.amounts import fewest_per_class, with_calibration, with_fewer_trials
from eegjax.splits.independence import KINDS, Units
from eegjax.splits.protocols import Split, make_splits, with_pretraining
from eegjax.training.learners.base import Learner
from eegjax.wording import count, listing, series

#: Runs that differ in these alone train as members of one program.
AMOUNT_KEYS = ("split.train_trials", "split.calibration")
#: Fewer training steps get a note. Keras's batch norm, as in EEGNet, takes so many to forget its first statistics.
_FEW_STEPS = 500

Clips = set[tuple[str, str]]


class CurveSettings(NamedTuple):
    """Holds what a run must know of the other points of its curve, so that all are tested on the same trials."""

    #: The most calibration trials per class that any point takes.
    reserved: int = 0
    #: For each other point, this has the subject and clip of its trials. A point loses a trial if its window overruns,
    #: or if one of its channels is rejected.
    clips: tuple[Clips, ...] = ()


def curve_settings(configs: Iterable[Config], loader: Loader) -> Callable[[Config], CurveSettings]:
    """Returns a function that gives each config its `CurveSettings`.

    The points of a curve differ only in their amounts of trials, their window or their channels.
    """
    curves, known = defaultdict(list), dict[Any, Clips]()
    for config in configs:
        curves[_without_curve_keys(config)].append(config)

    def clips_of(config: Config) -> Clips:
        if (sources := config.with_absolute_paths().sources) not in known:
            known[sources] = set()
            with suppress(UserError):  # that run will fail, and say why
                known[sources] = set(_clips(loader(*sources).trials))
        return known[sources]

    def curve_of(config: Config) -> CurveSettings:
        points = curves[_without_curve_keys(config)]
        clips = tuple(clips_of(other) for other in points if other.data != config.data)
        return CurveSettings(max(other.split.calibration for other in points), clips)

    return curve_of


def _without_curve_keys(config: Config) -> Config:
    data, split = (
        replace(config.data, window=None, channels=None),
        replace(config.split, train_trials=None, calibration=0),
    )
    return replace(config, data=data, split=split)


def divide(config: Config, trials: Trials, units: Units, curve: CurveSettings, learner: Learner) -> list[Split]:
    """Makes the splits. If the learner cannot fine-tune, the calibration trials join the training trials."""
    rows = _usable(trials, curve)
    usable = trials if len(rows) == len(trials) else replace(trials, X=trials.X[:, :0]).take(rows)
    units = units.take(rows)
    splits = make_splits(usable, config.split, units)
    if learner.pretrains:
        splits = with_pretraining(usable, splits)
    splits = with_fewer_trials(usable, splits, config.split)
    whole = clip_numbers(usable) if config.split.allow_leaks else units.numbers
    splits = with_calibration(usable, splits, config.split.calibration, curve.reserved, whole)
    if config.split.calibration and not learner.trains_in_epochs:
        splits = [replace(split, train=np.union1d(split.train, split.calibration)) for split in splits]
    parts = ("train", "validation", "test", "pretrain", "calibration")
    return splits if usable is trials else [replace(s, **{p: rows[getattr(s, p)] for p in parts}) for s in splits]


def unit_notes(config: Config, splits: list[Split], units: Units) -> list[Note]:
    """Says which trials are not independent, and where that leaves fewer folds."""
    notes, names = [], [name for name in units.named() if name != KINDS["clip"]]
    if names and not config.split.allow_leaks:
        notes.append(
            Note(
                Kind.DEPENDENT_TRIALS,
                f"The trials are not independent, so whole {series(names)} count as the units of splits and tests.",
                units=names,
            )
        )
    n_folds = Counter(split.subject for split in splits) if config.split.name == "kfold" else {}
    if fewer := {subject: n for subject, n in n_folds.items() if n < config.split.folds}:
        notes.append(
            Note(
                Kind.FEWER_FOLDS,
                f"Subject {listing(fewer)} has too few independent units for {config.split.folds} folds, and gets "
                f"{listing(sorted(set(fewer.values())), last=' or ')}.",
                folds=fewer,
            )
        )
    return notes


def division_notes(
    config: Config, trials: Trials, splits: list[Split], curve: CurveSettings, learner: Learner
) -> list[Note]:
    """Notes where the amounts of training and calibration trials affect what the scores mean."""
    notes, settings = [], config.split
    if learner.pretrains and len(trials.subjects) == 1:
        notes.append(
            Note(
                Kind.NO_OTHER_SUBJECT,
                "There is no other subject to pretrain on, so those epochs use the subject's own trials.",
            )
        )
    if left_out := len(trials) - len(_usable(trials, curve)):
        notes.append(
            Note(
                Kind.UNSHARED_TRIALS,
                f"Left out {count(left_out, 'trial')} that another window or set of channels in this sweep lacks.",
                n=left_out,
            )
        )
    if reserved := max(curve.reserved, settings.calibration):
        notes.append(
            Note(
                Kind.RESERVED_TRIALS,
                f"Each tested subject's first {reserved} trials per class are for calibration, and never scored.",
                n=reserved,
            )
        )
    for key, part in (("train_trials", "train"), ("calibration", "calibration")):
        if asked := getattr(settings, key):
            fewest = fewest_per_class(trials, [getattr(split, part) for split in splits])
            if short := dict.fromkeys(split.subject for split, n in zip(splits, fewest, strict=True) if n < asked):
                notes.append(
                    Note(
                        Kind.FEWER_TRIALS,
                        f"split.{key} is {asked}, but subject {listing(short)} has as few as {min(fewest)}.",
                        key=f"split.{key}",
                        asked=asked,
                        fewest=int(min(fewest)),
                    )
                )
    batches = -(-min(len(split.train) for split in splits) // config.train.batch_size)
    if settings.train_trials and learner.trains_in_epochs and batches * config.train.total_epochs < _FEW_STEPS:
        notes.append(
            Note(
                Kind.FEW_STEPS,
                f"So few trials give under {_FEW_STEPS} training steps, and a low score may come from that alone. "
                "Raise train.epochs to tell.",
                n=_FEW_STEPS,
            )
        )
    if settings.train_trials and settings.validates:
        notes.append(Note(Kind.VALIDATION_ON_TOP, "The validation trials come on top of split.train_trials."))
    if settings.calibration and not learner.trains_in_epochs:
        notes.append(
            Note(
                Kind.NO_FINE_TUNING,
                f"{config.model} cannot be fine-tuned, so it is fitted to training and calibration trials together.",
            )
        )
    return notes


def require_recorded_order(config: Config, trials: Trials, splits: list[Split]) -> None:
    """Refuses online adaptation on test trials that are sorted by class."""
    if not config.adaptation or not config.adaptation.online:
        return
    clips = clip_numbers(trials)
    if sorted_for := {s.subject: None for s in splits if _sorted_by_class(trials.y[s.test], clips[s.test])}:
        raise UserError(
            f"The test trials of subject {listing(sorted_for)} come class by class, so online adaptation would take "
            "each class for the new normal. Give them in their recorded order, or set train.adapt_online=false."
        )


def _sorted_by_class(labels: Int[np.ndarray, " trial"], clips: Int[np.ndarray, " trial"]) -> bool:
    """Tells whether the class changes less than a quarter as often as it would in a random order."""
    y = labels[np.sort(np.unique(clips, return_index=True)[1])]
    expected = len(y) * (1 - np.sum((np.bincount(y) / max(len(y), 1)) ** 2))
    return bool(np.count_nonzero(np.diff(y)) < expected / 4)


def _usable(trials: Trials, curve: CurveSettings) -> np.ndarray:
    """Returns the indices of the trials that every point of the curve has."""
    if not curve.clips:
        return np.arange(len(trials))
    own = _clips(trials)
    common = set(own).intersection(*(clips for clips in curve.clips if not clips.isdisjoint(own)))
    return np.flatnonzero([clip in common for clip in own])


def _clips(trials: Trials) -> list[tuple[str, str]]:
    return list(zip(trials.subject.tolist(), trials.clip.tolist(), strict=True))
