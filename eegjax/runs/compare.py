"""Trains the runs of a sweep, and compares them."""

import traceback
from collections.abc import Mapping
from contextlib import ExitStack
from functools import lru_cache
from pathlib import Path
from typing import Any

from rich.console import Console

from eegjax import storage as formats
from eegjax.attention import ATTENTION
from eegjax.config.schema import Config
from eegjax.errors import UserError
from eegjax.models import MODELS
from eegjax.preprocess.load import load_trials
from eegjax.report.console import print_sweep
from eegjax.report.contents import write_report
from eegjax.results.ranking import compare
from eegjax.runs.keepers import Job
from eegjax.runs.plan import Plan, make_plan
from eegjax.runs.progress import announce, epochs, say
from eegjax.runs.sweep import Sweep, folder_names, varied_settings
from eegjax.runs.waves import open_job, train_jobs
from eegjax.training.hosts import together

_PER_MEMBER = ("train.learning_rate", "train.weight_decay")


def groups_of(configs: Mapping[str, Config]) -> list[dict[str, Config]]:
    """Runs that can train as members of one compiled program."""
    groups: list[dict[str, Config]] = []
    for name, config in configs.items():
        # A user's own model may not be written for a dropout rate that is traced.
        own = config.model.name in MODELS.custom or config.model.attention in ATTENTION.custom
        free = _PER_MEMBER if own else (*_PER_MEMBER, "model.dropout")
        for group in groups:
            first = next(iter(group.values()))
            if first.data == config.data and not first.differences(config, ignore=free):
                group[name] = config
                break
        else:
            groups.append({name: config})
    return groups


def train_group(
    configs: Mapping[str, Config], folders: Mapping[str, Path], overwrite: bool, console: Console
) -> dict[str, str]:
    """Returns the message of each run that failed. A run that fails on one host fails on all."""
    errors, jobs = {}, {}
    say(console, f"\nRun: {', '.join(configs)}", "bold")
    load = lru_cache(maxsize=1)(load_trials)
    with ExitStack() as locks:
        for name, config in configs.items():
            try:
                with together():
                    job = Job(make_plan(config, load(config.data, config.preprocess)), folders[name], console)
                    finished = open_job(job, locks, overwrite)
                if finished:
                    say(console, f"Skipping {name}: it is finished.")
                else:
                    jobs[name] = job
            except Exception as error:
                errors[name] = _failure(name, error, console)
        try:
            if jobs:
                with together():
                    announce(next(iter(jobs.values())).plan, console)
                    train_jobs(list(jobs.values()), console)
        except Exception as error:
            errors |= dict.fromkeys(jobs, _failure(", ".join(jobs), error, console))
    return errors


def run_folders(folder: Path, configs: Mapping[str, Config]) -> dict[str, Path]:
    return {name: folder / part for name, part in folder_names(list(configs)).items()}


def write_index(folder: Path, sweep: Sweep, configs: Mapping[str, Config], errors: Mapping[str, str]) -> None:
    settings, folders = varied_settings(sweep, configs), run_folders(folder, configs)
    index: dict[str, Any] = {
        "format_version": formats.FORMAT_VERSION,
        "title": sweep.title,
        "baseline": sweep.baseline or next(iter(configs)),
        "choose": list(sweep.choose),
        "runs": [
            {"name": name, "folder": folders[name].name, "settings": settings[name], "error": errors.get(name)}
            for name in configs
        ],
    }
    formats.write_json(folder / "sweep.json", index)


def conclude(folder: Path, console: Console) -> bool:
    """Writes and prints the comparison. Returns whether every run has scores."""
    comparison = compare(folder)
    print_sweep(comparison, console)
    say(console, f"Sweep folder: {folder}\nReport:       {write_report(folder)}")
    return not comparison.absent


def dry_run(configs: Mapping[str, Config], folder: Path, console: Console) -> bool:
    """Lists the runs and their members. Returns whether all could start."""
    plans: list[Plan] = []
    load = lru_cache(maxsize=1)(load_trials)
    for name, path in run_folders(folder, configs).items():
        config = configs[name]
        try:
            with together():
                plan = make_plan(config, load(config.data, config.preprocess))
        except UserError as error:
            say(console, f"{name}: cannot start. {error}", "red")
            continue
        plans.append(plan)
        state = "finished" if (path / "summary.json").exists() else "begun" if path.exists() else "new"
        say(
            console,
            f"{name}: {config.model}, {plan.n_params:,} parameters, {len(plan.members)} members (subjects "
            f"{', '.join(plan.trials.subjects)}; seeds {', '.join(map(str, config.seeds))}; {config.split.name}), "
            f"{epochs(config.train)}, {state}",
        )
    members = sum(len(plan.members) for plan in plans)
    say(console, f"{len(configs)} runs, {members} members, {len(groups_of(configs))} programs. Nothing was trained.")
    return len(plans) == len(configs)


def _failure(name: str, error: Exception, console: Console) -> str:
    message = str(error) if isinstance(error, UserError) else f"{type(error).__name__}: {error}"
    say(console, f"{name} failed: {message}", "red")
    if not isinstance(error, UserError):
        traceback.print_exception(error)
    return message
