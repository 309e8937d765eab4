"""Saves all members' states with Orbax, in numbered folders of which the two newest are kept."""

import hashlib
import json
import logging
import os
import re
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np
from flax.traverse_util import empty_node, flatten_dict, unflatten_dict

from eegjax.errors import read_failure, unreadable
from eegjax.training.learners.base import Checkpoint
from eegjax.training.placement import stack, unstack

_ATTEMPTS = 3


def save(folder: Path, checkpoint: Checkpoint) -> None:
    """Writes a new checkpoint. If it cannot, it raises OSError and leaves the earlier checkpoints as they were."""
    earlier = _numbered(folder)
    path = folder.absolute() / str(int(earlier[0].name) + 1 if earlier else 1)
    partial = path.with_name("partial")
    distinct = {id(state): state for state in checkpoint.states.values()}  # a cohort's subjects share theirs
    flat = flatten_dict(stack(list(distinct.values())), keep_empty_nodes=True)
    arrays = unflatten_dict({key: value for key, value in flat.items() if value is not empty_node})
    index = {
        "members": list(checkpoint.states),
        "empty": [key for key, value in flat.items() if value is empty_node],
        "facts": checkpoint.facts,
    }
    if len(distinct) < len(checkpoint.states):
        rows = {key: row for row, key in enumerate(distinct)}
        index["rows"] = [rows[id(state)] for state in checkpoint.states.values()]
    try:
        _remove_partial(folder)
        partial.mkdir(parents=True)
        with _without_logged_tracebacks():
            _checkpointer().save(partial / "state", arrays)
        (partial / "members.json").write_text(json.dumps(index | {"sha256": _digest(index, arrays)}))
        partial.rename(path)
    except Exception as error:  # TensorStore reports a full disk as a ValueError
        _remove_partial(folder)
        failure = _system_error(error)
        raise failure or OSError(str(error).partition(":")[0]) from None
    for old in earlier[1:]:
        shutil.rmtree(old, ignore_errors=True)


def load(folder: Path, damaged: Callable[[Path], None]) -> Checkpoint | None:
    """Returns the newest checkpoint that is whole, and calls `damaged` for each newer one.

    It raises if the system fails to read one, since that says nothing about its content.
    """
    for path in _numbered(folder):
        if checkpoint := _read_if_whole(path.absolute()):
            return checkpoint
        damaged(path)
    return None


def _read_if_whole(path: Path) -> Checkpoint | None:
    """Reads a checkpoint. It is damaged, and gives None, if every attempt fails though the system gives all bytes."""
    failure = None
    for _ in range(_ATTEMPTS):
        try:
            return _read(path)
        except (MemoryError, ImportError):
            raise
        except Exception as error:  # damage surfaces as many kinds of error
            failure = failure or read_failure(_system_error(error))
    try:
        for file in path.rglob("*"):  # Orbax may have hidden the system's error
            if file.is_file():
                file.read_bytes()
    except OSError as error:
        failure = error
    if failure:
        raise unreadable(f"The checkpoint {path}", failure)
    return None


def _system_error(error: Exception) -> OSError | None:
    """Finds the system's error behind this one. TensorStore has it only in the text of a ValueError."""
    found = re.search(r"os_error_code='(\d+)'", f"{error} {error.__cause__}")
    return OSError(int(found[1]), os.strerror(int(found[1]))) if found else read_failure(error)


def _read(path: Path) -> Checkpoint:
    index = json.loads((path / "members.json").read_text())
    with _without_logged_tracebacks():
        arrays = _checkpointer().restore(path / "state")
    if index.pop("sha256") != _digest(index, arrays):
        raise ValueError("the checksum differs")
    stacked = unflatten_dict(flatten_dict(arrays) | {tuple(key): empty_node for key in index["empty"]})
    rows = index.get("rows", range(len(index["members"])))
    states = unstack(stacked, max(rows) + 1)
    return Checkpoint(
        {tuple(name): states[row] for name, row in zip(index["members"], rows, strict=True)}, index["facts"]
    )


def _digest(index: dict[str, Any], arrays: Any) -> str:
    digest = hashlib.sha256(json.dumps(index, sort_keys=True).encode())
    for _, array in sorted(flatten_dict(arrays).items()):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def _numbered(folder: Path) -> list[Path]:
    """Lists the checkpoints, newest first."""
    paths = folder.iterdir() if folder.exists() else ()  # unlike glob, this does not pass over a failure to read
    return sorted((path for path in paths if path.name.isdecimal()), key=lambda path: -int(path.name))


def _remove_partial(folder: Path) -> None:
    shutil.rmtree(folder / "partial", ignore_errors=True)


@contextmanager
def _without_logged_tracebacks() -> Iterator[None]:
    """Silences the log meanwhile. Orbax's tasks log each error that they also raise, and the caller reports it once."""
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        yield
    finally:
        logging.disable(before)


def _checkpointer() -> Any:
    import orbax.checkpoint as ocp  # takes a second, which a run need not spend before its first epoch

    _drop_late_errors()
    # States are whole on every host, so one process writes alone and waits for no other.
    me = jax.process_index()
    alone = ocp.options.MultiprocessingOptions(primary_host=me, active_processes={me})
    return ocp.Checkpointer(ocp.PyTreeCheckpointHandler(multiprocessing_options=alone), multiprocessing_options=alone)


@cache
def _drop_late_errors() -> None:
    """Silences the errors that TensorStore's threads report, after one array has failed, to a closed event loop."""
    earlier = sys.unraisablehook

    def hook(unraisable: Any) -> None:
        if unraisable.object is not None or str(unraisable.exc_value) != "Event loop is closed":
            earlier(unraisable)

    sys.unraisablehook = hook
