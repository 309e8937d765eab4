"""Defines a sweep, which is a set of named variations of a config, and makes the config of each run."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from eegjax.config.idle import require_effect
from eegjax.config.loading import call_file, defines, flat_config, flat_settings, locate, resolved_alone, short_name
from eegjax.config.schema import Config, Flat, defaults, flatten, model_keys, override, resolve, within_limits
from eegjax.errors import UserError, unknown
from eegjax.models import has_slot
from eegjax.values import split_list


@dataclass(frozen=True)
class Sweep:
    """A sweep says which runs to compare. `compare` takes one, and `get_sweep()` in a sweep file returns one.

    `config` is a config, its file or its shipped name. `runs` has the keys that each run changes, by the run's name.
    The others are compared with `baseline`, by default the first. Runs that differ only in the keys to `choose` compete
    on the validation split, and only the winner is tested. `published` has accuracies in percent by run name, as
    (mean, deviation or None), and `source` says where. They are shown unless `settings` change the run.
    """

    title: str
    config: Any
    runs: Mapping[str, Mapping[str, Any]]
    baseline: str | None = None
    choose: Sequence[str] = ()
    published: Mapping[str, tuple[float, float | None]] = field(default_factory=dict)
    source: str = ""


def load_sweep(name: str) -> Sweep:
    sweep = call_file("sweep", name)
    if not isinstance(sweep, Sweep) or not sweep.runs:
        raise UserError(f"get_sweep() in {name} must return an eegjax.Sweep with at least one run.")
    if isinstance(sweep.config, str | Path) and not Path(sweep.config).is_file():
        beside = locate("sweep", name).parent / sweep.config
        return replace(sweep, config=beside) if beside.is_file() else sweep
    return sweep


def make_sweep(given: Any, vary: Any, settings: Flat, has_external: bool = False) -> Sweep:
    """Makes a sweep from a sweep or a config, by crossing each run with every combination of the values in `vary`.

    Beside external scores, a config alone is a sweep of one run.
    """
    axes = {key: _values(key, values) for key, values in flat_settings("vary", vary).items()}
    if both := [key for key in axes if key in settings]:
        raise UserError(f"{both[0]} is both varied and set. Leave one of the two out.")
    named = str(given) if isinstance(given, str | Path) else None
    if named and (not axes or (defines("sweep", named) and not defines("config", named))):
        given = given if defines("config", named) and not defines("sweep", named) else load_sweep(named)
    if not isinstance(given, Sweep) and not axes and has_external:
        given = flat_config(given)
        model = flatten(defaults()) | given | settings
        name = f"{model['model.name']}+{model['model.attention'] or 'none'}".removesuffix("+none")
        given = Sweep(f"{short_name(named) if named else name} against external scores", given, {name: {}})
    if not isinstance(given, Sweep):
        if not axes:
            raise UserError("Give a sweep, or a config and values, as in vary={'model.attention': ['none', 'se']}.")
        given = Sweep(f"{short_name(named) if named else 'Sweep'}: {' and '.join(axes)}", given, {"": {}})
    if not given.runs:
        raise UserError("The sweep has no runs. Give it at least one.")
    base, runs, first = flat_config(given.config), {}, dict[str | None, str]()
    for (name, own), values in itertools.product(given.runs.items(), itertools.product(*axes.values())):
        point = dict(zip(axes, values, strict=True))
        point = _applicable(point, base | flatten(own) | point | settings)
        crossed = " ".join([name, *itertools.starmap(_label, point.items())]).strip()
        runs[crossed] = flatten(own) | point
        first.setdefault(name, crossed)
    if idle := [key for key in axes if not any(key in own for own in runs.values())]:
        raise UserError(f"{idle[0]} is varied, but no run's model has that option. `eegjax list NAME` shows a model's.")
    return replace(given, config=base, runs=runs, baseline=first.get(given.baseline, given.baseline))


def configs_of(sweep: Sweep, settings: Mapping[str, Any], has_external: bool = False) -> dict[str, Config]:
    """Returns each run's config. An option in `settings` goes to the runs whose model has it.

    Beside external scores, the baseline may be one of them, so `index_of` checks it.
    """
    base, configs, taken = flat_config(sweep.config), {}, set[str]()
    for name, own in sweep.runs.items():
        try:
            config = override(base, flatten(own))
            taken.update(changes := _applicable(settings, config | dict(settings)))
            configs[name] = within_limits(resolve(override(config, changes)))
        except UserError as error:
            raise UserError(f"Run '{name}': {error}") from None
    if configs and (untaken := [key for key in settings if key not in taken]):
        known = {key for config in configs.values() for key in flatten(config.to_dict())}
        raise unknown("config key for these models", untaken[0], known)
    if sweep.baseline is not None and sweep.baseline not in configs and not has_external:
        raise unknown("baseline", sweep.baseline, configs)
    if len({config.metric for config in configs.values()}) > 1:
        raise UserError("The runs differ in their metric. Set one for all; results.csv holds the others too.")
    _check_choice(sweep, configs)
    if configs:
        given = {*settings, *(key for own in sweep.runs.values() for key in flatten(own))}
        require_effect(configs.values(), given, resolved_alone(base))
    return configs


def published_entry(sweep: Sweep, name: str) -> dict[str, Any]:
    mean, deviation = sweep.published[name]
    return {"accuracy": mean / 100, "std": deviation and deviation / 100, "source": sweep.source}


def varied_settings(sweep: Sweep, configs: Mapping[str, Config]) -> dict[str, Flat]:
    """Returns each run's values of the keys that differ between the runs."""
    flat = {name: flatten(config.to_dict()) for name, config in configs.items()}
    keys = dict.fromkeys(key for own in sweep.runs.values() for key in flatten(own))
    varying = [key for key in keys if len({repr(config.get(key)) for config in flat.values()}) > 1]
    return {name: {key: config[key] for key in varying if key in config} for name, config in flat.items()}


def _check_choice(sweep: Sweep, configs: Mapping[str, Config]) -> None:
    for key in sweep.choose:
        if key not in (varied := {key for settings in varied_settings(sweep, configs).values() for key in settings}):
            raise unknown("key to choose (it must vary in the sweep)", key, varied)
        if not all(config.split.validates for config in configs.values()):
            raise UserError(
                f"Choosing {key} needs a validation split, since test data must not choose. "
                "Set split.validation, as in --config.split.validation=0.2."
            )


def _applicable(changes: Mapping[str, Any], config: Flat) -> Flat:
    """Returns the changes without the options that this config's model lacks."""
    try:
        flat = flatten(defaults()) | config
        known = model_keys(flat if has_slot(str(flat["model.name"]).lower()) else flat | {"model.attention": "none"})
    except UserError:  # resolving will say so, and name the run
        return dict(changes)
    return {key: value for key, value in changes.items() if key in known or not key.startswith("model.")}


def _values(key: str, given: Any) -> list[Any]:
    values = split_list(key, given) if isinstance(given, str) else list(given) if np.iterable(given) else []
    if not values or len(set(map(_spelled, values))) < len(values):
        raise UserError(f"{key} is varied over {given!r}. List each value once, as in none,se,eca.")
    return values


def _label(key: str, value: Any) -> str:
    if key in ("model.name", "model.attention"):
        return _spelled(value or "none")
    return f"{key.rpartition('.')[2]}={_spelled(value)}"


def _spelled(value: Any) -> str:
    return f"({','.join(map(_spelled, value))})" if isinstance(value, list | tuple | np.ndarray) else str(value)
