"""Everything about a run that can be known, and refused, before compiling."""

import platform
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Int

from eegjax import serialization
from eegjax.config.idle import idle_notes
from eegjax.config.schema import Config
from eegjax.data.loading.prepare import Layout
from eegjax.data.names import ordered
from eegjax.data.trials import Trials, require_no_fault, rows_by_subject
from eegjax.errors import UserError
from eegjax.files import versions
from eegjax.models.shapes import least_samples, variable_shapes
from eegjax.notes import Kind
from eegjax.ops.shapes import WindowTooShort
from eegjax.results.record import SPLITS
from eegjax.runs.behaviour import Behaviour, behaviour_of, training_behaviour_of
from eegjax.runs.contents import Checksums, checksums_of
from eegjax.runs.loader import Supply
from eegjax.runs.metric import Metrics, resolve_metric
from eegjax.runs.notes import adaptation_notes, imbalance_notes, recipe_notes
from eegjax.runs.own_code import Code, code_of, digest
from eegjax.runs.size import require_room
from eegjax.runs.splitting import CommonGround, divide, division_notes, unit_notes
from eegjax.runs.start_from import StartWeights, load_start
from eegjax.search.suitability import Entrant, require_inner_folds, roster
from eegjax.splits.independence import Units
from eegjax.splits.leaks import Leak, find_leaks, require_no_leak
from eegjax.splits.protocols import Split, units_for
from eegjax.splits.shuffling import labellings
from eegjax.training.member import Member, Recipe
from eegjax.training.own import own_parts

_PACKAGES = (
    "eegjax",
    "jax",
    "jaxlib",
    "flax",
    "optax",
    "orbax-checkpoint",
    "numpy",
    "scipy",
    "mne",
    "moabb",
    "pyriemann",
)


@dataclass(frozen=True, eq=False)
class Plan:
    config: Config
    trials: Trials
    splits: list[Split]
    #: The true ones. For a permutation test they are the first column, and the others have the `shuffled_splits`.
    labels: Int[np.ndarray, "trial *labelling"]
    shuffled_splits: list[list[Split]]
    recipe: Recipe
    n_params: int
    #: What every result of this run must say.
    notes: list[str]
    start: StartWeights | None
    code: Code
    from_files: bool
    behaviour: Behaviour
    training_behaviour: Behaviour
    units: Units
    #: Those that split.allow_leaks has let pass.
    leaks: list[Leak]
    metrics: Metrics
    #: Of a search.
    candidates: dict[str, Entrant] = field(default_factory=dict)
    #: Takes the place of the members that the splits give.
    only: dict[Member, Split] | None = None

    @property
    def subjects(self) -> tuple[str, ...]:
        """Those that have members."""
        return tuple(dict.fromkeys(split.subject for split in self.splits))

    @property
    def fine_tunes(self) -> bool:
        return bool(self.config.split.calibration and self.n_params)

    @property
    def weighs_classes(self) -> bool:
        """Whether any member weighs its classes in training."""
        sizes = (np.bincount(self.trials.y[split.train]) for split in self.splits)
        return _can_weigh(self.config, self.recipe, self.n_params) and any(map(self.config.train.balances, sizes))

    def _has_few(self, split: Split) -> bool:
        return bool(self.n_params) and self.config.train.augments_few(np.bincount(self.trials.y[split.train]))

    @property
    def n_epochs(self) -> int:
        return self.config.train.total_epochs + (self.config.train.calibration_epochs if self.fine_tunes else 0)

    @cached_property
    def members(self) -> dict[Member, Split]:
        """Those with shuffled labels come last."""
        train, seeds = self.config.train, self.config.seeds

        def member(split: Split, seed: int, permutation: int) -> Member:
            return Member(
                *(split.subject, seed, split.fold, split.train, split.validation),
                *(train.learning_rate, train.weight_decay),
                pretrain=split.pretrain,
                calibration=split.calibration,
                permutation=permutation,
                cohort=split.cohort,
                few=self._has_few(split),
            )

        return self.only or {
            member(split, seed, permutation): split
            for permutation, splits in enumerate([self.splits, *self.shuffled_splits])
            for split in splits
            for seed in (seeds[:1] if permutation else seeds)
        }

    @cached_property
    def seen(self) -> dict[str, Checksums]:
        """The recorded trials that shape the weights of each split's members."""

        def seen(split: Split) -> Checksums:
            own = checksums_of(self.trials, split.seen)
            return np.union1d(own, self.start.seen[split.subject, split.fold]) if self.start else own

        return {f"{split.subject}/{split.fold}": seen(split) for split in self.splits}

    @cached_property
    def manifest(self) -> dict[str, Any]:
        """The content of config.json."""
        trials, optional = self.trials, {"pretrain": self.config.train, "calibration": self.config.split}
        parts = (*SPLITS, *(part for part, settings in optional.items() if getattr(settings, part)))
        splits = {
            f"{split.subject}/{split.fold}": {part: trials.source_fingerprint(getattr(split, part)) for part in parts}
            for split in self.splits
        }
        data = {
            "fingerprint": trials.source_fingerprint(np.arange(len(trials))),
            "simulated": trials.simulated,
            "subjects": trials.subjects,
            "layout": Layout.of(trials).to_dict(),
            "splits": splits,
            "given": None if self.from_files else trials.fingerprint(),
        }
        if cohorts := {split.subject: str(split.cohort) for split in self.splits if split.cohort}:
            data["cohorts"] = cohorts
        if len(trials.origins) > 1:  # a subject's decoder takes arrays as they are in that subject's files
            own = {subject: Layout.of(trials.take(rows)) for subject, rows in rows_by_subject(trials).items()}
            data["subject_layouts"] = {subject: layout.to_dict() for subject, layout in own.items()}
        manifest = {
            "format_version": serialization.FORMAT_VERSION,
            "config": self.config.to_dict(),
            "versions": {"python": platform.python_version(), **versions(*_PACKAGES)},
            "data": data,
            "notes": self.notes,
            "custom": {stem: digest(source) for stem, source in self.code.items()},
            "behaviour": self.behaviour,
            "training_behaviour": self.training_behaviour,
            "metric": self.metrics.test,
            "validation_metric": self.metrics.validation,
            "units": [] if self.config.split.allow_leaks else self.units.named(),
            "leaky_subjects": ordered(name for leak in self.leaks for name in leak.subjects),
            "subjects_with_cut_clips": [
                name for leak in self.leaks if leak.finding.kind == Kind.SHARED_CLIPS for name in leak.subjects
            ],
            "weighs_classes": self.weighs_classes,
            "augments_few_trials": any(map(self._has_few, self.splits)),
            "reads_test_trials": bool(self.config.adaptation),
            "start": self.start and self.start.digest,
        }
        return serialization.plain(manifest)


def make_plan(config: Config, supply: Supply, ground: CommonGround | None = None) -> Plan:
    config = config.with_absolute_paths()  # the run folder must find them again from any directory
    data, trials, from_files, test_data = supply(*config.sources)
    config = replace(config, data=data, test_data=config.test_data if test_data == config.tested_data else test_data)
    recipe, shapes = _make_recipe(config, require_no_fault(trials))
    n_params, ground = sum(leaf.size for leaf in jax.tree.leaves(shapes.get("params", {}))), ground or CommonGround()
    units = units_for(trials, config.split)
    splits = divide(config, trials, units, ground, by_gradient=bool(n_params))
    require_room(config, splits, n_params)
    start = load_start(config, trials, splits) if config.train.start_from else None
    leaks = find_leaks(trials, splits, {split: start.has_seen(trials, split) for split in splits} if start else {})
    if not config.split.allow_leaks:
        require_no_leak(leaks)

    def shuffled_splits(y: Int[np.ndarray, " trial"]) -> list[Split]:
        """They follow the labels, so that shuffled ones are tested as the true ones are, if in as many folds."""
        with suppress(UserError):
            own = divide(config, replace(trials, y=y), units, ground, bool(n_params))
            if [split.subject for split in own] == [split.subject for split in splits]:
                return own
        return splits

    labels = labellings(trials, config.permutations, config.split.seed, units) if config.permutations else trials.y
    shuffled = list(map(shuffled_splits, np.atleast_2d(labels.T)[1:]))
    metrics, can_weigh = resolve_metric(config.metric, trials, splits), _can_weigh(config, recipe, n_params)
    candidates, left_out = roster(config, recipe, trials) if config.model.is_search else ({}, [])
    if len(candidates) > 1:
        require_inner_folds(config, trials, splits, units)
    notes = [
        *(*trials.notes, *(leak.finding for leak in leaks), *unit_notes(config, splits, units)),
        *imbalance_notes(config, trials, splits, metrics, can_weigh),
        *(*recipe_notes(config, recipe, trials), *idle_notes(config, set(shapes)), *left_out),
        *division_notes(config, trials, splits, ground, bool(n_params)),
        *(*adaptation_notes(config, trials, splits), *(start.notes if start else ())),
    ]
    return Plan(
        *(config, trials, splits, labels, shuffled, recipe, n_params, notes, start, code_of(config), from_files),
        behaviour=behaviour_of(config.model, recipe.model, *trials.X.shape[1:]),
        training_behaviour=training_behaviour_of(recipe, shapes.get("params"), trials.X[:1]),
        units=units,
        leaks=leaks,
        metrics=metrics,
        candidates=candidates,
    )


def _can_weigh(config: Config, recipe: Recipe, n_params: int) -> bool:
    return bool(n_params) or recipe.model.defines("fit_balanced") or config.model.is_search


def _make_recipe(config: Config, trials: Trials) -> tuple[Recipe, dict[str, Any]]:
    """With the shapes of the model's variables."""
    model = config.model.create(len(trials.classes), trials.sfreq)
    _, n_channels, n_samples = trials.X.shape
    try:
        shapes = variable_shapes(model, n_channels, n_samples)
    except WindowTooShort:
        least = least_samples(model, n_channels, n_samples)
        needed = f"at least {least} ({least / trials.sfreq:.2f} s at {trials.sfreq:g} Hz)" if least else "far more"
        changed = [f"model.{option}" for option, value in config.model.changed_options]
        raise UserError(
            f"The window is too short for {config.model}: the trials have {n_samples} samples, and it needs {needed}. "
            f"Lengthen data.window, raise preprocess.sfreq, or change {' or '.join([*changed, 'model.name'])}."
        ) from None
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        if isinstance(error, UserError):
            raise
        options = ", ".join(f"model.{option}={value}" for option, value in config.model.options)
        raise UserError(
            f"{config.model} cannot be built for {n_channels} channels × {n_samples} samples: "
            f"{type(error).__name__}: {str(error).rstrip('.')}. Check its options: {options}."
        ) from error
    if config.train.segments > n_samples:
        raise UserError(f"train.segments is {config.train.segments}, but trials have {n_samples} samples. Lower it.")
    return Recipe(model, config.train, config.preprocess.scale, n_channels, own_parts(config.train)), shapes
