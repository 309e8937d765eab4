"""Everything about a run that can be known, and refused, before compiling."""

import platform
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import jax
import numpy as np

from eegjax import storage
from eegjax.config.idle import idle_notes
from eegjax.config.schema import Config
from eegjax.data.leaks import Leaks, find_leaks
from eegjax.data.settings import DataSettings
from eegjax.data.splits import Split, make_splits, with_pretraining
from eegjax.data.trials import Trials, rows_by_subject
from eegjax.errors import UserError
from eegjax.files import versions
from eegjax.ops.shapes import WindowTooShort
from eegjax.preprocess.collect import Watch
from eegjax.preprocess.given import preprocess_given
from eegjax.preprocess.load import read_trials
from eegjax.preprocess.prepare import Layout
from eegjax.preprocess.settings import PreprocessSettings
from eegjax.results.record import SPLITS
from eegjax.runs.behaviour import Behaviour, behaviour_of
from eegjax.runs.code import Code, code_of, digest
from eegjax.runs.contents import Checksums
from eegjax.runs.metric import Metrics, resolve_metric
from eegjax.runs.notes import adaptation_notes, imbalance_notes, recipe_notes
from eegjax.runs.room import require_room
from eegjax.runs.shapes import least_samples, variable_shapes
from eegjax.runs.start_from import StartWeights, load_start
from eegjax.training.member import Member, Recipe

_PACKAGES = ("eegjax", "jax", "jaxlib", "flax", "optax", "orbax-checkpoint", "numpy", "scipy", "mne", "moabb")

#: From a config's keys: those that describe the data, its preprocessed trials, and whether files give them again.
Supply = Callable[[DataSettings, PreprocessSettings], tuple[DataSettings, Trials, bool]]


@dataclass(frozen=True, eq=False)
class Plan:
    config: Config
    trials: Trials
    splits: list[Split]
    recipe: Recipe
    n_params: int
    #: What every result of this run must say.
    notes: list[str]
    start: StartWeights | None
    code: Code
    from_files: bool
    behaviour: Behaviour
    leaks: Leaks
    metrics: Metrics

    @cached_property
    def members(self) -> dict[Member, Split]:
        train = self.config.train
        rates = train.learning_rate, train.weight_decay
        return {
            Member(
                split.subject, seed, split.fold, split.train, split.validation, *rates, pretrain=split.pretrain
            ): split
            for split in self.splits
            for seed in self.config.seeds
        }

    @cached_property
    def seen(self) -> dict[str, Checksums]:
        """The recorded trials that shape the weights of each split's members."""

        def seen(split: Split) -> Checksums:
            own = np.unique(self.trials.checksum[split.seen])
            return np.union1d(own, self.start.seen[split.subject, split.fold]) if self.start else own

        return {f"{split.subject}/{split.fold}": seen(split) for split in self.splits}

    @cached_property
    def manifest(self) -> dict[str, Any]:
        """The content of config.json."""
        trials, parts = self.trials, (*SPLITS, "pretrain") if self.config.train.pretrain else SPLITS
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
        if len(trials.origins) > 1:  # a subject's decoder takes arrays as they are in that subject's files
            own = {subject: Layout.of(trials.take(rows)) for subject, rows in rows_by_subject(trials).items()}
            data["subject_layouts"] = {subject: layout.to_dict() for subject, layout in own.items()}
        manifest = {
            "format_version": storage.FORMAT_VERSION,
            "config": self.config.to_dict(),
            "versions": {"python": platform.python_version(), **versions(*_PACKAGES)},
            "data": data,
            "notes": self.notes,
            "custom": {stem: digest(source) for stem, source in self.code.items()},
            "behaviour": self.behaviour,
            "metric": self.metrics.test,
            "validation_metric": self.metrics.validation,
            "leaky_subjects": self.leaks.subjects,
            "subjects_with_cut_clips": self.leaks.with_cut_clips,
            "reads_test_trials": any(self.config.adaptation),
            "start": self.start and self.start.digest,
        }
        return storage.plain(manifest)


def supply_of(given: Trials | None, watch: Watch = iter) -> Supply:
    """From the given trials, or else from the files. Runs that follow each other share them."""

    @lru_cache(maxsize=1)
    def supply(data: DataSettings, preprocess: PreprocessSettings) -> tuple[DataSettings, Trials, bool]:
        if given is None:
            return data, read_trials(data, preprocess, watch), True
        return preprocess_given(given, data, preprocess)

    return supply


def make_plan(config: Config, supply: Supply) -> Plan:
    config = config.with_absolute_paths()  # the run folder must find them again from any directory
    data, trials, from_files = supply(config.data, config.preprocess)
    config, splits = replace(config, data=data), make_splits(trials, config.split)
    recipe, shapes = _make_recipe(config, trials)
    n_params = sum(leaf.size for leaf in jax.tree.leaves(shapes.get("params", {})))
    require_room(config, len(splits), n_params)
    notes = [*recipe_notes(config, recipe, trials), *idle_notes(config, set(shapes))]
    if config.train.pretrain and n_params:
        splits = with_pretraining(trials, splits)
        if len(trials.subjects) == 1:
            notes.append("There is no other subject to pretrain on, so those epochs use the subject's own trials.")
    start = load_start(config, trials, splits) if config.train.start_from else None
    leaks, metrics = find_leaks(trials, splits), resolve_metric(config.metric, trials, splits)
    notes += [*adaptation_notes(config, trials, splits), *(start.notes if start else ())]
    notes = [*trials.notes, *leaks.notes, *imbalance_notes(config, trials, metrics), *notes]
    code, behaviour = code_of(config.model), behaviour_of(config.model, recipe.model, *trials.X.shape[1:])
    return Plan(config, trials, splits, recipe, n_params, notes, start, code, from_files, behaviour, leaks, metrics)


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
    return Recipe(model, config.train, config.preprocess.scale, n_channels), shapes
