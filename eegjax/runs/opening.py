"""Opens a planned run for training: locks its folder, and takes up whatever has been trained before."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from rich.console import Console

from eegjax.config.schema import JUDGING_KEYS, flatten
from eegjax.console import say
from eegjax.errors import UserError
from eegjax.files import set_aside
from eegjax.results.manifest import Manifest
from eegjax.runs import own_code
from eegjax.runs.behaviour import comparable
from eegjax.runs.checkpointers import FolderCheckpointer, MemoryCheckpointer
from eegjax.runs.continuation import claim
from eegjax.runs.plan import Plan
from eegjax.serialization import Damaged
from eegjax.store.locks import lock
from eegjax.store.results import read_record
from eegjax.store.store import Store
from eegjax.training.calibration import epochs_done
from eegjax.training.hosts import on_first, require_same
from eegjax.training.learners.base import Job

#: Hosts may keep their copies of the same files in different places.
_PLACES = ("data.path", "test_data.path", "data.participants", "train.start_from", "preprocess.ica")


class OpenRun(NamedTuple):
    """This is a planned run that is ready to train. Without a `store`, it is kept in memory."""

    plan: Plan
    job: Job
    store: Store | None
    #: Tells whether the store already holds all of its results.
    finished: bool


def open_run(plan: Plan, folder: Path | None, overwrite: bool, held: ExitStack, console: Console) -> OpenRun:
    """Opens the run until `held` ends. Of several hosts, the first alone reads what has been trained."""
    manifest = plan.manifest
    require_same("the config", lambda: flatten(manifest.config) | dict.fromkeys(_PLACES))
    require_same("the data", lambda: (manifest.data.subjects, manifest.data.fingerprint))
    own_code.trust(plan.code)
    if folder:
        opened = _open_folder(plan, Store(folder), overwrite, held, console)
    else:
        opened = _open_in_memory(plan, overwrite, held)

    states = opened.job.checkpointer.latest.states
    epochs = [epochs_done(states[member.name]) for member in plan.members if member.name in states]
    first_epoch = min(filter(None, epochs), default=0)
    if epochs and (n_new := len(plan.members) - len(epochs)):
        say(console, f"Keeping the {len(epochs)} members that are trained, and adding {n_new}.")
    if epochs and min(epochs) < plan.n_epochs:
        say(console, f"Resuming from epoch {first_epoch}.")
    # A finished run is scored again or extended, and no training was broken off.
    was_finished = first_epoch == plan.n_epochs and opened.store and opened.store.is_finished
    opened.job.resumed_from_epoch = 0 if was_finished else first_epoch
    return opened


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Locks a folder for the block. Of several hosts, the first holds the lock."""
    with ExitStack() as stack:
        on_first(lambda: stack.enter_context(lock(folder)))
        yield


def _open_in_memory(plan: Plan, overwrite: bool, held: ExitStack) -> OpenRun:
    checkpointer = MemoryCheckpointer((plan.learner.recipe.model, json.dumps(plan.manifest.to_json())))
    if overwrite:
        checkpointer.forget()
    held.enter_context(checkpointer.until_success())
    return OpenRun(plan, plan.job(checkpointer), None, finished=False)


def _open_folder(plan: Plan, store: Store, overwrite: bool, held: ExitStack, console: Console) -> OpenRun:
    held.enter_context(locked(store.folder))
    checkpointer = FolderCheckpointer(store.checkpoints, console)
    finished = on_first(lambda: _take_up(plan, store, checkpointer, overwrite, console))
    return OpenRun(plan, plan.job(checkpointer), store, finished)


def _take_up(plan: Plan, store: Store, checkpointer: FolderCheckpointer, overwrite: bool, console: Console) -> bool:
    """Claims the folder, loads its checkpoint, and tells whether nothing is left to do."""
    config, folder = plan.config, store.folder
    if config.train.start_from and folder.resolve() == Path(config.train.start_from).resolve():
        raise UserError(f"{folder} holds the run to start from. Give another --workdir.")
    if overwrite:
        store.clear()
    stored, finished = claim(store, plan.manifest, plan.code)
    if not stored:
        return False
    key = _other_judging_key(plan, stored)
    if not store.checkpoints.exists():  # a finished run's weights were removed on purpose
        if finished and key:
            raise UserError(
                f"{folder} has no checkpoints, so it cannot be scored anew by {key}={getattr(config, key)}. "
                f"Give its earlier {key}, or train anew with --overwrite (overwrite=True)."
            )
        return finished
    if plan.behaviour and not plan.code and not comparable(stored.behaviour, plan.behaviour):
        message = (
            f"This run began with other libraries or devices, so a change to {config.model} would go unseen. "
            "If you made one, --overwrite (overwrite=True) trains anew."
        )
        say(console, message, "yellow")
    checkpointer.load()
    trained = checkpointer.latest.has_finished(member.name for member in plan.members)
    rescored = key or stored.confounds != plan.manifest.confounds  # The table of participants may have changed.
    return finished and _results_are_whole(store, console) and trained and not rescored


def _other_judging_key(plan: Plan, stored: Manifest) -> str | None:
    """Returns a key by which the plan scores the members otherwise than the stored run did, if there is one."""
    return next((key for key in JUDGING_KEYS if stored.setting(key) != getattr(plan.config, key)), None)


def _results_are_whole(store: Store, console: Console) -> bool:
    """Tells whether all result files can be read. If not, scoring the weights again rebuilds them."""
    damage: list[Damaged] = []
    try:
        manifest = read_record(store.folder, damage.append).manifest
        store.read_seen(manifest)
        store.read_trials(manifest)
    except Damaged as error:
        damage.append(error)
    for path in (error.path for error in damage):
        kept = f" It is kept as {set_aside(path, copy=True).name}." if path.exists() else ""
        say(console, f"{path} is damaged or missing; rebuilding it from the trained weights.{kept}", "yellow")
    return not damage
