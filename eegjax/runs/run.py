"""A `Run` holds all trained members of one config, with their scores."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from eegjax.attention import ATTENTION
from eegjax.config.schema import Config, resolve
from eegjax.data.cleaning.fitting import Cleaner, Cleanings, clean_signals
from eegjax.data.loading.layout import Layout
from eegjax.data.names import find_name
from eegjax.data.settings import TRAINING_SET, DataSettings
from eegjax.data.trials import Trials
from eegjax.decoding.decoder import Decoder, TrainedMember
from eegjax.errors import UserError, unknown
from eegjax.models import MODELS
from eegjax.report.reported import Reported
from eegjax.report.topics.run import model_name
from eegjax.results.manifest import EVERYONE
from eegjax.results.record import SPLITS, MemberResult, Record
from eegjax.runs import own_code
from eegjax.runs.behaviour import behaviour_of, has_changed
from eegjax.runs.cleaning import with_cleaning, with_other_ica
from eegjax.runs.contents import Contents, StoredContents
from eegjax.runs.continuation import WHY_DATA_CHANGES, claim
from eegjax.runs.learner import refitted
from eegjax.runs.loader import make_loader
from eegjax.runs.seen import among_seen
from eegjax.store import checkpoints
from eegjax.store.folders import as_folder
from eegjax.store.locks import lock
from eegjax.store.results import holds
from eegjax.store.store import Store
from eegjax.training.member import kept_variables
from eegjax.wording import count, listing


class Diverged(UserError):
    """All the members that were asked for have diverged."""


class Run(Reported):
    """A run holds all trained members of one config. `fit` and `restore` return one, and `print(run)` shows its scores.

    `results` has a row per member, `summary` their means, and `permutations` any scores with shuffled labels. `config`
    is the resolved config, `subjects` and `seeds` are those that have members, and `folder` is where the run is kept,
    or None. In a study of people, `people` has each one's decision, and else it is None. A subject is
    given by its name; 9 finds `9` or `09`.
    """

    record: Record

    def __init__(
        self, contents: Contents | StoredContents, folder: Path | None = None, data_path: str | Path | None = None
    ) -> None:
        self._contents, self._manifest, self._data_path = contents, contents.record.manifest, data_path
        self.folder, self.record = folder, contents.record
        self.config: dict[str, Any] = self._manifest.config
        self.summary: dict[str, Any] = self.record.summary
        self.results: pd.DataFrame = self.record.table.copy()
        self.permutations: pd.DataFrame = self.record.permutations.copy()
        self.people: pd.DataFrame | None = self.record.people and self.record.people.table
        self.subjects: tuple[str, ...] = self.record.subjects
        self.seeds: tuple[int, ...] = tuple(self.config["seeds"])
        with suppress(UserError):  # now, as its class may later be defined anew; scores can do without it
            self._built  # noqa: B018

    def __repr__(self) -> str:
        place = f" {self.folder}" if self.folder else ""
        subjects = count(len(self.subjects), "simulated subject" if self.record.simulated else "subject")
        return f"<Run{place}: {model_name(self.record)}, {subjects}, seeds {self.seeds}>"

    def decoder(
        self, subject: str | int | None = None, seed: int | None = 0, fold: int | None = 0, *, refit: bool = False
    ) -> Decoder:
        """Returns the decoder of a subject.

        `seed=None` averages all seeds. `fold=None` averages all folds, which suits new recordings only. In a study of
        people, leave the subject out to average the models of all folds, for a new person.

        A run of a scikit-learn estimator stores no weights, and needs `refit=True` to fit it again.
        """
        if self._manifest.estimator and not refit:
            name = self.config["model"]["name"]
            raise UserError(
                f"'{name}' is a scikit-learn estimator, so this run stores predictions and scores, but no decoder. To "
                f"fit one again in Python, call eegjax.register_model('{name}', estimator), and then "
                "run.decoder(subject, refit=True). It predicts and streams, but cannot be exported."
            )
        members = self.members(subject, seed, fold)
        # One model of many subjects, with none of them named, is for a new person.
        whom = EVERYONE if subject is None and len(self.subjects) > 1 else members[0].subject
        failed = ", ".join(f"seed {m.seed}, fold {m.fold}" for m in members if m.failed)
        subject, (config, model) = members[0].subject, self._built
        whose = f" for subject {subject}" if subject else ""
        if all(member.failed for member in members):
            raise Diverged(f"Training diverged{whose} ({failed}). Lower train.learning_rate.")
        if failed:
            warnings.warn(f"Left out the members that diverged{whose}: {failed}.", stacklevel=2)
        if self._code_has_changed:
            raise UserError(
                f"The code of {config.model} has changed since this run was trained, so it would predict wrongly. "
                "Define the class as it was, and restore the run again."
            )
        trained = tuple(TrainedMember(*m.name, *self._weights(*m.name)) for m in members if not m.failed)
        layout = with_cleaning(self._layout(subject), self._manifest.data, whom, fold)
        data = config.tested_data or config.data  # it reads files like its subject's
        config = replace(config, data=replace(data, label_key=None) if layout.source.labelled_by_table else data)
        return Decoder(model, trained, config, layout, self.record.simulated)

    def trials(self, subject: str | int | None = None, part: str = "test", fold: int = 0) -> Trials:
        """Returns the preprocessed "train", "validation", "calibration" or "test" trials of a subject's members.

        Files are read again.
        """
        if part not in (parts := (*SPLITS, "calibration") if self._manifest.setting("split.calibration") else SPLITS):
            raise unknown("part", part, parts)
        member, stored = self._members(subject, None, fold)[0], self._manifest.data
        rows, what = getattr(member, part), f"the {part} trials that subject {member.subject} had in this run"
        trials, layout = self._trials, self._layout(member.subject)
        own = trials.take(trials.subject == member.subject) if len(trials.origins) > 1 else trials
        if len(own) and own.origins and (change := layout.change(Layout.of(own), names=False)):
            raise self._no_longer(f"{what}: {change}")
        expected = stored.splits[f"{member.subject}/{fold}"][part]
        if (rows >= len(trials)).any() or trials.source_fingerprint(rows) != expected:
            raise self._no_longer(what)
        if trials.channels != layout.channels:
            names = f"{listing(layout.channels)} are now read as {listing(trials.channels)}"
            warnings.warn(f"The channels that this run calls {names}. Their signals are the same.", stacklevel=2)
        return replace(
            trials.take(rows), X=clean_signals(trials, rows, self._cleanings(member, rows)), channels=layout.channels
        )

    def probabilities(
        self, subject: str | int | None = None, seed: int = 0, fold: int = 0
    ) -> Float[np.ndarray, "trial class"]:
        """Returns a member's probabilities for its test trials, as (trial, class)."""
        return self._members(subject, seed, fold)[0].probabilities

    def history(self, subject: str | int | None = None, seed: int = 0, fold: int = 0) -> pd.DataFrame:
        """Returns a member's loss and accuracy, with a row for each epoch."""
        return pd.DataFrame(self._members(subject, seed, fold)[0].history)

    def save(self, folder: str | Path, *, overwrite: bool = False) -> Path:
        """Writes the folder that `workdir` would have given, with its report. `overwrite` replaces another run."""
        from eegjax.report.render.page import write_report  # importing Matplotlib would delay the first epoch

        store, own = Store(folder := as_folder(folder)), self._contents
        with lock(folder):
            if not holds(folder, self.record) or not store.checkpoints.is_dir():
                contents = Contents(own.record, own.checkpoint, own.seen, own.code, own.trials)  # read before deleting
                if overwrite:
                    store.clear()
                store.require_empty()
                claim(store, self._manifest, contents.code)
                checkpoints.save(store.checkpoints, contents.checkpoint)
                contents.write_results(store)
                write_report(folder, self.record)
        self.folder = folder.absolute()
        return folder

    def has_seen(self, decoder: Decoder, trials: Trials) -> Bool[np.ndarray, " trial"] | None:
        # Marks the trials that shaped the decoder's weights, or returns None if the run does not record them.
        # A docstring would make this method part of the public reference.
        if (seen := self._contents.seen) is None:
            return None
        return among_seen(trials, np.concatenate([seen[f"{each.subject}/{each.fold}"] for each in decoder.members]))

    @cached_property
    def all_trials(self) -> Trials:
        # Gives the trials that the members' indices point into, before each fold's cleaning.
        trials = self._trials
        if trials.source_fingerprint(np.arange(len(trials))) != self._manifest.data.fingerprint:
            raise self._no_longer("the trials of this run")
        return trials

    def members(self, subject: str | int | None, seed: int | None, fold: int | None) -> list[MemberResult]:
        # Lists the members of a decoder. A new person in a study of people gets those of every fold.
        if subject is not None or not self._manifest.of_people:
            return self._members(subject, seed, fold)
        one_of_each = {self._manifest.data.cohorts.get(name, name): name for name in self.subjects}
        return [member for name in one_of_each.values() for member in self._members(name, seed, fold)]

    def _members(self, subject: str | int | None, seed: int | None, fold: int | None) -> list[MemberResult]:
        name = self.subjects[0] if subject is None and self.record.has_one_model else find_name(subject, self.subjects)
        if name is None:
            cause = "has several subjects" if subject is None else f"has no subject {subject}"
            raise UserError(f"The run {cause}. Choose one of: {listing(self.subjects, 30)}.")
        members = [member for member in self.record.members if member.subject == name]
        for key, wanted in (("seed", seed), ("fold", fold)):
            held = sorted({getattr(member, key) for member in members})
            if wanted is not None and wanted not in held:
                raise UserError(f"The run has no {key} {wanted!r} for subject {name}. Choose one of: {held}.")
            members = [member for member in members if wanted in (None, getattr(member, key))]
        return members

    def _weights(self, subject: str, seed: int, fold: int) -> tuple[Any, Any]:
        """Returns a member's variables and scaler."""
        if self._manifest.estimator:
            cohort = int(self._manifest.data.cohorts.get(subject, 0))
            return refitted(*self._built, self.trials(subject, "train", fold), (subject, seed, fold), cohort)
        state = self._contents.checkpoint.states[subject, seed, fold]
        return kept_variables(state), state["scaler"]

    @cached_property
    def settings(self) -> Config:
        # Gives the config without its model, which the trials do not need and which may not be registered.
        return resolve(self.config | {"model": {}} | ({"data.path": self._data_path} if self._data_path else {}))

    @cached_property
    def _built(self) -> tuple[Config, Any]:
        for key, known in (("name", MODELS), ("attention", ATTENTION)):
            if (name := self.config["model"][key]) != "none" and name not in known:
                raise UserError(f"This run uses its own model.{key} '{name}'. Run the code that registers it first.")
        config = replace(self.settings, model=resolve(self.config).model)
        return config, config.model.create(len(self.record.classes), self._manifest.data.layout["sfreq"])

    @cached_property
    def _code_has_changed(self) -> bool:
        """Tells whether the user's class that now has the model's name computes something else than the trained one."""
        (config, model), layout = self._built, self._manifest.data.layout
        if isinstance(self._contents, Contents) or not self._manifest.behaviour:
            return False
        now = behaviour_of(config.model, model, len(layout["channels"]), layout["n_samples"])
        return has_changed(self._manifest.behaviour, now)

    def _layout(self, subject: str) -> Layout:
        return Layout.from_dict(self._manifest.data.layout_of(subject))

    def _cleanings(self, member: MemberResult, rows: Int[np.ndarray, " _row"]) -> Cleanings:
        """Returns the member's cleanings for these rows. Other subjects' are not stored, and are fitted anew."""
        cleanings = {}
        if (self._trials.subject[rows] != member.subject).any():
            cleanings = dict(self._cleaner.fit(np.concatenate([member.train, member.validation]), ()))
        own = with_cleaning(self._layout(member.subject), self._manifest.data, member.subject, member.fold).cleaning
        return {subject: each for subject, each in (cleanings | {member.subject: own}).items() if each}

    @cached_property
    def _cleaner(self) -> Cleaner:
        return Cleaner(self._trials, self.settings.preprocess)

    @cached_property
    def _trials(self) -> Trials:
        if self._contents.trials is not None:
            return self._contents.trials
        data, preprocess, test_data = self.settings.sources
        if file := with_other_ica(self._manifest.data, preprocess.ica):
            raise UserError(f"The ICA in {file} is not the one that this run had. Put that one back, or train anew.")
        names = self._manifest.data.subjects
        if test_data:
            test_data = _pinned(test_data, self.subjects)
            names = [name.removeprefix(TRAINING_SET) for name in names if name.startswith(TRAINING_SET)]
        try:
            return make_loader(None)(_pinned(data, names), preprocess, test_data).trials
        except UserError as error:
            if data.name != "files" or not Path(data.path or "").exists():
                raise
            raise self._no_longer(f"the trials of this run ({str(error).rstrip('.')})") from None

    def _no_longer(self, what: str) -> UserError:
        data = self.settings.data
        return UserError(
            f"The data in {data.path or data.name} no longer gives {what}. {WHY_DATA_CHANGES} Restore the run with "
            "the original files' folder as data_path, or train anew."
        )


def restore_run(
    folder: str | Path, data_path: str | Path | None = None, trust: bool = False, record: Record | None = None
) -> Run:
    """Opens the run in a folder, as `restore` describes. A caller that has read its `record` already can pass it."""
    store = Store(as_folder(folder).absolute())
    contents = StoredContents(store, record)
    if data_path and contents.record.manifest.data.given:
        raise UserError(f"{folder} keeps its trials itself, as they came from no file. Leave out the data path.")
    own_code.register(store, contents.record.manifest, trust)
    return Run(contents, store.folder, data_path)


def _pinned(data: DataSettings, subjects: Sequence[str]) -> DataSettings:
    """Limits the settings to the run's subjects. Others that have joined the folder would shift the stored indices."""
    return replace(data, subjects=tuple(subjects)) if data.name == "files" and data.subjects is None else data
