"""Finds and runs config and sweep files."""

import hashlib
import inspect
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from ml_collections import ConfigDict

from eegjax.config.schema import defaults, flatten
from eegjax.errors import UserError, unknown

_PACKAGE = Path(__file__).parents[1]
_SHIPPED = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent
_FOLDERS = {"config": "configs", "sweep": "experiments"}
#: The text of each file that was run, by the name of its module.
SOURCES: dict[str, bytes] = {}


def default_config() -> ConfigDict:
    """Every key with its default: BaseNet under the recipe of Wimpff et al., on a folder of files."""
    return ConfigDict(defaults(), type_safe=False)


def load_config(name: str | Path) -> ConfigDict:
    """The config in a file, or a shipped one by its name. What follows a colon is passed to its `get_config`."""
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


def shipped(kind: str) -> dict[str, Path]:
    paths = sorted((_SHIPPED / _FOLDERS[kind]).glob("*.py"))
    return {path.stem: path for path in paths if f"def get_{kind}(" in path.read_text(encoding="utf-8")}


def short_name(name: str) -> str:
    """For a run folder: `configs/demo.py:fast` is `demo-fast`."""
    file, argument = _split_argument(name)
    return "-".join(filter(None, [Path(file).stem, argument]))


def call_file(kind: str, name: str) -> Any:
    file, argument = _split_argument(name)
    path = _find(kind, file)
    function = getattr(run_file(path), f"get_{kind}", None)
    if not callable(function):
        raise UserError(f"{path} is not a {kind} file: it must define get_{kind}().")
    if argument and not inspect.signature(function).parameters:
        raise UserError(f"The {kind} {file} has no variants. Leave out ':{argument}'.")
    with _blaming(path):
        return function(argument) if argument else function()


def run_file(path: Path) -> ModuleType:
    with _blaming(path):
        source = path.read_bytes()
        name = "eegjax_config_" + hashlib.sha256(source).hexdigest()[:16]
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path.absolute())
        exec(compile(source, module.__file__, "exec", dont_inherit=True), vars(module))
    SOURCES[name] = source
    return module


def _split_argument(name: str) -> tuple[str, str]:
    file, colon, argument = name.rpartition(":")
    is_argument = colon and not Path(name).is_file() and not set(argument) & set("/\\")
    return (file, argument) if is_argument else (name, "")


def _find(kind: str, name: str) -> Path:
    path = Path(name).expanduser()
    if path.is_file():
        return path
    known = shipped(kind)
    if str(path.parent) not in (".", _FOLDERS[kind]):
        raise UserError(f"There is no {kind} file {path}. Give its path, or one of: {', '.join(known)}.")
    if path.stem not in known:
        raise unknown(f"{kind} (neither a file nor a shipped name)", name, known)
    return known[path.stem]


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except UserError:
        raise
    except Exception as error:
        frames = [
            frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path.absolute())
        ]
        where = f"{path}, line {frames[-1].lineno}" if frames else str(path)
        raise UserError(f"{where}: {type(error).__name__}: {error}. Mend the file; it is run as Python.") from error
