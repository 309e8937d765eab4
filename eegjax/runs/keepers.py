"""Where a run's members are kept while they train: in its folder, or in memory."""

import json
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console

from eegjax.config.schema import flatten
from eegjax.errors import UserError
from eegjax.report.console import say
from eegjax.runs import checkpoints, code
from eegjax.runs.checkpoints import Checkpoint
from eegjax.runs.contents import CHECKPOINTS, Contents, FolderContents, write_results
from eegjax.runs.folder import claim_folder, clear_folder, locked
from eegjax.runs.plan import Plan
from eegjax.runs.run import Run
from eegjax.training.hosts import on_first, require_same

#: Of the calls without a folder that did not come to their end, by all that makes a run.
_INTERRUPTED: dict[Any, Checkpoint] = {}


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
        require_same("the config", lambda: flatten(manifest["config"]) | {"data.path": 0, "train.start_from": 0})
        require_same("the data", lambda: (manifest["data"]["subjects"], manifest["data"]["fingerprint"]))
        code.trust(self.plan.code)
        self._take_up(held, overwrite)
        epochs = [int(state["epoch"]) for state in self.checkpoint.states.values()]
        self.resumed_from_epoch = min(filter(None, epochs), default=0)
        if epochs and (n_new := len(self.plan.members) - len(epochs)):
            say(self.console, f"Keeping the {len(epochs)} members that are trained, and adding {n_new}.")
        if epochs and min(epochs) < self.plan.config.train.total_epochs:
            say(self.console, f"Resuming from epoch {self.resumed_from_epoch}.")

    def _take_up(self, held: ExitStack, overwrite: bool) -> None:
        self._key = key = self.plan.recipe.model, json.dumps(self.plan.manifest)
        if not overwrite:
            self.checkpoint = _INTERRUPTED.get(key, self.checkpoint)
        held.enter_context(_until_success(key))

    def save(self) -> bool:
        _INTERRUPTED[self._key] = self.checkpoint
        return True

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
        self.folder = folder

    def _take_up(self, held: ExitStack, overwrite: bool) -> None:
        held.enter_context(locked(self.folder))
        self.finished = on_first(lambda: self._read(overwrite))

    def _read(self, overwrite: bool) -> bool:
        if (start := self.plan.config.train.start_from) and self.folder.resolve() == Path(start).resolve():
            raise UserError(f"{self.folder} holds the run to start from. Give another --workdir.")
        if overwrite:
            clear_folder(self.folder)
        finished = claim_folder(self.folder, self.plan.manifest, self.plan.code)
        damaged: list[Path] = []
        checkpoint = checkpoints.load(self.folder / CHECKPOINTS, damaged.append)
        self.checkpoint = checkpoint or self.checkpoint
        for path in damaged:
            after = "falling back to the one before" if checkpoint else "there is no other, so training starts anew"
            say(self.console, f"The checkpoint {path} is damaged; {after}.", "yellow")
            shutil.rmtree(path, ignore_errors=True)  # or it would count as one of the two that are kept
        return finished and not damaged

    def save(self) -> bool:
        try:
            checkpoints.save(self.folder / CHECKPOINTS, self.checkpoint)
        except OSError as error:
            message = f"Could not write a checkpoint to {self.folder} ({error}). Is the disk full?"
            say(self.console, f"{message} The one before, if any, stays in place.", "yellow")
            return False
        return True

    def finish(self, contents: Contents | None) -> Run:
        from eegjax.report.outline import write_report  # importing Matplotlib would delay the first epoch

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
