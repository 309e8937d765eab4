"""`eegjax train`."""

import argparse
from pathlib import Path

from eegjax.cli.devices import start_jax
from eegjax.config.loading import load_config, short_name
from eegjax.config.schema import flatten, override, resolve
from eegjax.results.record import read_results
from eegjax.runs.fit import train_run
from eegjax.runs.folder import default_folder
from eegjax.training.hosts import on_first, together
from eegjax.values import Typed


def run(flags: argparse.Namespace) -> int:
    console = start_jax(flags.distributed)
    with together():
        changes = {key: Typed(text) for key, text in flags.changes.items()}
        config = resolve(override(flatten(load_config(flags.config)), changes))
        name = short_name(flags.config)
        folder = Path(flags.workdir).expanduser() if flags.workdir else default_folder(name, {".": config})
        train_run(config, folder, flags.overwrite, console)
        return on_first(lambda: int(read_results(folder).summary["accuracy_mean"] is None))
