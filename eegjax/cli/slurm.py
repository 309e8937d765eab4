"""`eegjax sweep --slurm`: one task of a job array for each compiled program of the sweep."""

import argparse
import os
import signal
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rich.console import Console

from eegjax.cli.devices import start_jax
from eegjax.errors import UserError
from eegjax.runs import compare as sweep_runner
from eegjax.runs.progress import say
from eegjax.runs.signals import Interrupted
from eegjax.values import Typed, coerce

try:
    import submitit
except ImportError:
    raise UserError("--slurm needs submitit. Install eegjax with its extra: pip install '.[slurm]'.") from None

_MOST_TIMEOUTS = 100


@dataclass
class Task:
    """Holds the flags and not the configs, so that the node runs the config file and knows the classes it defines."""

    flags: argparse.Namespace
    runs: list[str]

    def __call__(self) -> dict[str, str]:
        from eegjax.cli.sweep import read_flags

        console = start_jax()
        _, configs, folder = read_flags(self.flags)
        group, folders = {name: configs[name] for name in self.runs}, sweep_runner.run_folders(folder, configs)
        warning = signal.Signals[f"SIG{submitit.JobEnvironment.USR_SIG}"]
        requeue: Any = signal.getsignal(warning)
        outside_training, warned = signal.getsignal(signal.SIGTERM), []

        def save_then_requeue(number: int, frame: Any) -> None:
            warned.append(number)
            if signal.getsignal(signal.SIGTERM) == outside_training:
                requeue(number, frame)
            os.kill(os.getpid(), signal.SIGTERM)

        signal.signal(warning, save_then_requeue)
        while True:
            try:
                return sweep_runner.train_group(group, folders, False, console)
            except Interrupted as stop:
                if warned:
                    requeue(warning, None)
                # A bare SIGTERM may be a cancellation or come before the warning: train on until Slurm decides.
                if stop.signal_number != signal.SIGTERM:
                    raise

    def checkpoint(self) -> submitit.helpers.DelayedSubmission:
        """Has submitit requeue a task that is pre-empted or out of time. The run folder holds its state."""
        return submitit.helpers.DelayedSubmission(self)


def submit(flags: argparse.Namespace, groups: list[list[str]], folder: Path, console: Console) -> dict[str, str]:
    """Waits for all tasks, and returns the message of each run that failed."""
    parameters = {}
    for text in flags.slurm:
        key, equals, value = text.partition("=")
        if not equals:
            raise UserError(f"--slurm takes KEY=VALUE, such as slurm_partition=gpu timeout_min=240, not '{text}'.")
        parameters[key] = coerce(key, Typed(value), Any)
    cluster = parameters.pop("cluster", "slurm")  # "local" runs the same tasks as processes of this machine
    try:
        executor = submitit.AutoExecutor(folder / "slurm", cluster, slurm_max_num_timeout=_MOST_TIMEOUTS)
        executor.update_parameters(**{"name": "eegjax", "timeout_min": 240} | parameters)
        jobs = executor.submit_array([Task(flags, runs) for runs in groups])
    except (RuntimeError, NameError, ValueError, AssertionError) as error:
        raise UserError(f"Could not submit to {cluster}: {error} Check the values after --slurm.") from None
    say(console, f"Submitted {', '.join(job.job_id for job in jobs)}; their logs are in {folder / 'slurm'}.")
    say(console, f"Waiting. If this command stops, the jobs go on, and `eegjax report {folder}` compares them.")
    errors: dict[str, str] = {}
    for job, runs in zip(jobs, groups, strict=True):
        try:
            errors |= job.result()
        except submitit.core.utils.UncompletedJobError:
            errors |= dict.fromkeys(runs, f"Job {job.job_id} did not complete; see {job.paths.stderr}.")
    return errors
