"""What a sweep is: named variations of a config."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from eegjax.config.loading import call_file, load_config
from eegjax.config.schema import Config, Flat, flatten, override, resolve
from eegjax.errors import UserError, unknown
from eegjax.values import split_list


@dataclass(frozen=True)
class Sweep:
    """What `get_sweep()` in a sweep file returns."""

    title: str
    #: A config, its file or its shipped name.
    config: Any
    #: For each run's name, the dotted keys that it changes.
    runs: Mapping[str, Mapping[str, Any]]
    #: The run that the others are compared with; None is the first.
    baseline: str | None = None
    #: Runs that differ only in these keys compete on the validation split, and only the winner is tested.
    choose: Sequence[str] = ()
    #: Published accuracies in percent by run name, as (mean, deviation or None), and where they were published.
    published: Mapping[str, tuple[float, float | None]] = field(default_factory=dict)
    source: str = ""


def load_sweep(name: str) -> Sweep:
    sweep = call_file("sweep", name)
    if not isinstance(sweep, Sweep) or not sweep.runs:
        raise UserError(f"get_sweep() in {name} must return an eegjax.Sweep with at least one run.")
    return sweep


def grid(varied: Sequence[str]) -> dict[str, Flat]:
    """Every combination of `key=a,b,c` lists, each named by its values."""
    axes = {}
    for text in varied:
        key, _, values = text.removeprefix("config.").partition("=")
        axes[key] = split_list(key, values)
        if not axes[key] or len(set(map(_spelled, axes[key]))) < len(axes[key]):
            raise UserError(f"--vary {text} must list each value once, as in --vary model.attention=none,se,eca.")

    def label(key: str, value: Any) -> str:
        plain = key in ("model.name", "model.attention")
        return _spelled(value) if plain else f"{key.rpartition('.')[2]}={_spelled(value)}"

    combinations = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    return {" ".join(itertools.starmap(label, changes.items())): changes for changes in combinations}


def configs_of(sweep: Sweep, changes: Mapping[str, Any], data: str | None = None) -> dict[str, Config]:
    """Each run's config, after the `data.*` and `split.*` keys of the config `data`, and then the user's `changes`."""
    base = flatten(sweep.config if hasattr(sweep.config, "items") else load_config(sweep.config))
    other = flatten(load_config(data)) if data else {}
    source = {key: value for key, value in other.items() if key.startswith(("data.", "split."))}
    configs = {}
    for name, own in sweep.runs.items():
        config = override(base, flatten(own))
        # A run's share for validation belongs to its recipe.
        borrowed = {key: value for key, value in source.items() if value or key != "split.validation"}
        try:
            configs[name] = resolve(override(override(config, borrowed), changes))
        except UserError as error:
            raise UserError(f"Run '{name}': {error}") from None
    if sweep.baseline is not None and sweep.baseline not in configs:
        raise unknown("baseline", sweep.baseline, configs)
    _check_choice(sweep, configs)
    return configs


def varied_settings(sweep: Sweep, configs: Mapping[str, Config]) -> dict[str, Flat]:
    """For each run, its values of the keys that any run sets and that are not the same for all."""
    flat = {name: flatten(config.to_dict()) for name, config in configs.items()}
    keys = dict.fromkeys(key for own in sweep.runs.values() for key in flatten(own))
    varying = [key for key in keys if len({repr(config.get(key)) for config in flat.values()}) > 1]
    return {name: {key: config[key] for key in varying if key in config} for name, config in flat.items()}


def folder_names(names: Sequence[str]) -> dict[str, str]:
    """Safe and distinct on any file system."""
    folders: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"[^\w.=+-]+", "_", name).strip("._")[:80] or "run"
        taken = {"tables", "figures", "slurm", "report.html", "sweep.json", *map(str.casefold, folders.values())}
        candidates = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
        folders[name] = next(folder for folder in candidates if folder.casefold() not in taken)
    return folders


def _check_choice(sweep: Sweep, configs: Mapping[str, Config]) -> None:
    for key in sweep.choose:
        if key not in (varied := {key for settings in varied_settings(sweep, configs).values() for key in settings}):
            raise unknown("key to choose (it must vary in the sweep)", key, varied)
        if not all(config.split.validation for config in configs.values()):
            raise UserError(
                f"Choosing {key} needs a validation split, since test data must not choose. "
                "Add --config.split.validation=0.2."
            )


def _spelled(value: Any) -> str:
    return f"({','.join(map(_spelled, value))})" if isinstance(value, list) else str(value)
