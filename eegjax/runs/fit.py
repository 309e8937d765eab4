"""Leads from a config to a `Run`: plans it, takes up what was trained before, trains the rest, and scores it."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import jax
from rich.console import Console

from eegjax.config.loading import configure, flat_settings, short_name
from eegjax.console import make_console, say
from eegjax.data.loading.given import as_trials
from eegjax.data.loading.load import recorded_trials
from eegjax.data.trials import Trials
from eegjax.errors import UserError
from eegjax.runs.announce import announce, loading
from eegjax.runs.cleaned_jobs import cleaned_jobs
from eegjax.runs.continuation import default_folder
from eegjax.runs.loader import make_loader, with_test_trials
from eegjax.runs.opening import OpenRun, open_run
from eegjax.runs.plan import make_plan
from eegjax.runs.run import Run, restore_run
from eegjax.runs.scoring import predictor, score
from eegjax.store.folders import as_folder
from eegjax.training.hosts import only_first, together


def load_trials(config: Any, *, settings: Mapping[str, Any] | None = None) -> Trials:
    """Returns the trials that the config's `data.*` keys name, as they are read and cut, before any preprocessing.

    `config` and `settings` are as for `fit`. Files that differ in their rate are resampled to that of the first.
    `data.reject` drops the trials that it would drop in `fit`.
    """
    resolved = configure(config, settings).with_absolute_paths()
    return recorded_trials(resolved.data, resolved.preprocess, partial(loading, host_console()))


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
        loader = make_loader(given, partial(loading, console), test_trials)
        plan = make_plan(resolved, loader)
        announce(plan, console)
        opened = open_run(plan, folder, overwrite, held, console)
        if opened.finished:
            say(console, f"{folder} already holds this run, finished. --overwrite (overwrite=True) trains it anew.")
        return fit_together([opened], console)[0]


def train(config: Any, workdir: str | Path | None = None, *, overwrite: bool = False, quiet: bool = False) -> Path:
    """Does what `eegjax train` does: fits into a folder, by default under `runs/`, and prints the scores.

    Returns the folder.
    """
    with together():
        resolved, name = configure(config), short_name(str(config)) if isinstance(config, str | Path) else "run"
        folder = default_folder(name, {".": resolved}) if workdir is None or workdir == "" else as_folder(workdir)
        run = fit(resolved, workdir=folder, overwrite=overwrite, quiet=quiet)
        only_first(lambda: print_run(run, folder, make_console(quiet)))
    return folder


def print_run(run: Run, folder: Path, console: Console) -> None:
    from eegjax.report.render.console import print_report  # importing Matplotlib would delay the first epoch

    print_report(run.record, console, announced=run.record.manifest.notes)
    say(console, f"Run folder: {folder}\nReport:     {folder / 'report.html'}")


def fit_together(runs: Sequence[OpenRun], console: Console) -> list[Any]:
    """Trains the unfinished runs in one program, and returns a `Run` for each. Hosts other than the first get None."""
    if unfinished := {run.job: run.plan for run in runs if not run.finished}:
        for job, plan in unfinished.items():
            job.predict = predictor(plan)
        jobs = cleaned_jobs(unfinished)
        jobs[0].learner.train(jobs, console)
        for job, trained in zip(unfinished, jobs, strict=True):
            job.resumed_from_epoch = trained.resumed_from_epoch
        del jobs, trained  # They may hold a copy of the trials.
    return [only_first(partial(_finish, run)) for run in runs]


def _finish(opened: OpenRun) -> Run:
    """Scores a trained run, and writes its results and its report if it has a store."""
    if opened.store is None:
        return Run(score(opened.plan, opened.job))
    from eegjax.report.render.page import write_report  # importing Matplotlib would delay the first epoch

    folder, contents = opened.store.folder, None if opened.finished else score(opened.plan, opened.job)
    run = Run(contents, folder.absolute()) if contents else restore_run(folder)
    try:
        if contents:
            contents.write_results(opened.store)
        if contents or not (folder / "report.html").exists():
            write_report(folder, run.record)
    except OSError as error:
        raise UserError(
            f"Could not write the results to {folder}: {error.strerror}. The trained weights are saved: "
            "free some space, and run the same command again."
        ) from None
    return run


def host_console(quiet: bool = False) -> Console:
    """Returns a console that is silent on all hosts but the first."""
    return make_console(quiet or jax.process_index() != 0)
