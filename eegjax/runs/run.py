"""Opens a finished run."""

import warnings
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from eegjax.config.schema import resolve
from eegjax.data.names import find_name
from eegjax.data.trials import Trials
from eegjax.decoding.decoder import Decoder, TrainedMember
from eegjax.errors import UserError, unknown
from eegjax.preprocess.load import load_trials
from eegjax.preprocess.prepare import Layout
from eegjax.results.record import MemberResult, read_results
from eegjax.runs import checkpoints
from eegjax.runs import code as custom
from eegjax.runs.stored import final_states
from eegjax.training.member import State, kept_variables


def restore(workdir: str | Path, *, data_path: str | Path | None = None, trust: bool = False) -> "Run":
    """A finished run. Only `Run.trials` needs the data, and `data_path` says where that has moved.

    `trust` allows running the copy of a config file that defines the run's own model, where someone else trained it.
    """
    return Run(Path(workdir).expanduser().absolute(), data_path, trust)


class Run:
    """Made by `eegjax.restore`. A subject is given by its name; 9 finds `9` or `09`."""

    def __init__(self, folder: Path, data_path: str | Path | None, trust: bool) -> None:
        self._stored = read_results(folder)
        self.folder = folder
        #: The resolved config, as in config.json.
        self.config: dict[str, Any] = self._stored.manifest["config"]
        #: summary.json and results.csv.
        self.summary: dict[str, Any] = self._stored.summary
        self.results: pd.DataFrame = self._stored.table
        self.subjects: tuple[str, ...] = tuple(self._stored.manifest["data"]["subjects"])
        custom.register(folder, self._stored.manifest, trust)
        self._config = resolve(self.config | ({"data.path": data_path} if data_path else {}))
        self.seeds: tuple[int, ...] = self._config.seeds
        layout = self._stored.manifest["data"]["layout"]
        self._model = self._config.model.create(len(layout["classes"]), layout["sfreq"])

    def __repr__(self) -> str:
        kind = "simulated " if self._stored.simulated else ""
        return f"<Run {self.folder}: {self._config.model}, {len(self.subjects)} {kind}subjects, seeds {self.seeds}>"

    def decoder(self, subject: str | int | None = None, seed: int | None = 0, fold: int | None = 0) -> Decoder:
        """`seed=None` averages all seeds, and `fold=None` all folds, which suits new recordings only."""
        members = self._members(subject, seed, fold)
        failed = ", ".join(f"seed {m.seed}, fold {m.fold}" for m in members if m.failed)
        subject = members[0].subject
        if all(member.failed for member in members):
            raise UserError(f"Training diverged for subject {subject} ({failed}). Lower train.learning_rate.")
        if failed:
            warnings.warn(f"Left out the diverged members of subject {subject}: {failed}.", stacklevel=2)
        names = [(member.subject, member.seed, member.fold) for member in members if not member.failed]
        states = [self._states[name] for name in names]
        trained = (TrainedMember(*n, kept_variables(s), s["scaler"]) for n, s in zip(names, states, strict=True))
        data = self._stored.manifest["data"]
        layout = Layout.from_dict(data.get("subject_layouts", {}).get(subject, data["layout"]))
        return Decoder(self._model, tuple(trained), self._config, layout)

    def trials(self, subject: str | int | None = None, part: str = "test", fold: int = 0) -> Trials:
        """The preprocessed "train", "validation" or "test" trials of a subject's members, read again from the data."""
        if part not in ("train", "validation", "test"):
            raise unknown("part", part, ("train", "validation", "test"))
        member = self._members(subject, None, fold)[0]
        rows = getattr(member, part)
        expected = self._stored.manifest["data"]["splits"][f"{member.subject}/{fold}"][part]
        if (rows >= len(self._trials)).any() or self._trials.source_fingerprint(rows) != expected:
            raise UserError(
                f"The data in {self._config.data.path or self._config.data.name} no longer gives the {part} trials "
                f"that subject {member.subject} had in {self.folder}. Pass the original files' folder as data_path."
            )
        return self._trials.take(rows)

    def probabilities(
        self, subject: str | int | None = None, seed: int = 0, fold: int = 0
    ) -> Float[np.ndarray, "trial class"]:
        """Those stored for a member's test trials."""
        return self._members(subject, seed, fold)[0].probabilities

    def history(self, subject: str | int | None = None, seed: int = 0, fold: int = 0) -> pd.DataFrame:
        """A member's loss and accuracy, a row per epoch."""
        return pd.DataFrame(self._members(subject, seed, fold)[0].history)

    def _members(self, subject: str | int | None, seed: int | None, fold: int | None) -> list[MemberResult]:
        name = self.subjects[0] if subject is None and len(self.subjects) == 1 else find_name(subject, self.subjects)
        if name is None:
            cause = "has several subjects" if subject is None else f"has no subject {subject}"
            raise UserError(f"{self.folder} {cause}. Choose one of: {', '.join(self.subjects)}.")
        members = [member for member in self._stored.members if member.subject == name]
        for key, wanted in (("seed", seed), ("fold", fold)):
            held = sorted({getattr(member, key) for member in members})
            if wanted is not None and wanted not in held:
                raise UserError(f"{self.folder} has no {key} {wanted!r} for subject {name}. Choose one of: {held}.")
            members = [member for member in members if wanted in (None, getattr(member, key))]
        return members

    @cached_property
    def _states(self) -> dict[checkpoints.MemberName, State]:
        return final_states(self._stored, self._config.train.total_epochs)

    @cached_property
    def _trials(self) -> Trials:
        data = self._config.data
        # Subjects that have joined the folder since would shift the stored indices.
        own = data.name == "files" and data.subjects is None
        return load_trials(replace(data, subjects=self.subjects) if own else data, self._config.preprocess)
