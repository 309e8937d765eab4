"""`eegjax sweep`."""

import argparse
import re
from dataclasses import replace
from pathlib import Path

from rich.console import Console

from eegjax.cli.devices import start_jax
from eegjax.config.loading import short_name
from eegjax.config.schema import Config, flatten
from eegjax.errors import UserError, unknown
from eegjax.runs import compare as sweep_runner
from eegjax.runs.folder import clear_folder, default_folder, locked
from eegjax.runs.sweep import Sweep, configs_of, folder_names, grid, load_sweep
from eegjax.training.hosts import on_first, require_same, together
from eegjax.values import Typed


def run(flags: argparse.Namespace) -> int:
    if flags.slurm is not None:
        _require_one_process(flags)
    console = start_jax(flags.distributed)
    with together():
        return _sweep(flags, console)


def _require_one_process(flags: argparse.Namespace) -> None:
    several = [text for text in flags.slurm if re.match(r"(slurm_)?(nodes|n?tasks_per_node)=(?!1$)", text)]
    if flags.distributed or several:
        raise UserError(
            f"--slurm runs each program in one process, so leave out {several[0] if several else '--distributed'}. "
            "To spread runs over nodes, use srun and --distributed without --slurm."
        )


def _sweep(flags: argparse.Namespace, console: Console) -> int:
    sweep, configs, folder = read_flags(flags)
    groups, folders = sweep_runner.groups_of(configs), sweep_runner.run_folders(folder, configs)
    require_same("the sweep's runs", lambda: ([list(group) for group in groups], flags.dry_run))
    if flags.dry_run:
        return int(not sweep_runner.dry_run(configs, folder, console))
    if on_first((folder / "config.json").exists):
        raise UserError(f"{folder} holds a single run. Give the sweep another --workdir.")
    with locked(folder):
        errors: dict[str, str] = {}
        on_first(lambda: sweep_runner.write_index(folder, sweep, configs, errors))
        if flags.slurm is None:
            for group in groups:
                errors |= sweep_runner.train_group(group, folders, flags.overwrite, console)
        else:
            from eegjax.cli.slurm import submit

            for path in folders.values() if flags.overwrite else ():  # once, and not again on each requeue
                with locked(path):
                    clear_folder(path)
            flags.workdir = str(folder.absolute())
            errors = submit(flags, [list(group) for group in groups], folder, console)
        on_first(lambda: sweep_runner.write_index(folder, sweep, configs, errors))
        return int(not on_first(lambda: sweep_runner.conclude(folder, console)) or bool(errors))


def read_flags(flags: argparse.Namespace) -> tuple[Sweep, dict[str, Config], Path]:
    if bool(flags.sweep) == bool(flags.config) or (flags.config and not flags.vary):
        raise UserError(
            "Give a sweep, as in `eegjax sweep wimpff_table1`, or a config and values, as in "
            "`eegjax sweep --config demo --vary model.attention=none,se,eca`."
        )
    if flags.sweep:
        sweep = load_sweep(flags.sweep)
    else:
        keys = " and ".join(text.partition("=")[0] for text in flags.vary)
        sweep = Sweep(f"{short_name(flags.config)}: {keys}", flags.config, {"": {}})
    for name in flags.only if flags.sweep else ():
        if name not in sweep.runs:
            raise unknown("run", name, sweep.runs)
    runs = {name: own for name, own in sweep.runs.items() if not (flags.only and flags.sweep) or name in flags.only}
    points = grid(flags.vary)
    crossed = {f"{a} {b}".strip(): flatten(own) | point for a, own in runs.items() for b, point in points.items()}
    baseline = f"{sweep.baseline} {next(iter(points))}".strip() if sweep.baseline in runs else None
    sweep = replace(sweep, runs=crossed, baseline=flags.baseline or baseline, choose=(*sweep.choose, *flags.choose))

    changes = {key: Typed(text) for key, text in flags.changes.items()}
    if both := [key for key in changes if key in next(iter(points.values()))]:
        raise UserError(f"{both[0]} is both varied and set by --config.{both[0]}. Leave one of the two out.")
    name = short_name(flags.sweep) if flags.sweep else f"{short_name(flags.config)}-sweep"
    configs = configs_of(sweep, changes, flags.data)
    by_folder = {part: configs[run] for run, part in folder_names(list(configs)).items()}
    return sweep, configs, Path(flags.workdir).expanduser() if flags.workdir else default_folder(name, by_folder)
