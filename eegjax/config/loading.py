"""Finds and runs config and sweep files."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from eegjax.config.idle import require_effect
from eegjax.config.running import running
from eegjax.config.schema import Config, Flat, defaults, flatten, override, resolve, within_limits
from eegjax.errors import UserError, unknown

_PACKAGE = Path(__file__).parents[1]
_SHIPPED = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent
_FOLDERS = {"config": "configs", "sweep": "experiments"}


def default_config() -> ConfigDict:
    """Returns a config with every key at its default.

    It trains BaseNet on your files as Wimpff et al. did, but on robustly scaled trials.
    """
    return ConfigDict(defaults(), type_safe=False)


def load_config(name: str | Path) -> ConfigDict:
    """Returns the config in a file, or a shipped one by its name. Any text after a colon goes to its `get_config`."""
    found = call_file("config", str(name))
    if not hasattr(found, "items"):
        raise UserError(f"get_config() in {name} must return the config, such as one from eegjax.default_config().")
    config = default_config()
    for key, value in flatten(found).items():
        section, dot, rest = key.partition(".")
        if dot and section not in config:
            config[section] = ConfigDict(type_safe=False)
        if dot and not (isinstance(config[section], ConfigDict) and "." not in rest):
            raise unknown("config key", key, flatten(defaults()))
        (config[section] if dot else config)[rest or key] = value
    return config


def configure(config: Any, settings: Mapping[str, Any] | None = None) -> Config:
    """Takes a config, its file or its shipped name, changes the keys in `settings`, and checks the result."""
    base, changes = flat_config(config), flat_settings("settings", settings)
    resolved = within_limits(resolve(override(base, changes)))
    require_effect([resolved], changes, None if isinstance(config, Config) else resolved_alone(base))
    return resolved


def resolved_alone(base: Flat) -> Config | None:
    """Returns the config without any changes, or None if it takes some to be valid."""
    try:
        return resolve(base)
    except UserError:
        return None


def flat_config(config: Any) -> Flat:
    """Returns a config, which is given as such, as a file or by a shipped name, with dotted keys."""
    config = load_config(config) if isinstance(config, str | Path) else config
    if not hasattr(config, "items") and not isinstance(config, Config):
        remedy = "eegjax.compare trains a sweep" if hasattr(config, "runs") else "Trials come second, as in fit"
        raise UserError(f"config is of type {type(config).__name__}. Give a config, its file or its name. {remedy}.")
    return flatten(config.to_dict() if isinstance(config, Config) else config)


def flat_settings(name: str, settings: Any) -> Flat:
    if settings is not None and not hasattr(settings, "items"):
        raise UserError(f"{name} is {settings!r}. Give a dictionary of config keys, such as {{'model.dropout': …}}.")
    return flatten(settings or {})


def defines(kind: str, name: str) -> bool:
    """Tells whether this name refers to a file that defines the `kind`, which is "config" or "sweep"."""
    try:
        return f"get_{kind}".encode() in locate(kind, name).read_bytes()
    except UserError:
        return False


def shipped(kind: str) -> dict[str, Path]:
    """Returns the paths of the shipped configs or sweeps, by name."""
    paths = sorted((_SHIPPED / _FOLDERS[kind]).glob("*.py"))
    return {path.stem: path for path in paths if f"def get_{kind}(" in path.read_text(encoding="utf-8")}


def short_name(name: str) -> str:
    """Returns a config's name for a run folder. For example, `configs/demo.py:fast` gives `demo-fast`."""
    file, argument = _split_argument(name)
    return "-".join(filter(None, [Path(file).stem, argument]))


def call_file(kind: str, name: str) -> Any:
    """Runs a config or sweep file, and returns what its `get_config` or `get_sweep` gives."""
    (file, argument), path = _split_argument(name), locate(kind, name)
    with running(path) as module:
        if not callable(function := getattr(module, f"get_{kind}", None)):
            raise UserError(f"{path} is not a {kind} file: it must define get_{kind}().")
        if argument and not inspect.signature(function).parameters:
            raise UserError(f"The {kind} {file} has no variants. Leave out ':{argument}'.")
        return function(argument) if argument else function()


def _split_argument(name: str) -> tuple[str, str]:
    file, colon, argument = name.rpartition(":")
    is_argument = colon and not Path(name).is_file() and not set(argument) & set("/\\")
    return (file, argument) if is_argument else (name, "")


def locate(kind: str, name: str) -> Path:
    """Returns the path of a config or sweep that is given as a file or by a shipped name."""
    path = Path(_split_argument(name)[0]).expanduser()
    if path.is_file():
        return path
    known = shipped(kind)
    if str(path.parent) not in (".", _FOLDERS[kind]):
        raise UserError(f"There is no {kind} file {path}. Give its path, or one of: {', '.join(known)}.")
    if kind == "config" and path.stem in shipped("sweep").keys() - known:
        raise UserError(f"{name} is a sweep. Give it to `eegjax sweep`, or to eegjax.compare.")
    if path.stem not in known:
        raise unknown(f"{kind} (neither a file nor a shipped name)", name, known)
    return known[path.stem]
