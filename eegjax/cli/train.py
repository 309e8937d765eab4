"""`eegjax train` trains all subjects and seeds of a config, or resumes them."""

import argparse

from eegjax.cli.devices import start_jax
from eegjax.config.loading import configure, short_name
from eegjax.runs.continuation import default_folder
from eegjax.runs.fit import fit, print_run
from eegjax.store.folders import as_folder
from eegjax.training.hosts import on_first, together
from eegjax.values import Typed


def run(flags: argparse.Namespace) -> int:
    console = start_jax(flags.distributed)
    with together():
        config = configure(flags.config, {key: Typed(text) for key, text in flags.changes.items()})
        folder = as_folder(flags.workdir or default_folder(short_name(flags.config), {".": config}))
        trained = fit(config, workdir=folder, overwrite=flags.overwrite)
        on_first(lambda: print_run(trained, folder, console))
        return on_first(lambda: int(trained.record.diverged))
