"""From a config to a `Run`: plan it, take up what was trained before, train the rest, and score."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import jax
from rich.console import Console

from eegjax.config.loading import configure, flat_settings, short_name
from eegjax.data.loading.given import as_trials
from eegjax.data.loading.load import read_trials
from eegjax.data.trials import Trials, require_no_fault
from eegjax.report.brief import brief
from eegjax.report.render.console import make_console, print_brief, say
from eegjax.runs.loader import supply_of, with_test_trials
from eegjax.runs.plan import Plan, make_plan
from eegjax.runs.progress import announce, loading
from eegjax.runs.run import Run
from eegjax.runs.scoring import score
from eegjax.runs.session import FolderKeeper, Keeper
from eegjax.search.learner import search
from eegjax.store.run_folder import as_begun, as_folder, default_folder
from eegjax.training.hosts import only_first, together
from eegjax.training.learners.gradient import train_members


def load_trials(config: Any, *, settings: Mapping[str, Any] | None = None) -> Trials:
    """The trials that the config's `data.*` keys name, as read and cut, before any preprocessing.

    `config` and `settings` are as for `fit`. Files that differ in their rate are resampled to that of the first.
    """
    data = configure(config, settings).data.with_absolute_path()
    return replace(require_no_fault(read_trials(data, None, partial(loading, host_console()))), source=data)


def fit(
    config: Any,
    trials: Any = None,
    *,
    test_trials: Any = None,
    settings: Mapping[str, Any] | None = None,
    workdir: str | Path | None = None,
    overwrite: bool = False,
    quiet: bool = False,
) -> Run:
    """Trains and scores all members of a config, which is given as such, as a file or by a shipped name.

    `trials` are `Trials`, or what `Trials.from_epochs` takes; without them, the config's data is read. `test_trials`
    are those of another data set, to test on. `settings` changes config keys, as in `{"train.epochs": 200}`. Nothing is
    written but with `workdir`, where a run is kept and resumed; `overwrite` trains it anew. After an interrupt, the
    same call resumes, also without a folder.
    """
    console = host_console(quiet)
    with together(), ExitStack() as held:
        test_trials, changes = with_test_trials(test_trials, flat_settings("settings", settings))
        resolved, folder = configure(config, changes), None if workdir is None else as_folder(workdir)
        given = None if trials is None else as_trials(trials, changes)
        supply = supply_of(given, partial(loading, console), test_trials)
        plan = make_plan(as_begun(resolved, None if overwrite else folder), supply)
        announce(plan, console)
        keeper = open_keeper(plan, folder, overwrite, held, console)
        if keeper.finished:
            say(console, f"{folder} already holds this run, finished. --overwrite (overwrite=True) trains it anew.")
        return fit_together([keeper], console)[0]


def train(config: Any, workdir: str | Path | None = None, *, overwrite: bool = False, quiet: bool = False) -> Path:
    """Like `eegjax train`: `fit` into a folder, by default under `runs/`. Prints the scores, and returns the folder."""
    with together():
        resolved, name = configure(config), short_name(str(config)) if isinstance(config, str | Path) else "run"
        folder = default_folder(name, {".": resolved}) if workdir is None or workdir == "" else as_folder(workdir)
        run = fit(resolved, workdir=folder, overwrite=overwrite, quiet=quiet)
        only_first(lambda: print_run(run, folder, make_console(quiet)))
    return folder


def print_run(run: Run, folder: Path, console: Console) -> None:
    print_brief(brief(run.record), console)
    say(console, f"Run folder: {folder}\nReport:     {folder / 'report.html'}")


def open_keeper(plan: Plan, folder: Path | None, overwrite: bool, held: ExitStack, console: Console) -> Keeper:
    keeper = FolderKeeper(plan, console, folder) if folder else Keeper(plan, console)
    keeper.open(held, overwrite)
    return keeper


def fit_together(keepers: Sequence[Keeper], console: Console) -> list[Any]:
    """Their runs. Of several hosts, all but the first get None for each."""

    def finish(keeper: Keeper) -> Run:
        return keeper.finish(
            None if keeper.finished else score(keeper.plan, keeper.checkpoint, keeper.resumed_from_epoch)
        )

    unfinished = [keeper for keeper in keepers if not keeper.finished]
    if unfinished and unfinished[0].plan.candidates:
        for keeper in unfinished:
            search(keeper, console)
    elif unfinished:
        train_members(unfinished, console)
    return [only_first(partial(finish, keeper)) for keeper in keepers]


def host_console(quiet: bool = False) -> Console:
    return make_console(quiet or jax.process_index() != 0)
