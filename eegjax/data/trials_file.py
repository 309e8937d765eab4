"""Writes `Trials` to one .npz file, and reads them back. Such files are part of the format of run folders."""

import json
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from eegjax.data.trials import PER_TRIAL, Origin, Trials, tuples
from eegjax.files import write_arrays
from eegjax.memory import REDUCE_TRIALS, require_memory
from eegjax.notes import notes_from_json, notes_to_json


def read_trials_file(file: Path, migrate: Callable[[dict[str, Any]], dict[str, Any]] = dict) -> Trials:
    """Reads the trials. `migrate` brings the header of a file from an earlier release up to date."""
    require_memory(file.stat().st_size, "The trials", REDUCE_TRIALS)
    with file.open("rb") as stream, np.load(stream, allow_pickle=False) as arrays:
        header = migrate(json.loads(arrays["header"].tobytes()))
        header |= {"origins": list(map(Origin.from_dict, header["origins"])), "notes": notes_from_json(header)}
        del header["note_details"]
        return Trials(**tuples(header), **{name: arrays[name] for name in PER_TRIAL if name in arrays})


def write_trials_file(file: Path, trials: Trials, **further: np.ndarray) -> None:
    """Writes the trials, and any `further` arrays beside them."""
    fields = {name: value for name, value in vars(trials).items() if name not in (*PER_TRIAL, "snapshot")}
    header = json.dumps(fields | notes_to_json(trials.notes), default=asdict)
    arrays = {name: getattr(trials, name) for name in PER_TRIAL}
    write_arrays(file, {"header": np.frombuffer(header.encode(), np.uint8), **arrays, **further})
