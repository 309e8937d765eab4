"""A run's contents are either in memory after training, or read from its store as they are needed."""

from dataclasses import dataclass
from functools import cached_property

from eegjax.data.trials import Trials
from eegjax.errors import UserError
from eegjax.results.manifest import Manifest
from eegjax.results.record import Record
from eegjax.runs.continuation import require_continuation
from eegjax.store import checkpoints
from eegjax.store.folders import read_manifest
from eegjax.store.results import holds, read_record
from eegjax.store.store import Checksums, Code, Store
from eegjax.training.learners.base import Checkpoint


@dataclass(frozen=True, eq=False)
class Contents:
    record: Record
    checkpoint: Checkpoint
    #: These recorded trials shaped the weights, by "subject/fold". It is None if a folder does not record them.
    seen: dict[str, Checksums] | None
    code: Code
    #: The run keeps its preprocessed trials if no files give them again.
    trials: Trials | None

    def write_results(self, store: Store) -> None:
        """Writes all but the code and the checkpoint, which a store gets while its run trains."""
        store.write_results(self.record, self.seen, self.trials)
        if len({name[:3] for name in self.checkpoint.states}) == len(self.record.members):  # or others have begun
            store.end_growing()


class StoredContents:
    """Has the fields of `Contents`, and reads each from the store on its first use."""

    def __init__(self, store: Store, record: Record | None = None) -> None:
        self.store, self.folder, self.record = store, store.folder, record or read_record(store.folder)

    @cached_property
    def checkpoint(self) -> Checkpoint:
        """Returns the states of this record's members. The store may have gained other members since."""
        self._current_manifest()
        checkpoint = checkpoints.load(self.store.checkpoints, damaged=lambda _: None)
        names = {member.name for member in self.record.members}
        if not checkpoint or not checkpoint.has_finished(names):
            raise UserError(
                f"The last checkpoint in {self.store.checkpoints} is missing or damaged. Restore it from a copy, or "
                "run the training command again: it mends a damaged one, and with --overwrite trains anew."
            )
        return Checkpoint({name: s for name, s in checkpoint.states.items() if name[:3] in names}, checkpoint.facts)

    @cached_property
    def seen(self) -> dict[str, Checksums] | None:
        stored = self.store.read_seen(self._current_manifest())
        return stored and {name: stored[name] for name in self.record.manifest.data.splits}

    @cached_property
    def code(self) -> Code:
        return self.store.read_code()

    @cached_property
    def trials(self) -> Trials | None:
        return self.store.read_trials(self.record.manifest)

    def _current_manifest(self) -> Manifest:
        """Returns the store's manifest, and raises if another run has taken the place of this one."""
        folder = self.folder
        if holds(folder, self.record):
            return self.record.manifest
        try:
            require_continuation(folder, current := read_manifest(folder), self.record.manifest)
        except UserError:
            raise UserError(f"{folder} no longer holds the run that was restored from it. Restore it again.") from None
        return current
