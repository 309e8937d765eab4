"""`eegjax sweep` trains several runs and compares them."""

import argparse
import re
from dataclasses import replace
from functools import partial
from typing import Any

from rich.console import Console

from eegjax.cli.devices import start_jax
from eegjax.config.loading import flat_config, short_name
from eegjax.config.schema import Config, Flat
from eegjax.config.sweep import Sweep, configs_of, load_sweep, make_sweep
from eegjax.console import say
from eegjax.errors import UserError, unknown
from eegjax.report.render.console import print_report
from eegjax.runs.announce import loading
from eegjax.runs.continuation import default_folder
from eegjax.runs.loader import make_loader
from eegjax.store.folders import as_folder
from eegjax.sweeps.compare import NothingTrained, compare, dry_run, planner
from eegjax.sweeps.external.joining import read_external
from eegjax.sweeps.external.planning import planned_entries
from eegjax.sweeps.index import folder_names, index_of
from eegjax.training.hosts import on_first, require_same, together
from eegjax.values import Typed


def run(flags: argparse.Namespace) -> int:
    if flags.slurm is not None:
        _require_one_process(flags)
    console = start_jax(flags.distributed, cpu_only=flags.slurm is not None)
    with together():
        sweep, settings = _read_flags(flags)
        configs = configs_of(sweep, settings, has_external=bool(flags.external))
        name = short_name(flags.sweep) if flags.sweep else f"{short_name(flags.config)}-sweep"
        require_same("the sweep's runs", lambda: (list(configs), flags.dry_run))
        by_folder = {part: configs[run] for run, part in folder_names(list(configs)).items()}
        folder = as_folder(flags.workdir or default_folder(name, by_folder))
        if flags.dry_run:
            for entry in _external(flags.external, sweep, configs, console):
                say(console, f"{entry['name']}: scores from {entry['source']}")
            return int(not dry_run(configs, folder, flags.overwrite, console))
        if flags.slurm is None:
            try:
                comparison = compare(
                    sweep, settings=settings, external=flags.external, workdir=folder, overwrite=flags.overwrite
                )
            except NothingTrained:
                say(console, "Every run failed.", "red")
                return 1
            ranking: Any = comparison and comparison.record  # other hosts than the first have none
        else:
            from eegjax.cli.slurm import compare_on_slurm

            read, external = partial(_read_flags, flags), _external(flags.external, sweep, configs, console)
            ranking = compare_on_slurm(read, flags.slurm, folder, flags.overwrite, console, external)
        on_first(lambda: print_report(ranking, console))
        say(console, f"Sweep folder: {folder}\nReport:       {folder / 'report.html'}")
        return on_first(lambda: int(any(run.status != "untested" for run in ranking.absent)))


def _external(files: list[str], sweep: Sweep, configs: dict[str, Config], console: Console) -> list[dict[str, Any]]:
    """Checks the external scores and the baseline as `compare` does, and returns their entries for sweep.json."""
    entries = planned_entries(
        read_external(files), configs, planner(configs, make_loader(None, partial(loading, console)))
    )
    return index_of(sweep, configs, {}, entries).get("external", [])


def _require_one_process(flags: argparse.Namespace) -> None:
    several = [text for text in flags.slurm if re.match(r"(slurm_)?(nodes|n?tasks_per_node)=(?!1$)", text)]
    if flags.distributed or several:
        raise UserError(
            f"--slurm runs each program in one process, so leave out {several[0] if several else '--distributed'}. "
            "To spread runs over nodes, use srun and --distributed without --slurm."
        )


def _read_flags(flags: argparse.Namespace) -> tuple[Sweep, Flat]:
    if bool(flags.sweep) == bool(flags.config) or (flags.config and not flags.vary and not flags.external):
        raise UserError(
            "Give a sweep, as in `eegjax sweep wimpff_table1`, or a config and values, as in "
            "`eegjax sweep --config demo --vary model.attention=none,se,eca`."
        )
    vary = dict(text.removeprefix("config.").partition("=")[::2] for text in flags.vary)
    if len(vary) < len(flags.vary):
        raise UserError("A key is varied twice. List all its values in one --vary.")
    # A run's share for validation belongs to its recipe.
    borrowed = {
        key: value
        for key, value in (flat_config(flags.data) if flags.data else {}).items()
        if key.startswith(("data.", "test_data.", "split."))
        and key not in vary
        and (value or key != "split.validation")
    }
    settings = borrowed | {key: Typed(text) for key, text in flags.changes.items()}
    if flags.sweep:
        sweep = make_sweep(_only(load_sweep(flags.sweep), flags.only), vary, settings)
    else:
        sweep = _only(make_sweep(flags.config, vary, settings, has_external=bool(flags.external)), flags.only)
    return replace(sweep, baseline=flags.baseline or sweep.baseline, choose=(*sweep.choose, *flags.choose)), settings


def _only(sweep: Sweep, names: list[str]) -> Sweep:
    if missing := [name for name in names if name not in sweep.runs]:
        raise unknown("run", missing[0], sweep.runs)
    runs = {name: own for name, own in sweep.runs.items() if not names or name in names}
    return replace(sweep, runs=runs, baseline=sweep.baseline if sweep.baseline in runs else None)
