"""Works out everything about a run that can be known, or refused, before compiling."""

import platform
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Int

from eegjax.config.idle import idle_notes
from eegjax.config.schema import Config
from eegjax.data.loading.layout import Layout
from eegjax.data.names import ordered
from eegjax.data.trials import Trials, is_study_of_people, require_no_fault, rows_by_subject
from eegjax.errors import UserError
from eegjax.files import versions
from eegjax.notes import Note
from eegjax.results.manifest import Behaviour, DataManifest, Manifest
from eegjax.results.record import SPLITS
from eegjax.runs.behaviour import behaviour_of, training_behaviour_of
from eegjax.runs.cleaning import RunCleaning
from eegjax.runs.confounds import find_confounds
from eegjax.runs.learner import make_learner
from eegjax.runs.loader import Loader
from eegjax.runs.metric import Metrics, resolve_metric
from eegjax.runs.notes import adaptation_notes, imbalance_notes, people_note, rate_notes
from eegjax.runs.own_code import code_of, digest
from eegjax.runs.seen import checksums_of
from eegjax.runs.size import require_manageable_size
from eegjax.runs.splitting import CurveSettings, divide, division_notes, require_recorded_order, unit_notes
from eegjax.runs.start_from import StartWeights, load_start
from eegjax.serialization import plain
from eegjax.splits.folds import Indices
from eegjax.splits.independence import Units
from eegjax.splits.leaks import Leak, find_leaks, require_no_leak
from eegjax.splits.people import evenly_drawn
from eegjax.splits.protocols import Split, units_for
from eegjax.splits.shuffling import labellings, labellings_of_people
from eegjax.store.store import Checksums, Code
from eegjax.training.learners.base import Checkpointer, Job, Learner
from eegjax.training.member import Member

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
    "scikit-learn",
)


@dataclass(frozen=True, eq=False)
class Plan:
    """A plan says which members a run trains, on which trials, and with which learner."""

    config: Config
    trials: Trials
    #: Tells whether files give the trials again, so that the run need not keep them.
    from_files: bool
    units: Units
    splits: list[Split]
    #: The first column has the true labels. A permutation test adds a column, and `shuffled_splits`, for each shuffle.
    labels: Int[np.ndarray, "trial *labelling"]
    shuffled_splits: list[list[Split]]
    cleaning: RunCleaning
    learner: Learner
    start: StartWeights | None
    #: These are the leaks that split.allow_leaks has let pass.
    leaks: list[Leak]
    metrics: Metrics
    confounds: dict[str, dict[str, Any]]
    notes: list[Note]
    #: These three describe the user's own model and training functions, if there are any.
    code: Code
    behaviour: Behaviour
    training_behaviour: Behaviour

    @property
    def subjects(self) -> tuple[str, ...]:
        """Lists the subjects that have members."""
        return tuple(dict.fromkeys(split.subject for split in self.splits))

    @cached_property
    def of_people(self) -> bool:
        return is_study_of_people(self.trials)

    @property
    def fine_tunes(self) -> bool:
        return bool(self.config.split.calibration and self.learner.trains_in_epochs)

    @property
    def weighs_classes(self) -> bool:
        """Tells whether any member weighs its classes in training."""
        sizes = (np.bincount(self.trials.y[split.train]) for split in self.splits)
        return self.learner.can_weigh_classes and any(map(self.learner.recipe.settings.balances, sizes))

    def _has_few(self, split: Split) -> bool:
        sizes = np.bincount(self.trials.y[split.train])
        return self.learner.trains_in_epochs and self.config.train.augments_few(sizes)

    @property
    def n_epochs(self) -> int:
        return self.config.train.total_epochs + (self.config.train.calibration_epochs if self.fine_tunes else 0)

    @cached_property
    def members(self) -> dict[Member, Split]:
        """Returns each member with its split. Those with shuffled labels come last."""
        train, seeds = self.config.train, self.config.seeds

        drawn: dict[int, Indices] = {}  # The subjects of a cohort share one array.

        def rows(part: Indices) -> Indices:
            if self.of_people and id(part) not in drawn:
                drawn[id(part)] = evenly_drawn(part, self.units.numbers)
            return drawn.get(id(part), part)

        def member(split: Split, seed: int, permutation: int) -> Member:
            return Member(
                subject=split.subject,
                seed=seed,
                fold=split.fold,
                train=rows(split.train),
                validation=rows(split.validation),
                learning_rate=train.learning_rate,
                weight_decay=train.weight_decay,
                pretrain=rows(split.pretrain),
                calibration=split.calibration,
                permutation=permutation,
                cohort=split.cohort,
                few=self._has_few(split),
            )

        return {
            member(split, seed, permutation): split
            for permutation, splits in enumerate([self.splits, *self.shuffled_splits])
            for split in splits
            for seed in (seeds[:1] if permutation else seeds)
        }

    @cached_property
    def seen(self) -> dict[str, Checksums]:
        """Returns the recorded trials that shape the weights of each split's members."""

        def seen(split: Split) -> Checksums:
            own = checksums_of(self.trials, split.seen)
            return np.union1d(own, self.start.seen[split.subject, split.fold]) if self.start else own

        return {f"{split.subject}/{split.fold}": seen(split) for split in self.splits}

    @cached_property
    def manifest(self) -> Manifest:
        return Manifest(
            config=plain(self.config.to_dict()),
            data=self._data_manifest(),
            versions={"python": platform.python_version(), **versions(*_PACKAGES)},
            notes=tuple(self.notes),
            custom={stem: digest(source) for stem, source in self.code.items()},
            behaviour=self.behaviour,
            training_behaviour=self.training_behaviour,
            metric=self.metrics.test,
            validation_metric=self.metrics.validation,
            units=[] if self.config.split.allow_leaks else list(self.units.named()),
            leaky_subjects=list(ordered(name for leak in self.leaks for name in leak.subjects)),
            of_people=self.of_people,
            confounds=plain(self.confounds),
            weighs_classes=bool(self.weighs_classes),
            augments_few_trials=any(map(self._has_few, self.splits)),
            reads_test_trials=bool(self.config.adaptation),
            start=self.start.digest if self.start else None,
            estimator=self.learner.estimator,
        )

    def _data_manifest(self) -> DataManifest:
        trials, optional = self.trials, {"pretrain": self.config.train, "calibration": self.config.split}
        parts = (*SPLITS, *(part for part, settings in optional.items() if getattr(settings, part)))
        splits = {
            f"{split.subject}/{split.fold}": {part: trials.source_fingerprint(getattr(split, part)) for part in parts}
            for split in self.splits
        }
        layouts = {}
        if len(trials.origins) > 1:  # a subject's decoder takes arrays as they are in that subject's files
            layouts = {name: Layout.of(trials.take(rows)).to_dict() for name, rows in rows_by_subject(trials).items()}
        return DataManifest(
            fingerprint=trials.source_fingerprint(np.arange(len(trials))),
            simulated=trials.simulated,
            subjects=list(trials.subjects),
            layout=plain(Layout.of(trials).to_dict()),
            splits=splits,
            given=None if self.from_files else trials.fingerprint(),
            cohorts={split.subject: str(split.cohort) for split in self.splits if split.cohort},
            subject_layouts=plain(layouts),
            **self.cleaning.to_store(),
        )

    def job(self, checkpointer: Checkpointer) -> Job:
        """Returns what the learner needs to train all members."""
        config = self.config
        shortcuts: dict[str, Any] = {"train.epochs": max(config.train.epochs // 5, 1), "seeds": config.seeds[0]}
        if not config.split.is_across_subjects and not config.train.pretrain:
            shortcuts["data.subjects"] = self.trials.subjects[0]
        return Job(
            learner=self.learner,
            members=list(self.members),
            trials=self.trials,
            labels=self.labels,
            units=self.units,
            preprocess=config.preprocess,
            checkpointer=checkpointer,
            fine_tunes=self.fine_tunes,
            start=self.start,
            shortcuts=shortcuts,
        )


def make_plan(config: Config, loader: Loader, curve: CurveSettings | None = None) -> Plan:
    """Loads the trials and plans the run. In a sweep, `curve` says what it must share with the other points."""
    config, curve = config.with_absolute_paths(), curve or CurveSettings()  # so that they hold in any directory
    data, trials, from_files, test_data = loader(*config.sources)
    config = replace(config, data=data, test_data=config.test_data if test_data == config.tested_data else test_data)
    learner = make_learner(config, require_no_fault(trials))

    units = units_for(trials, config.split)
    splits = divide(config, trials, units, curve, learner)
    require_manageable_size(config, splits, learner.n_params)
    start = load_start(config, trials, splits) if config.train.start_from else None
    leaks = find_leaks(trials, splits, {split: start.has_seen(trials, split) for split in splits} if start else {})
    if not config.split.allow_leaks:
        require_no_leak(leaks)

    def shuffled_splits(y: Int[np.ndarray, " trial"]) -> list[Split]:
        """Divides the trials by shuffled labels as by the true ones, unless that gives another number of folds."""
        with suppress(UserError):
            own = divide(config, replace(trials, y=y), units, curve, learner)
            if [split.subject for split in own] == [split.subject for split in splits]:
                return own
        return splits

    labels, of_people = trials.y, is_study_of_people(trials)
    if config.permutations and of_people:
        tested = np.isin(trials.subject, [split.subject for split in splits])
        labels = labellings_of_people(trials, config.permutations, config.split.seed, tested)
    elif config.permutations:
        labels = labellings(trials, config.permutations, config.split.seed, units)
    confounds, confound_notes = find_confounds(config, trials, splits) if of_people and config.split.tests else ({}, [])
    metrics = resolve_metric(config.metric, trials, splits)
    cleaning = RunCleaning(trials, config.preprocess, splits)
    notes = [
        *trials.notes,
        *cleaning.notes,
        *(leak.finding for leak in leaks),
        *([people_note(trials)] if of_people else unit_notes(config, splits, units)),
        *confound_notes,
        *imbalance_notes(config, trials, splits, metrics, learner.can_weigh_classes),
        *rate_notes(config, learner.recipe.model, trials),
        *idle_notes(config, learner.unused_keys()),
        *learner.check(trials, splits, units),
        *division_notes(config, trials, splits, curve, learner),
        *adaptation_notes(config, trials, splits),
        *(start.notes if start else ()),
    ]
    require_recorded_order(config, trials, splits)
    return Plan(
        config=config,
        trials=trials,
        from_files=from_files,
        units=units,
        splits=splits,
        labels=labels,
        shuffled_splits=list(map(shuffled_splits, np.atleast_2d(labels.T)[1:])),
        cleaning=cleaning,
        learner=learner,
        start=start,
        leaks=leaks,
        metrics=metrics,
        confounds=confounds,
        notes=notes,
        code=code_of(config),
        behaviour=behaviour_of(config.model, learner.recipe.model, *trials.X.shape[1:]),
        training_behaviour=training_behaviour_of(learner.recipe, learner.shapes.get("params"), trials.X[:1]),
    )
