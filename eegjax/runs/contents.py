"""What a run consists of: in memory after training, or read from its folder as it is needed."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Bool, Int, UInt64

from eegjax import serialization
from eegjax.data.trials import Trials
from eegjax.data.trials_file import read_trials_file, write_trials_file
from eegjax.errors import UserError
from eegjax.results.record import Record
from eegjax.runs.continuation import require_continuation
from eegjax.runs.own_code import CODE, Code
from eegjax.store import checkpoints
from eegjax.store.checkpoints import Checkpoint
from eegjax.store.migrations import is_sweep, read_manifest
from eegjax.store.result_files import holds, read_record, write_record

CHECKPOINTS, SEEN = "checkpoints", "seen.npz"
#: What a finished run is being extended to. Its config.json stays until the new members have their results.
GROWING = "growing.json"

Checksums = UInt64[np.ndarray, " _seen"]


def checksums_of(trials: Trials, rows: Int[np.ndarray, " _row"]) -> Checksums:
    """Returns what identifies these windows and their cues, so that another window of the same trial is known too."""
    return np.setdiff1d(np.r_[trials.checksum[rows], trials.cue_checksum[rows]], np.zeros(1, np.uint64))


def among_seen(trials: Trials, seen: Checksums) -> Bool[np.ndarray, " trial"]:
    return np.isin(trials.checksum, seen) | np.isin(trials.cue_checksum, seen)


@dataclass(frozen=True, eq=False)
class Contents:
    record: Record
    checkpoint: Checkpoint
    #: The recorded trials that shaped the weights, by "subject/fold". None if an old folder does not say.
    seen: dict[str, Checksums] | None
    code: Code
    #: The preprocessed trials, if no files give them again.
    given: Trials | None


class FolderContents:
    """Has the fields of `Contents`."""

    def __init__(self, folder: Path, record: Record | None = None) -> None:
        self.folder, self.record = folder, record or read_record(folder)

    @cached_property
    def checkpoint(self) -> Checkpoint:
        """Of this record's members. The folder may have gained others since."""
        self._current_manifest()
        checkpoint = checkpoints.load(self.folder / CHECKPOINTS, damaged=lambda _: None)
        names = {member.name for member in self.record.members}
        if not checkpoint or not checkpoint.has_finished(names):
            raise UserError(
                f"The last checkpoint in {self.folder / CHECKPOINTS} is missing or damaged. Restore it from a copy, or "
                "run the training command again: it mends a damaged one, and with --overwrite trains anew."
            )
        return Checkpoint({name: s for name, s in checkpoint.states.items() if name[:3] in names}, checkpoint.facts)

    def _current_manifest(self) -> dict[str, Any]:
        if holds(self.folder, self.record):
            return self.record.manifest
        try:
            require_continuation(self.folder, current := read_manifest(self.folder), self.record.manifest)
        except UserError:
            raise UserError(
                f"{self.folder} no longer holds the run that was restored from it. Restore it again."
            ) from None
        return current

    @cached_property
    def seen(self) -> dict[str, Checksums] | None:
        if not (self.folder / SEEN).exists():
            return None
        splits = self._current_manifest()["data"]["splits"]
        arrays = serialization.read_ragged(self.folder / SEEN, len(splits), ["checksums"])
        stored = dict(zip(splits, arrays["checksums"], strict=True))
        return {name: stored[name] for name in self.record.manifest["data"]["splits"]}

    @cached_property
    def code(self) -> Code:
        files = (self.folder / CODE).rglob("*.py")
        return {file.relative_to(self.folder / CODE).with_suffix("").as_posix(): file.read_bytes() for file in files}

    @cached_property
    def given(self) -> Trials | None:
        if not self.record.manifest["data"].get("given"):
            return None
        own = self.folder / trials_file(self.record.manifest)
        file = own if own.exists() or not is_sweep(self.folder.parent) else self.folder.parent / own.name
        with serialization.reading(file):
            return read_trials_file(
                file, lambda header: {"note_details": [{"kind": "other"}] * len(header["notes"])} | header
            )


def trials_file(manifest: dict[str, Any]) -> str:
    return Path(f"trials-{manifest['data'].get('given')}.npz").name


def write_results(folder: Path, contents: Contents | FolderContents) -> None:
    """All but the code and the checkpoint, which a folder gets while its run trains."""
    from eegjax.report.sections import write_report  # importing Matplotlib would delay the first epoch

    if contents.given is not None:  # the runs of a sweep share the file
        home = folder.parent if is_sweep(folder.parent) else folder
        write_trials_file(home / trials_file(contents.record.manifest), contents.given)
    write_record(folder, contents.record, None if contents.seen is None else list(contents.seen.values()))
    if len({name[:3] for name in contents.checkpoint.states}) == len(contents.record.members):  # or others have begun
        (folder / GROWING).unlink(missing_ok=True)
    write_report(folder, contents.record)
