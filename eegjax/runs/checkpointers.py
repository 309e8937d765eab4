"""Saves a run's checkpoints while it trains: in its folder, or else in memory."""

import shutil
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import ClassVar

import jax
from rich.console import Console

from eegjax.console import say
from eegjax.errors import UserError
from eegjax.files import set_aside
from eegjax.store import checkpoints
from eegjax.training.learners.base import Checkpoint, Checkpointer

_NESTED = "candidates"


class MemoryCheckpointer(Checkpointer):
    """Keeps checkpoints for as long as the process lives, so that an interrupted call without a folder resumes."""

    resume_message = "Kept in memory at epoch {}. Make the same call to resume."
    #: This has the checkpoints by all that makes a run, and then by the name of the nested checkpointer.
    _saved: ClassVar[dict[Hashable, dict[str, Checkpoint]]] = {}

    def __init__(self, key: Hashable, name: str = "") -> None:
        super().__init__(self._saved.get(key, {}).get(name))
        self._key, self._name = key, name

    def save(self, last: bool = False) -> None:
        self._saved.setdefault(self._key, {})[self._name] = self.latest

    def nested(self, name: str) -> Checkpointer:
        return MemoryCheckpointer(self._key, name)

    def drop_nested(self) -> None:
        self._saved[self._key] = {self._name: self.latest}

    def forget(self) -> None:
        self._saved.pop(self._key, None)
        self.latest = Checkpoint()

    @contextmanager
    def until_success(self) -> Iterator[None]:
        """Frees the checkpoints if the block ends without an error."""
        yield
        self._saved.pop(self._key, None)


class FolderCheckpointer(Checkpointer):
    """Writes checkpoints into a folder. Of several hosts, only the first reads and writes."""

    resume_message = "Saved at epoch {}. Run the same command to resume."

    def __init__(self, folder: Path, console: Console) -> None:
        super().__init__()
        self._folder, self._console, self._failing = folder, console, False

    def load(self) -> None:
        """Takes up the newest checkpoint that is whole, and sets damaged ones aside."""
        damaged: list[Path] = []
        found = checkpoints.load(self._folder, damaged.append)
        after = "falling back to the one before" if found else "there is no other, so training starts anew"
        for path in damaged:
            message = f"The checkpoint {path} is damaged; {after}. It is kept as {set_aside(path).name}."
            say(self._console, message, "yellow")
        self.latest = found or self.latest

    def save(self, last: bool = False) -> None:
        try:
            checkpoints.save(self._folder, self.latest)
        except OSError as error:
            message = (
                f"Could not write a checkpoint to {self._folder}: {error.strerror or error}. Is the disk full? "
                "The one before, if any, stays in place."
            )
            if last:
                raise UserError(
                    f"{message} Free some space, or raise the quota; the same command then resumes."
                ) from None
            if not self._failing:
                say(self._console, f"{message} Training goes on.", "yellow")
            self._failing = True
        else:
            self._failing = False

    def nested(self, name: str) -> Checkpointer:
        nested = FolderCheckpointer(self._folder / _NESTED / name, self._console)
        if jax.process_index() == 0:
            nested.load()
        return nested

    def drop_nested(self) -> None:
        shutil.rmtree(self._folder / _NESTED, ignore_errors=True)
