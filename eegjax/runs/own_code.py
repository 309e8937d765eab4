"""Keeps a copy of the config file that defines a run's own model or attention module, and runs it on restoring.

A run folder may come from anyone, so its copy is run only if this user trained with that very text, or vouches for it.
"""

import contextlib
import hashlib
import importlib.machinery

from eegjax.attention import ATTENTION
from eegjax.config.running import SOURCES, running
from eegjax.config.schema import Config
from eegjax.errors import UserError
from eegjax.files import cache_folder, write_file
from eegjax.models import MODELS
from eegjax.results.manifest import Manifest
from eegjax.serialization import reading
from eegjax.store.store import Code, Store
from eegjax.training.user_functions import own_functions

#: In a run's `Code`, "name" defines the model and "attention" its module, and they import the files in this subfolder.
#: The files of a loss, augmentation or optimiser are kept for the record, and never run.
_BESIDE = "beside"


def code_of(config: Config) -> Code:
    """Returns the texts of the user's files that define this config's model and training functions."""
    own = {"name": MODELS.custom.get(config.model.name), "attention": ATTENTION.custom.get(config.model.attention)}
    own |= {f"{key}-{name}": function for key, name, function in own_functions(config.train)}
    code: Code = {}
    for key, part in own.items():
        if (module := getattr(getattr(part, "func", part), "__module__", None)) in SOURCES:
            code |= _texts(key, module)
    return code


def _texts(key: str, module: str) -> Code:
    source, neighbours = SOURCES[module]
    return {key: source} | {f"{_BESIDE}/{name}": text for name, text in neighbours.items()}


def digest(source: bytes) -> str:
    return hashlib.sha256(source).hexdigest()


def trust(code: Code) -> None:
    """Records in the user's cache that these texts may be run without asking."""
    for source in code.values():
        with contextlib.suppress(OSError):
            write_file(cache_folder("trusted") / digest(source), b"")


def register(store: Store, manifest: Manifest, trusted: bool) -> None:
    """Makes the run's own classes known, unless this very text has registered them already."""
    for key, registry in (("name", MODELS), ("attention", ATTENTION)):
        name, wanted = manifest.setting(f"model.{key}"), manifest.custom
        current = getattr(registry.custom.get(name), "__module__", None)
        if key not in wanted or (current and current not in SOURCES):  # the caller registered that one, on purpose
            continue
        if current and all(wanted.get(stem) == digest(text) for stem, text in _texts(key, current).items()):
            continue
        path, endings = store.code_folder / f"{key}.py", tuple(importlib.machinery.all_suffixes())
        for file in (path, *(file for file in path.parent.glob(f"{_BESIDE}/**/*") if file.name.endswith(endings))):
            with reading(file):
                known = (cache_folder("trusted") / digest(file.read_bytes())).exists()
            if not trusted and not known:
                raise UserError(
                    f"This run uses its own {registry.kind} '{name}', and restoring it runs {file} as Python. "
                    "Read that file, then pass --trust, or trust=True to eegjax.restore."
                )
        with running(path, _BESIDE):
            pass
