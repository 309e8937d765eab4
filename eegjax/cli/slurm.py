"""`eegjax sweep --slurm` submits a job array, with one task for each compiled program of the sweep."""

import os
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rich.console import Console

from eegjax.cli.devices import start_jax
from eegjax.config.schema import Flat
from eegjax.config.sweep import Sweep, configs_of
from eegjax.console import say
from eegjax.errors import UserError
from eegjax.nvidia import visible_gpus
from eegjax.report.render.page import write_report
from eegjax.results.ranking import Ranking
from eegjax.runs.loader import make_loader
from eegjax.runs.opening import locked
from eegjax.store.store import Store
from eegjax.store.sweep_files import read_ranking, write_index
from eegjax.sweeps.compare import fit_group, groups_of, planner, run_folders
from eegjax.sweeps.index import index_of
from eegjax.training.signals import Interrupted
from eegjax.values import Typed, coerce

try:
    import submitit
except ImportError:
    raise UserError("--slurm needs submitit. Install eegjax with its extra: pip install '.[slurm]'.") from None

_MOST_TIMEOUTS = 100


@dataclass
class Task:
    """Trains some of a sweep's runs on a node.

    It reads the sweep anew, so that the node runs the config file and knows the classes that it defines.
    """

    read: Callable[[], tuple[Sweep, Flat]]
    folder: Path
    runs: list[str]
    #: For a task on this machine, its value of `CUDA_VISIBLE_DEVICES`.
    gpus: str | None = None

    def __call__(self) -> dict[str, str]:
        if self.gpus:
            os.environ["CUDA_VISIBLE_DEVICES"] = self.gpus
        console, configs = start_jax(), configs_of(*self.read(), has_external=True)  # the baseline has been checked
        folders = run_folders(self.folder, configs)
        group = {name: configs[name] for name in self.runs}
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
                with ExitStack() as locks:
                    outcomes = fit_group(group, planner(configs, make_loader(None)), folders, False, locks, console)
                return {name: error for name, error in outcomes.items() if isinstance(error, str)}
            except Interrupted as stop:
                if warned:
                    requeue(warning, None)
                # A bare SIGTERM may be a cancellation or come before the warning: train on until Slurm decides.
                if stop.signal_number != signal.SIGTERM:
                    raise

    def checkpoint(self) -> submitit.helpers.DelayedSubmission:
        """Has submitit requeue a task that is pre-empted or out of time. The run folder holds its state."""
        return submitit.helpers.DelayedSubmission(self)


def compare_on_slurm(
    read: Callable[[], tuple[Sweep, Flat]],
    options: list[str],
    folder: Path,
    overwrite: bool,
    console: Console,
    external: Sequence[dict[str, Any]] = (),
) -> Ranking:
    sweep, settings = read()
    configs = configs_of(sweep, settings, has_external=bool(external))
    with locked(folder):
        write_index(folder, index_of(sweep, configs, {}, external))
        if overwrite:  # here, and not on each requeue
            for path in run_folders(folder, configs).values():
                with locked(path):
                    Store(path).clear()
        tasks = [Task(read, folder.absolute(), list(group)) for group in groups_of(configs)]
        write_index(folder, index_of(sweep, configs, _submit(tasks, options, folder, console), external))
        write_report(folder, ranking := read_ranking(folder))
    return ranking


def _submit(tasks: list[Task], options: list[str], folder: Path, console: Console) -> dict[str, str]:
    """Waits for all tasks, and returns the message of each run that failed."""
    parameters = {}
    for text in options:
        key, equals, value = text.partition("=")
        if not equals:
            raise UserError(f"--slurm takes KEY=VALUE, such as slurm_partition=gpu timeout_min=240, not '{text}'.")
        parameters[key] = coerce(key, Typed(value), Any)
    cluster = parameters.pop("cluster", "slurm")  # "local" runs the same tasks as processes of this machine
    try:
        executor = submitit.AutoExecutor(folder / "slurm", cluster, slurm_max_num_timeout=_MOST_TIMEOUTS)
        executor.update_parameters(**{"name": "eegjax", "timeout_min": 240} | parameters)
        shares = _gpu_shares(parameters.get("gpus_per_node", 1)) if cluster == "local" else []
        jobs = list(_in_turn(executor, tasks, shares, console)) if shares else executor.submit_array(tasks)
    except (RuntimeError, NameError, ValueError, AssertionError) as error:
        raise UserError(f"Could not submit to {cluster}: {error} Check the values after --slurm.") from None
    say(console, f"Submitted {', '.join(job.job_id for job in jobs)}; their logs are in {folder / 'slurm'}.")
    say(console, f"Waiting. If this command stops, the jobs go on, and `eegjax report {folder}` compares them.")
    errors: dict[str, str] = {}
    for job, task in zip(jobs, tasks, strict=True):
        try:
            errors |= job.result()
        except submitit.core.utils.UncompletedJobError:
            errors |= dict.fromkeys(task.runs, f"Job {job.job_id} did not complete; see {job.paths.stderr}.")
    return errors


def _gpu_shares(size: int) -> list[str]:
    """Divides this machine's GPUs among local tasks. submitit would give them none, or all the same ones."""
    if not size or not (gpus := visible_gpus()):
        return []
    if not 0 < size <= len(gpus):
        raise UserError(f"gpus_per_node is {size}, but a local task can have at most {len(gpus)}, or 0 for the CPU.")
    return [",".join(gpus[start : start + size]) for start in range(0, len(gpus) - size + 1, size)]


def _in_turn(executor: Any, tasks: list[Task], shares: list[str], console: Console) -> Iterator[Any]:
    """Submits each task as soon as a share of the GPUs is free, and yields its job."""
    if len(tasks) > len(shares):
        say(console, "The tasks take turns on the GPUs. Those that wait will start only while this command runs.")
    latest: dict[str, Any] = dict.fromkeys(shares)
    for task in tasks:
        while not (free := [share for share, job in latest.items() if job is None or job.done()]):
            time.sleep(0.5)
        latest[free[0]] = executor.submit(replace(task, gpus=free[0]))
        yield latest[free[0]]
