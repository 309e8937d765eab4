"""A run folder while it is written: its lock, its config.json, and whether a run may continue in it."""

import importlib.metadata
import itertools
import platform
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from eegjax import storage as formats
from eegjax.config.schema import Config, resolve
from eegjax.errors import UserError
from eegjax.preprocess.prepare import Layout
from eegjax.results.record import read_manifest
from eegjax.runs import code as custom
from eegjax.runs.plan import Plan
from eegjax.runs.stored import CHECKPOINTS, SEEN
from eegjax.training.hosts import on_first

# summary.json goes first, since it marks a run as finished.
_WRITTEN = (
    *("summary.json", "results.csv", "ensemble.csv", "splits.npz", "predictions.npz", "history.npz", "report.html"),
    *("tables", "figures", "analysis", "exports", SEEN, CHECKPOINTS, custom.FOLDER, "config.json"),
)
_PACKAGES = ("eegjax", "jax", "jaxlib", "flax", "optax", "orbax-checkpoint", "numpy", "scipy", "mne", "moabb")
_REMEDY = "Give another --workdir, or --overwrite to delete that run."


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The operating system holds the lock, and drops it when the first host's process ends, however it ends."""
    with ExitStack() as stack:
        on_first(lambda: stack.enter_context(_lock(folder)))
        yield


@contextmanager
def _lock(folder: Path) -> Iterator[None]:
    lock = filelock.FileLock(folder / ".lock", blocking=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise UserError(f"Another process is writing {folder}. Wait for it, or give another --workdir.") from None
    except OSError as error:
        raise UserError(f"Cannot write to {folder}: {error.strerror}. Give another --workdir.") from None
    try:
        yield
    finally:
        lock.release()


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
        _stored(folder, written[0])
    for path in written:
        shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()


def prepare_folder(folder: Path, plan: Plan) -> bool:
    """Refuses a folder that holds another run. Returns whether it holds exactly this one, finished."""
    manifest = _manifest(plan)
    if written := _written(folder):
        added = _added_members(folder, plan.config, manifest, _stored(folder, written[0]))
        if not added and (folder / "summary.json").exists():
            return True
    (folder / "summary.json").unlink(missing_ok=True)
    for leftover in folder.glob(".partial-*"):
        leftover.unlink()
    formats.write_json(folder / "config.json", manifest)
    custom.store(folder, plan.config.model)
    return False


def _written(folder: Path) -> list[Path]:
    return [folder / name for name in _WRITTEN if (folder / name).exists()]


def _stored(folder: Path, in_the_way: Path) -> dict[str, Any]:
    try:
        return read_manifest(folder)
    except UserError as error:
        raise UserError(f"{in_the_way} would be replaced, so give another --workdir. {error}") from None


def _manifest(plan: Plan) -> dict[str, Any]:
    trials, parts = plan.trials, ["train", "validation", "test"] + ["pretrain"] * bool(plan.config.train.pretrain)
    splits = {
        f"{split.subject}/{split.fold}": {part: trials.source_fingerprint(getattr(split, part)) for part in parts}
        for split in plan.splits
    }
    layout = Layout.of(trials)
    data = {
        "fingerprint": trials.source_fingerprint(np.arange(len(trials))),
        "simulated": trials.simulated,
        "subjects": trials.subjects,
        "layout": layout.to_dict(),
        "splits": splits,
    }
    if len(trials.origins) > 1:  # a subject's decoder takes arrays as they are in that subject's files
        own = {subject: Layout.of(trials.take(trials.subject == subject)) for subject in trials.subjects}
        data["subject_layouts"] = {subject: other.to_dict() for subject, other in own.items()}
    return {
        "format_version": formats.FORMAT_VERSION,
        "config": plan.config.to_dict(),
        "versions": {"python": platform.python_version(), **{name: _version(name) for name in _PACKAGES}},
        "data": data,
        "notes": plan.notes,
        "custom": custom.digests(plan.config.model),
        "reads_test_trials": any(plan.config.adaptation),
        "start": plan.start and plan.start.digest,
    }


def _version(package: str) -> str | None:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return None


def _continues(config: Config, stored: dict[str, Any]) -> bool:
    before, config = resolve(stored["config"]), config.with_absolute_paths()
    subjects = config.data.subjects is None or set(before.data.subjects or [None]) <= set(config.data.subjects)
    same = not config.differences(before, ignore=("seeds", "data.subjects")) and config.data.path == before.data.path
    return same and subjects and set(before.seeds) <= set(config.seeds)


def _added_members(folder: Path, config: Config, manifest: dict[str, Any], stored: dict[str, Any]) -> bool:
    """Raises unless every stored member would be trained and tested just as it was."""
    if stored.get("custom", {}) != manifest["custom"]:
        raise UserError(f"{folder} holds a run of another model, or its defining file has changed since. {_REMEDY}")
    before = resolve(stored["config"])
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
