"""Leads from a sweep to a `Comparison`, by fitting its runs one compiled program after another."""

import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from rich.console import Console

from eegjax.config.loading import flat_settings
from eegjax.config.schema import Config
from eegjax.config.sweep import configs_of, make_sweep, varied_settings
from eegjax.console import say, say_notes
from eegjax.data.loading.given import as_trials
from eegjax.errors import UserError
from eegjax.files import write_file
from eegjax.notes import Note
from eegjax.results.record import validates_on_tested
from eegjax.runs.announce import announce, loading
from eegjax.runs.fit import fit_together, host_console
from eegjax.runs.loader import Loader, make_loader, with_test_trials
from eegjax.runs.opening import locked, open_run
from eegjax.runs.plan import Plan, make_plan
from eegjax.runs.splitting import AMOUNT_KEYS, curve_settings
from eegjax.splits.settings import ALLOWING
from eegjax.store.folders import SWEEP_INDEX, as_folder, is_finished, is_sweep
from eegjax.store.sweep_files import write_index
from eegjax.sweeps.comparison import Comparison, write_comparison
from eegjax.sweeps.external.joining import read_external
from eegjax.sweeps.external.planning import planned_entries
from eegjax.sweeps.index import folder_names, index_of
from eegjax.sweeps.precompile import compiling_ahead
from eegjax.training.hosts import on_first, only_first, require_same, together
from eegjax.wording import listing

_PER_MEMBER = ("train.learning_rate", "train.weight_decay", *AMOUNT_KEYS)


class NothingTrained(UserError):
    """Every run of a sweep failed."""


def compare(
    config: Any,
    trials: Any = None,
    *,
    test_trials: Any = None,
    vary: Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
    baseline: str | None = None,
    choose: str | Sequence[str] = (),
    external: Any = None,
    workdir: str | Path | None = None,
    overwrite: bool = False,
    quiet: bool = False,
) -> Comparison:
    """Trains several runs on the same splits and seeds, and compares them subject by subject.

    `config` is a config as for `fit`, or a `Sweep`, its file or its shipped name. `vary` lists values for config keys,
    as in `{"model.attention": ["none", "se"]}`, and each combination is a run. The others are compared with the run
    named `baseline`, by default the first. The keys in `choose` are chosen on the validation split. The rest is as for
    `fit`. A run that fails stops no other, and is listed with the reason; only if all fail is that an error.

    `external` has scores from elsewhere, as `Comparison.with_external` takes them. They are checked before training.
    With them, a config needs no `vary`.
    """
    console, changes = host_console(quiet), flat_settings("settings", settings)
    with together(), ExitStack() as whole:
        test_trials, changes = with_test_trials(test_trials, changes)
        tables = read_external(external)
        sweep = make_sweep(config, vary, changes, has_external=bool(tables))
        keys = (*sweep.choose, *([choose] if isinstance(choose, str) else choose))
        sweep = replace(sweep, baseline=baseline or sweep.baseline, choose=keys)
        if trials is not None and isinstance(config, str | Path):  # its file speaks of its own data
            sweep = replace(sweep, published={})
        configs = configs_of(sweep, changes, has_external=bool(tables))
        folder = None if workdir is None else as_folder(workdir)
        if trials is not None:
            for varied in varied_settings(sweep, configs).values():
                trials = as_trials(trials, changes | varied)
        homes = run_folders(folder, configs) if folder else {}
        groups = groups_of(configs)
        require_same("the sweep's runs", lambda: [list(group) for group in groups])
        plan_of = planner(configs, make_loader(trials, partial(loading, console), test_trials))
        if sweep.choose:
            require_fair_choice(configs, plan_of)
        require_same("the external scores", lambda: tables)
        entries = planned_entries(tables, configs, plan_of)
        planned = index_of(sweep, configs, {}, entries)
        if folder:
            whole.enter_context(locked(folder))
            earlier = only_first(lambda: (folder / SWEEP_INDEX).read_bytes() if is_sweep(folder) else None)
            on_first(lambda: write_index(folder, planned))

        outcomes = dict[str, Any]()
        done = {name for name, home in homes.items() if not overwrite and is_finished(home)}
        due = [{name: own for name, own in group.items() if name not in done} for group in groups]
        with compiling_ahead(list(filter(None, due)), plan_of) as look_ahead:
            for group in groups:
                with ExitStack() as locks:
                    held = locks if folder else whole
                    outcomes |= fit_group(group, plan_of, homes, overwrite, held, console, look_ahead)
        outcomes = {name: outcomes[name] for name in configs}
        errors = {name: error for name, error in outcomes.items() if isinstance(error, str)}

        def conclude() -> Comparison:
            index = index_of(sweep, configs, errors, entries)
            runs = {name: run for name, run in outcomes.items() if name not in errors}
            failed = {name: ("failed", error) for name, error in errors.items()}
            comparison = Comparison(index, runs, failed, folder and folder.absolute())
            if folder and earlier and not runs:  # a refused sweep leaves the one in the folder as it was
                write_file(folder / SWEEP_INDEX, earlier)
            elif folder:
                write_comparison(folder, index, comparison.record)
            return comparison

        comparison: Any = only_first(conclude)
    if len(errors) == len(configs):
        raise NothingTrained(f"Every run failed. {': '.join(next(iter(errors.items())))}")
    return comparison


def groups_of(configs: Mapping[str, Config]) -> list[dict[str, Config]]:
    """Groups the runs that can train as members of one compiled program.

    Groups on the same trials follow each other.
    """
    groups: list[dict[str, Config]] = []
    for name, config in configs.items():
        # A user's own model may not be written for a dropout rate that is traced.
        free = _PER_MEMBER if config.model.is_custom else (*_PER_MEMBER, "model.dropout")
        for group in groups:
            first = next(iter(group.values()))
            if first.sources == config.sources and not first.differences(config, ignore=free):
                group[name] = config
                break
        else:
            groups.append({name: config})
    sources = [config.sources for config in configs.values()]
    return sorted(groups, key=lambda group: sources.index(next(iter(group.values())).sources))


def planner(configs: Mapping[str, Config], loader: Loader) -> Callable[[Config], Plan]:
    """Returns a function that plans any of a sweep's runs."""
    curve_of = curve_settings(configs.values(), loader)
    return lambda config: make_plan(config, loader, curve_of(config))


def require_fair_choice(configs: Mapping[str, Config], plan_of: Callable[[Config], Plan]) -> None:
    """Refuses a choice if one member validates on what another tests, since one choice serves all members."""
    for config in {config.split: config for config in configs.values() if not config.split.allow_leaks}.values():
        try:
            splits = plan_of(config).splits
        except UserError:  # that run will fail, and say why
            continue
        if validates_on_tested(splits):
            raise UserError(
                f"Under split.name={config.split.name}, one member's validation trials are another's test trials, so "
                f"test data would have a say in the choice. Choose under holdout, kfold or subject_holdout. {ALLOWING}"
            )


def fit_group(
    configs: Mapping[str, Config],
    plan_of: Callable[[Config], Plan],
    folders: Mapping[str, Path],
    overwrite: bool,
    held: ExitStack,
    console: Console,
    before_training: Callable[[Mapping[str, Config]], None] = lambda _: None,
) -> dict[str, Any]:
    """Fits one group, and returns each `Run` or the message of its failure.

    A run that fails on one host fails on all.
    """
    outcomes, opened = {}, {}
    say(console, f"\nRun: {', '.join(configs)}", "bold")
    for name, config in configs.items():
        try:
            with together():
                opened[name] = open_run(plan_of(config), folders.get(name), overwrite, held, console)
            if opened[name].finished:
                say(console, f"Skipping {name}: it is finished.")
        except Exception as error:
            opened.pop(name, None)
            outcomes[name] = _failure(name, error, console)
    try:
        with together():
            if unfinished := [run for run in opened.values() if not run.finished]:
                announce(unfinished[0].plan, console)
                before_training(configs)
            return outcomes | dict(zip(opened, fit_together(list(opened.values()), console), strict=True))
    except Exception as error:
        return outcomes | dict.fromkeys(opened, _failure(", ".join(opened), error, console))


def run_folders(folder: Path, configs: Mapping[str, Config]) -> dict[str, Path]:
    return {name: folder / part for name, part in folder_names(list(configs)).items()}


def dry_run(configs: Mapping[str, Config], folder: Path, overwrite: bool, console: Console) -> bool:
    """Lists the runs, their members and their notes. Returns whether all could start."""
    sizes, notes = [], dict[Note, None]()
    plan_of = planner(configs, make_loader(None, partial(loading, console)))
    for name, path in run_folders(folder, configs).items():
        config = configs[name]
        try:
            with together():
                plan = plan_of(config)
        except UserError as error:
            say(console, f"{name}: cannot start. {error}", "red")
            continue
        sizes.append(len(plan.members))
        state = "finished" if is_finished(path) else "begun" if path.exists() else "new"
        state += ", to be trained anew" if overwrite and path.exists() else ""
        notes |= dict.fromkeys(plan.notes)
        say(
            console,
            f"{name}: {config.model}, {plan.learner.describe_size()}, {len(plan.members)} members (subjects "
            f"{listing(plan.subjects)}; seeds {listing(config.seeds)}; {config.split.name}), "
            f"{plan.learner.describe_training(plan.fine_tunes)}, {state}",
        )
    say_notes(console, notes)
    say(console, f"{len(configs)} runs, {sum(sizes)} members, {len(groups_of(configs))} programs. Nothing was trained.")
    return len(sizes) == len(configs)


def _failure(name: str, error: Exception, console: Console) -> str:
    message = str(error) if isinstance(error, UserError) else f"{type(error).__name__}: {error}"
    say(console, f"{name} failed: {message}", "red")
    if not isinstance(error, UserError):
        traceback.print_exception(error)
    return message
