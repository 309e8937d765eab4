"""Where a run's members are kept while they train: in its folder, or in memory."""

import json
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console

from eegjax.config.schema import JUDGING_KEYS, defaults, flatten
from eegjax.errors import UserError
from eegjax.files import set_aside
from eegjax.report.render.console import say
from eegjax.runs import own_code as code
from eegjax.runs.behaviour import comparable
from eegjax.runs.contents import CHECKPOINTS, Contents, FolderContents, write_results
from eegjax.runs.plan import Plan
from eegjax.runs.run import Run
from eegjax.serialization import Damaged
from eegjax.store import checkpoints
from eegjax.store.checkpoints import Checkpoint
from eegjax.store.locks import locked
from eegjax.store.migrations import is_finished, read_manifest
from eegjax.store.result_files import read_record
from eegjax.store.run_folder import claim_folder, clear_folder
from eegjax.training.calibration import epochs_done
from eegjax.training.hosts import on_first, require_same

#: Of the calls without a folder that did not come to their end, by all that makes a run.
_INTERRUPTED: dict[Any, Checkpoint] = {}
#: Within a folder's checkpoints.
_PARTS = "candidates"
_PLACES = ("data.path", "test_data.path", "train.start_from")


class Keeper:
    """Keeps them in memory until `held` ends without an error, so that an interrupted call resumes."""

    resume = "Kept in memory at epoch {}. Make the same call to resume."

    def __init__(self, plan: Plan, console: Console) -> None:
        self.plan, self.console = plan, console
        self.checkpoint = Checkpoint({}, {"compile_seconds": 0.0, "train_seconds": 0.0})
        self.finished = False

    def open(self, held: ExitStack, overwrite: bool) -> None:
        """Takes up what has been trained before. Of several hosts, the first alone has it."""
        manifest = self.plan.manifest
        # Hosts may keep their copies of the same files in different places.
        require_same("the config", lambda: flatten(manifest["config"]) | dict.fromkeys(_PLACES))
        require_same("the data", lambda: (manifest["data"]["subjects"], manifest["data"]["fingerprint"]))
        code.trust(self.plan.code)
        self._take_up(held, overwrite)
        states = self.checkpoint.states
        epochs = [epochs_done(states[member.name]) for member in self.plan.members if member.name in states]
        self.resumed_from_epoch = min(filter(None, epochs), default=0)
        if epochs and (n_new := len(self.plan.members) - len(epochs)):
            say(self.console, f"Keeping the {len(epochs)} members that are trained, and adding {n_new}.")
        if epochs and min(epochs) < self.plan.n_epochs:
            say(self.console, f"Resuming from epoch {self.resumed_from_epoch}.")

    def _take_up(self, held: ExitStack, overwrite: bool) -> None:
        self._key = key = self.plan.recipe.model, json.dumps(self.plan.manifest)
        if not overwrite:
            self.checkpoint = _INTERRUPTED.get(key, self.checkpoint)
        held.enter_context(_until_success(key))

    def save(self, last: bool = False) -> None:
        """A failure is an error only for the `last` save, since a later one may yet succeed."""
        _INTERRUPTED[self._key] = self.checkpoint

    def load_part(self, name: str) -> Checkpoint | None:
        return self.checkpoint.parts.get(name)

    def save_part(self, name: str, part: Checkpoint, last: bool) -> None:
        self.checkpoint.parts[name] = part
        self.save()

    def drop_parts(self) -> None:
        self.checkpoint.parts.clear()

    def finish(self, contents: Contents | None) -> Run:
        """Without `contents`, the run was finished before."""
        return Run(None, contents=contents)


@contextmanager
def _until_success(key: Any) -> Iterator[None]:
    yield
    _INTERRUPTED.pop(key, None)


class FolderKeeper(Keeper):
    resume = "Saved at epoch {}. Run the same command to resume."

    def __init__(self, plan: Plan, console: Console, folder: Path) -> None:
        super().__init__(plan, console)
        self.folder, self._failing = folder, False

    def open(self, held: ExitStack, overwrite: bool) -> None:
        super().open(held, overwrite)
        if self.resumed_from_epoch == self.plan.n_epochs and is_finished(self.folder):
            self.resumed_from_epoch = 0  # it is scored again or extended, and no training was broken off

    def _take_up(self, held: ExitStack, overwrite: bool) -> None:
        held.enter_context(locked(self.folder))
        self.finished = on_first(lambda: self._read(overwrite))

    def _read(self, overwrite: bool) -> bool:
        """Returns whether nothing is left to do."""
        config, folder = self.plan.config, self.folder
        if config.train.start_from and folder.resolve() == Path(config.train.start_from).resolve():
            raise UserError(f"{folder} holds the run to start from. Give another --workdir.")
        if overwrite:
            clear_folder(folder)
        stored = read_manifest(folder) if (folder / "config.json").exists() and (folder / CHECKPOINTS).exists() else {}
        finished = claim_folder(folder, self.plan.manifest, self.plan.code)
        if not stored:  # a finished run's weights were removed on purpose
            if finished and (key := self._judged_otherwise(read_manifest(folder))):
                raise UserError(
                    f"{folder} has no checkpoints, so it cannot be scored anew by {key}={getattr(config, key)}. "
                    f"Give its earlier {key}, or train anew with --overwrite (overwrite=True)."
                )
            return finished
        if self.plan.behaviour and not self.plan.code and not comparable(stored.get("behaviour"), self.plan.behaviour):
            self._warn(
                f"This run began with other libraries or devices, so a change to {config.model} would go unseen. "
                "If you made one, --overwrite (overwrite=True) trains anew."
            )
        self.checkpoint = self._load(self.folder / CHECKPOINTS) or self.checkpoint
        return (
            finished
            and self._results_are_whole()
            and self.checkpoint.has_finished(member.name for member in self.plan.members)
            and not self._judged_otherwise(stored)
        )

    def _judged_otherwise(self, stored: dict[str, Any]) -> str | None:
        was = defaults() | stored["config"]
        return next((key for key in JUDGING_KEYS if was[key] != getattr(self.plan.config, key)), None)

    def _load(self, place: Path) -> Checkpoint | None:
        damaged: list[Path] = []
        checkpoint = checkpoints.load(place, damaged.append)
        for path in damaged:
            after = "falling back to the one before" if checkpoint else "there is no other, so training starts anew"
            self._warn(f"The checkpoint {path} is damaged; {after}. It is kept as {set_aside(path).name}.")
        return checkpoint

    def load_part(self, name: str) -> Checkpoint | None:
        return self._load(self.folder / CHECKPOINTS / _PARTS / name)

    def save_part(self, name: str, part: Checkpoint, last: bool) -> None:
        self._save(self.folder / CHECKPOINTS / _PARTS / name, part, last)

    def drop_parts(self) -> None:
        shutil.rmtree(self.folder / CHECKPOINTS / _PARTS, ignore_errors=True)

    def _warn(self, message: str) -> None:
        say(self.console, message, "yellow")

    def _results_are_whole(self) -> bool:
        """If not, scoring the weights again rebuilds them."""
        damage: list[Damaged] = []
        try:
            contents = FolderContents(self.folder, read_record(self.folder, damage.append))
            contents.seen, contents.given  # noqa: B018
        except Damaged as error:
            damage.append(error)
        for path in (error.path for error in damage):
            kept = f" It is kept as {set_aside(path, copy=True).name}." if path.exists() else ""
            self._warn(f"{path} is damaged or missing; rebuilding it from the trained weights.{kept}")
        return not damage

    def save(self, last: bool = False) -> None:
        self._save(self.folder / CHECKPOINTS, self.checkpoint, last)

    def _save(self, place: Path, checkpoint: Checkpoint, last: bool) -> None:
        try:
            checkpoints.save(place, checkpoint)
        except OSError as error:
            message = (
                f"Could not write a checkpoint to {self.folder}: {error.strerror or error}. Is the disk full? "
                "The one before, if any, stays in place."
            )
            if last:
                raise UserError(
                    f"{message} Free some space, or raise the quota; the same command then resumes."
                ) from None
            if not self._failing:
                self._warn(f"{message} Training goes on.")
            self._failing = True
        else:
            self._failing = False

    def finish(self, contents: Contents | None) -> Run:
        from eegjax.report.sections import write_report  # importing Matplotlib would delay the first epoch

        run = Run(self.folder.absolute(), contents=contents or FolderContents(self.folder.absolute()))
        try:
            if contents:
                write_results(self.folder, contents)
            elif not (self.folder / "report.html").exists():
                write_report(self.folder, run.record)
        except OSError as error:
            raise UserError(
                f"Could not write the results to {self.folder}: {error.strerror}. The trained weights are saved: "
                "free some space, and run the same command again."
            ) from None
        return run
