"""Runs a user's Python file, and remembers its text, since a run folder keeps the code that defines its model."""

import hashlib
import importlib
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from eegjax.errors import UserError

#: For the module of each file that was run or imported beside one, this has its text and its neighbours' texts.
SOURCES: dict[str, tuple[bytes, dict[str, bytes]]] = {}
_IMPORTING: dict[Path, dict[str, bytes]] = {}


@contextmanager
def running(path: Path, beside: str = "") -> Iterator[ModuleType]:
    """Yields the file's module. Errors in the block are blamed on the file, which can import those beside it."""
    file = str(path.absolute())
    try:
        source = path.read_bytes()
        name = "eegjax_config_" + hashlib.sha256(source).hexdigest()[:16]
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = file
        with _neighbours(path.absolute().parent / beside) as imported:
            SOURCES[name] = source, imported
            exec(compile(source, file, "exec", dont_inherit=True), vars(module))
            yield module
    except UserError:
        raise
    except Exception as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
        where = f"{path}, line {frames[-1].lineno}" if frames else str(path)
        raise UserError(f"{where}: {type(error).__name__}: {error}. Mend the file; it is run as Python.") from error


@contextmanager
def _neighbours(folder: Path) -> Iterator[dict[str, bytes]]:
    """Lets a file import those beside it, and yields the texts of the ones that it imported.

    The folder comes last on the path, so that no file in it hides a library. Its files are read anew each time.
    """
    if folder in _IMPORTING:  # one file loads another
        yield _IMPORTING[folder]
        return
    files = {file.stem: file for file in folder.glob("*.py")}
    for stale in files.keys() & SOURCES.keys():
        sys.modules.pop(stale, None)
    imported = _IMPORTING[folder] = {}
    before, path, no_bytecode = set(sys.modules), str(folder), sys.dont_write_bytecode
    sys.path.append(path)
    sys.dont_write_bytecode = True
    importlib.invalidate_caches()
    try:
        yield imported
    finally:
        del _IMPORTING[folder], sys.path[-1 - sys.path[::-1].index(path)]
        sys.dont_write_bytecode = no_bytecode
        for name in files.keys() - before:
            if getattr(sys.modules.get(name), "__file__", None) == str(files[name]):
                imported[name] = files[name].read_bytes()
                SOURCES[name] = imported[name], imported
