"""A run folder while it is written: its lock, its config.json, and whether a run may continue in it."""

import itertools
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from eegjax import storage
from eegjax.config.schema import Config, resolve
from eegjax.errors import UserError
from eegjax.runs.code import CODE, Code, write_code
from eegjax.runs.contents import CHECKPOINTS, SEEN, trials_file
from eegjax.runs.files import is_finished, is_sweep, read_manifest
from eegjax.training.hosts import on_first

# summary.json goes first, since it marks a run as finished.
_WRITTEN = (
    *("summary.json", "results.csv", "ensemble.csv", "splits.npz", "predictions.npz", "history.npz", "report.html"),
    *("tables", "figures", "analysis", "exports", SEEN, CHECKPOINTS, CODE, "config.json"),
)
_REMEDY = "Give another --workdir, or delete that run with --overwrite (overwrite=True)."


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The operating system holds the lock, and drops it when the first host's process ends, however it ends."""
    with ExitStack() as stack:
        on_first(lambda: stack.enter_context(lock(folder)))
        yield


@contextmanager
def lock(folder: Path) -> Iterator[None]:
    held = filelock.FileLock(folder / ".lock", blocking=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        held.acquire()
    except filelock.Timeout:
        raise UserError(f"Another process is writing {folder}. Wait for it, or give another --workdir.") from None
    except OSError as error:
        raise UserError(f"Cannot write to {folder}: {error.strerror}. Give another --workdir.") from None
    try:
        yield
    finally:
        held.release()


def default_folder(name: str, runs: Mapping[str, Config]) -> Path:
    """`runs/NAME`, or else `runs/NAME-2` and so on: the first where each run, in its subfolder, is new or continues."""

    def suits(folder: Path, config: Config) -> bool:
        try:
            return not _written(folder) or _continues(config, read_manifest(folder))
        except UserError:
            return False

    folders = (Path("runs") / (name if number == 1 else f"{name}-{number}") for number in itertools.count(1))
    suitable = (folder for folder in folders if all(suits(folder / part, config) for part, config in runs.items()))
    return Path(on_first(lambda: str(next(suitable))))


def clear_folder(folder: Path) -> None:
    """Deletes what a run wrote, and nothing else."""
    if written := _written(folder):
        (folder / trials_file(_stored(folder, written[0]))).unlink(missing_ok=True)
    for path in written:
        shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()


def require_no_run(folder: Path) -> None:
    if written := _written(folder):
        raise UserError(f"{written[0]} is in the way. Save into another folder, or replace a run with overwrite=True.")


def claim_folder(folder: Path, manifest: dict[str, Any], code: Code) -> bool:
    """Refuses a folder that holds another run. Returns whether it holds exactly this one, finished."""
    if is_sweep(folder):
        raise UserError(f"{folder} holds a sweep. Give the run another --workdir.")
    if written := _written(folder):
        added = _added_members(folder, manifest, _stored(folder, written[0]))
        if not added and is_finished(folder):
            return True
    (folder / "summary.json").unlink(missing_ok=True)
    for leftover in folder.glob(".partial-*"):
        leftover.unlink()
    storage.write_json(folder / "config.json", manifest)
    write_code(folder, code)
    return False


def as_folder(workdir: Any) -> Path:
    if not isinstance(workdir, str | os.PathLike):
        raise UserError(f"Expected a folder, and got a {type(workdir).__name__}. eegjax.fit takes trials and Epochs.")
    return Path(workdir).expanduser()


def _written(folder: Path) -> list[Path]:
    return [folder / name for name in _WRITTEN if (folder / name).exists()]


def _stored(folder: Path, in_the_way: Path) -> dict[str, Any]:
    try:
        return read_manifest(folder)
    except UserError as error:
        raise UserError(f"{in_the_way} would be replaced, so give another --workdir. {error}") from None


def _continues(config: Config, stored: dict[str, Any]) -> bool:
    before, config = resolve(stored["config"]), config.with_absolute_paths()
    subjects = config.data.subjects is None or set(before.data.subjects or [None]) <= set(config.data.subjects)
    same = not config.differences(before, ignore=("seeds", "data.subjects")) and config.data.path == before.data.path
    return same and subjects and set(before.seeds) <= set(config.seeds)


def _added_members(folder: Path, manifest: dict[str, Any], stored: dict[str, Any]) -> bool:
    """Raises unless every stored member would be trained and tested just as it was."""
    # A neighbour that the caller had imported already is not recorded.
    was, now = stored.get("custom", {}), manifest["custom"]
    if any(now.get(stem) != was[stem] for stem in was if stem in now or "/" not in stem):
        raise UserError(f"{folder} holds a run of another model, or its defining file has changed since. {_REMEDY}")
    before, config = resolve(stored["config"]), resolve(manifest["config"])
    if changes := before.differences(config, ignore=("seeds", "data.subjects")):
        named = "; ".join(f"{key} was {old} and is now {new}" for key, (old, new) in list(changes.items())[:6])
        raise UserError(f"{folder} holds a run with another config: {named}. {_REMEDY}")
    if stored.get("start") != manifest["start"]:
        raise UserError(f"The run in {config.train.start_from} has changed since {folder} started from it. {_REMEDY}")
    data, old = manifest["data"], stored["data"]
    for kind, was, now in (("seeds", before.seeds, config.seeds), ("subjects", old["subjects"], data["subjects"])):
        if lost := [str(item) for item in was if item not in now]:
            raise UserError(f"{folder} also holds the {kind} {', '.join(lost)}, which this config lacks. {_REMEDY}")
    for key in ("classes", "channels", "sfreq"):
        if not np.array_equal(was := old["layout"][key], now := data["layout"][key]):
            raise UserError(f"The data of {folder} has changed: {key} was {was} and is now {now}. {_REMEDY}")
    for name, parts in old["splits"].items():
        for part in (part for part in parts if parts[part] != data["splits"].get(name, {}).get(part)):
            subject, _, fold = name.rpartition("/")
            raise UserError(
                f"The data of {folder} has changed: the {part} trials for subject {subject}, fold {fold}, are not "
                f"those that it was begun with. {_REMEDY}"
            )
    return (len(config.seeds), len(data["splits"])) != (len(before.seeds), len(old["splits"]))
