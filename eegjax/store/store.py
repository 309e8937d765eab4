"""A `Store` is a run's folder. docs/results.md describes its files."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from jaxtyping import UInt64

from eegjax.data.trials import Trials
from eegjax.data.trials_file import read_trials_file, write_trials_file
from eegjax.errors import UserError
from eegjax.files import write_file
from eegjax.results.manifest import Manifest
from eegjax.results.record import Record
from eegjax.serialization import Damaged, read_ragged, reading, write_json
from eegjax.store.folders import MANIFEST, SUMMARY, is_finished, is_sweep, read_manifest
from eegjax.store.migrations import with_note_details
from eegjax.store.results import PERMUTATIONS, SEEN, write_record

#: These identify recorded trials, so that a run knows the ones that shaped its weights.
Checksums = UInt64[np.ndarray, " _seen"]
#: This has the texts of the user's own Python files, by their paths within code/ and without ".py".
Code = dict[str, bytes]

_CHECKPOINTS, _CODE = "checkpoints", "code"
#: This is the manifest that a finished run is being extended to. Its own stays until the new members have results.
_GROWING = "growing.json"
# The summary is deleted first, since it marks a run as finished.
_OWN_FILES = (
    "people.csv",
    *(SUMMARY, "results.csv", "ensemble.csv", "splits.npz", "predictions.npz", "history.npz", SEEN, PERMUTATIONS),
    *("report.html", "report-methods.md", "report.bib", "tables", "figures", "analysis", "exports"),
    *(_CHECKPOINTS, _CODE, _GROWING, MANIFEST),
)


@dataclass(frozen=True)
class Store:
    """Reads and writes one run's folder. It knows nothing of consoles, hosts or reports."""

    folder: Path

    @property
    def checkpoints(self) -> Path:
        return self.folder / _CHECKPOINTS

    @property
    def code_folder(self) -> Path:
        return self.folder / _CODE

    @property
    def is_finished(self) -> bool:
        return is_finished(self.folder)

    def own_files(self) -> list[Path]:
        """Lists the files and subfolders here that have a name which a run writes."""
        return [self.folder / name for name in _OWN_FILES if (self.folder / name).exists()]

    def read_manifest(self) -> Manifest | None:
        """Returns None for a folder that holds nothing of a run, and refuses one that holds only strangers' files."""
        if not (files := self.own_files()):
            return None
        try:
            return read_manifest(self.folder)
        except UserError as error:
            if (self.folder / MANIFEST).exists() and not isinstance(error, Damaged):
                raise
            raise UserError(f"{files[0]} would be replaced, so give another --workdir. {error}") from None

    def read_growing(self) -> Manifest | None:
        """Returns the manifest that this finished run is being extended to, if it is."""
        return (
            read_manifest(self.folder, _GROWING, "Delete it to go on.") if (self.folder / _GROWING).exists() else None
        )

    def read_seen(self, manifest: Manifest) -> dict[str, Checksums] | None:
        """Returns the trials that shaped the weights by "subject/fold", or None if the folder does not record them."""
        if not (self.folder / SEEN).exists():
            return None
        arrays = read_ragged(self.folder / SEEN, len(manifest.data.splits), ["checksums"])
        return dict(zip(manifest.data.splits, arrays["checksums"], strict=True))

    def read_code(self) -> Code:
        files = self.code_folder.rglob("*.py")
        return {file.relative_to(self.code_folder).with_suffix("").as_posix(): file.read_bytes() for file in files}

    def read_trials(self, manifest: Manifest) -> Trials | None:
        """Returns the preprocessed trials, which a folder holds only if no files give them again."""
        if not manifest.data.given:
            return None
        own = self.folder / _trials_name(manifest)
        with reading(file := own if own.exists() else self._shared_folder / own.name):
            return read_trials_file(file, with_note_details)

    def begin(self, manifest: Manifest, code: Code) -> None:
        """Writes what is known before training. The manifest of a finished run stays until `write_results`."""
        for leftover in self.folder.glob(".partial-*"):
            _delete(leftover)
        write_json(self.folder / (_GROWING if self.is_finished else MANIFEST), manifest.to_json())
        for stem, source in code.items():
            write_file(self.code_folder / f"{stem}.py", source)

    def write_results(self, record: Record, seen: dict[str, Checksums] | None, trials: Trials | None) -> None:
        if trials is not None:
            write_trials_file(self._shared_folder / _trials_name(record.manifest), trials)
        write_record(self.folder, record, None if seen is None else list(seen.values()))

    def end_growing(self) -> None:
        (self.folder / _GROWING).unlink(missing_ok=True)

    def clear(self) -> None:
        """Deletes what a run wrote, and nothing else."""
        if manifest := self.read_manifest():
            (self.folder / _trials_name(manifest)).unlink(missing_ok=True)
        for path in self.own_files():
            _delete(path)

    def require_empty(self) -> None:
        if files := self.own_files():
            raise UserError(
                f"{files[0]} is in the way. Save into another folder, or replace a run with overwrite=True."
            )

    @property
    def _shared_folder(self) -> Path:
        """The runs of a sweep keep their trials once, in the sweep's folder."""
        return self.folder.parent if is_sweep(self.folder.parent) else self.folder


def _trials_name(manifest: Manifest) -> str:
    return Path(f"trials-{manifest.data.given}.npz").name


def _delete(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink()
