"""One run, from its config to its folder."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import jax
from rich.console import Console

from eegjax.config.loading import load_config, short_name
from eegjax.config.schema import Config, resolve
from eegjax.report.console import print_run
from eegjax.results.record import read_results
from eegjax.runs.folder import default_folder
from eegjax.runs.keepers import Job
from eegjax.runs.plan import make_plan
from eegjax.runs.progress import announce, say
from eegjax.runs.waves import open_job, train_jobs
from eegjax.training.hosts import on_first, together


def train(config: Any, workdir: str | Path | None = None, *, overwrite: bool = False, quiet: bool = False) -> Path:
    """Trains, or resumes, a config given as such, as a file or by a shipped name. Returns the run folder."""
    named = isinstance(config, str | Path)
    with together():
        resolved = resolve(load_config(config) if named else config)
        name = short_name(str(config)) if named else "run"
        folder = Path(workdir) if workdir else default_folder(name, {".": resolved})
        train_run(resolved, folder.expanduser(), overwrite, Console(quiet=quiet or jax.process_index() != 0))
    return folder


def train_run(config: Config, folder: Path, overwrite: bool, console: Console) -> None:
    job = Job(make_plan(config), folder, console)
    announce(job.plan, console)
    with ExitStack() as locks:
        if open_job(job, locks, overwrite):
            say(console, f"{folder} already holds this run, finished. --overwrite trains it anew.")
        else:
            train_jobs([job], console)
    on_first(lambda: print_run(read_results(folder), console))
    say(console, f"Run folder: {folder}\nReport:     {folder / 'report.html'}")
