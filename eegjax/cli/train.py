"""`eegjax train`."""

import argparse
from pathlib import Path

import jax

from eegjax.cli.devices import start_jax
from eegjax.config.loading import load_config, short_name
from eegjax.config.schema import flatten, override, resolve
from eegjax.config.values import Typed
from eegjax.results.store import read_results
from eegjax.runs.folder import default_folder
from eegjax.runs.single import train_run


def run(flags: argparse.Namespace) -> int:
    console = start_jax(flags.distributed)
    changes = {key: Typed(text) for key, text in flags.changes.items()}
    config = resolve(override(flatten(load_config(flags.config)), changes))
    folder = (
        Path(flags.workdir).expanduser() if flags.workdir else default_folder(short_name(flags.config), {".": config})
    )
    train_run(config, folder, flags.overwrite, console)
    return int(jax.process_index() == 0 and read_results(folder).summary["accuracy_mean"] is None)
