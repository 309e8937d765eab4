"""All that a config says about which trials play which part, and what the points of a curve must share for that."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from eegjax.config.schema import Config
from eegjax.data.trials import Trials, clip_numbers
from eegjax.errors import UserError
from eegjax.runs.loader import Supply
from eegjax.search.suitability import borrows
from eegjax.splits.amounts import fewest_per_class, with_calibration, with_fewer_trials
from eegjax.splits.independence import KINDS, Units
from eegjax.splits.protocols import Split, make_splits, with_pretraining
from eegjax.wording import count, listing, series

#: Runs that differ in these alone train as members of one program.
AMOUNT_KEYS = ("split.train_trials", "split.calibration")
#: Keras's batch norm, as in EEGNet, takes about so many to forget its first statistics.
_FEW_STEPS = 500

Clips = set[tuple[str, str]]


class CommonGround(NamedTuple):
    """What keeps the test trials the same for all points of a run's curve."""

    #: The calibration trials per class of the point with the most.
    reserved: int = 0
    #: For each other point, the subject and clip of its trials. A window can overrun, or a channel be rejected.
    clips: tuple[Clips, ...] = ()


def common_grounds(configs: Iterable[Config], supply: Supply) -> Callable[[Config], CommonGround]:
    """The points of a curve differ only in their amounts of trials, their window or their channels."""
    curves, known = defaultdict(list), dict[Any, Clips]()
    for config in configs:
        curves[_without_curve_keys(config)].append(config)

    def clips_of(config: Config) -> Clips:
        if (sources := config.with_absolute_paths().sources) not in known:
            known[sources] = set()
            with suppress(UserError):  # that run will fail, and say why
                known[sources] = set(_clips(supply(*sources).trials))
        return known[sources]

    def ground_of(config: Config) -> CommonGround:
        points = curves[_without_curve_keys(config)]
        clips = tuple(clips_of(other) for other in points if other.data != config.data)
        return CommonGround(max(other.split.calibration for other in points), clips)

    return ground_of


def _without_curve_keys(config: Config) -> Config:
    data, split = (
        replace(config.data, window=None, channels=None),
        replace(config.split, train_trials=None, calibration=0),
    )
    return replace(config, data=data, split=split)


def divide(config: Config, trials: Trials, units: Units, ground: CommonGround, by_gradient: bool) -> list[Split]:
    """A model that is not trained `by_gradient` cannot be fine-tuned, so its calibration trials join the training's."""
    rows = _usable(trials, ground)
    usable = trials if len(rows) == len(trials) else replace(trials, X=trials.X[:, :0]).take(rows)
    units = units.take(rows)
    splits = make_splits(usable, config.split, units)
    if borrows(config, trials) if config.model.is_search else config.train.pretrain and by_gradient:
        splits = with_pretraining(usable, splits)
    splits = with_fewer_trials(usable, splits, config.split)
    whole = clip_numbers(usable) if config.split.allow_leaks else units.numbers
    splits = with_calibration(usable, splits, config.split.calibration, ground.reserved, whole)
    if config.split.calibration and not by_gradient:
        splits = [replace(split, train=np.union1d(split.train, split.calibration)) for split in splits]
    parts = ("train", "validation", "test", "pretrain", "calibration")
    return splits if usable is trials else [replace(s, **{p: rows[getattr(s, p)] for p in parts}) for s in splits]


def unit_notes(config: Config, splits: list[Split], units: Units) -> list[str]:
    """Says which trials are not independent, and where that leaves fewer folds."""
    notes, names = [], [name for name in units.named() if name != KINDS["clip"]]
    if names and not config.split.allow_leaks:
        notes.append(
            f"The trials are not independent, so whole {series(names)} count as the units of splits and tests."
        )
    n_folds = Counter(split.subject for split in splits) if config.split.name == "kfold" else {}
    if fewer := {subject: n for subject, n in n_folds.items() if n < config.split.folds}:
        notes.append(
            f"Subject {listing(fewer)} has too few independent units for {config.split.folds} folds, and gets "
            f"{listing(sorted(set(fewer.values())), last=' or ')}."
        )
    return notes


def division_notes(
    config: Config, trials: Trials, splits: list[Split], ground: CommonGround, by_gradient: bool
) -> list[str]:
    notes, settings = [], config.split
    if config.train.pretrain and by_gradient and len(trials.subjects) == 1:
        notes.append("There is no other subject to pretrain on, so those epochs use the subject's own trials.")
    if left_out := len(trials) - len(_usable(trials, ground)):
        notes.append(f"Left out {count(left_out, 'trial')} that another window or set of channels in this sweep lacks.")
    if reserved := max(ground.reserved, settings.calibration):
        notes.append(f"Each tested subject's first {reserved} trials per class are for calibration, and never scored.")
    for key, part in (("train_trials", "train"), ("calibration", "calibration")):
        if asked := getattr(settings, key):
            fewest = fewest_per_class(trials, [getattr(split, part) for split in splits])
            if short := dict.fromkeys(split.subject for split, n in zip(splits, fewest, strict=True) if n < asked):
                notes.append(f"split.{key} is {asked}, but subject {listing(short)} has as few as {min(fewest)}.")
    batches = -(-min(len(split.train) for split in splits) // config.train.batch_size)
    if settings.train_trials and by_gradient and batches * config.train.total_epochs < _FEW_STEPS:
        notes.append(
            f"So few trials give under {_FEW_STEPS} training steps, and a low score may come from that alone. "
            "Raise train.epochs to tell."
        )
    if settings.train_trials and settings.validates:
        notes.append("The validation trials come on top of split.train_trials.")
    if settings.calibration and not by_gradient:
        notes.append(
            f"{config.model} cannot be fine-tuned, so it is fitted to training and calibration trials together."
        )
    return notes


def _usable(trials: Trials, ground: CommonGround) -> np.ndarray:
    if not ground.clips:
        return np.arange(len(trials))
    own = _clips(trials)
    common = set(own).intersection(*(clips for clips in ground.clips if not clips.isdisjoint(own)))
    return np.flatnonzero([clip in common for clip in own])


def _clips(trials: Trials) -> list[tuple[str, str]]:
    return list(zip(trials.subject.tolist(), trials.clip.tolist(), strict=True))
