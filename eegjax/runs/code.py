"""Models and attention modules that a config file defines: the run folder keeps a copy of that file.

A run folder may come from anyone, so its copy is run only if this user trained with that very text, or vouches for it.
"""

import contextlib
import hashlib
from pathlib import Path
from typing import Any

from eegjax.attention import ATTENTION
from eegjax.config.loading import SOURCES, run_file
from eegjax.config.schema import ModelSettings
from eegjax.errors import UserError
from eegjax.files import atomic, cache_folder
from eegjax.models import MODELS
from eegjax.storage import reading

FOLDER = "code"


def digests(model: ModelSettings) -> dict[str, str]:
    return {key: _digest(source) for key, source in _sources(model).items()}


def store(folder: Path, model: ModelSettings) -> None:
    for key, source in _sources(model).items():
        with atomic(folder / FOLDER / f"{key}.py") as partial:
            partial.write_bytes(source)
        with contextlib.suppress(OSError):
            cache_folder("trusted").mkdir(parents=True, exist_ok=True)
            (cache_folder("trusted") / _digest(source)).touch()


def register(folder: Path, manifest: dict[str, Any], trust: bool) -> None:
    """Makes the run's own classes known, unless this very text has registered them already."""
    for key, registry in (("name", MODELS), ("attention", ATTENTION)):
        name, digest = manifest["config"]["model"][key], manifest.get("custom", {}).get(key)
        if not digest:
            continue
        current = getattr(registry.custom.get(name), "__module__", None)
        # A class from outside any config file was registered by the caller, on purpose.
        if current and (current not in SOURCES or _digest(SOURCES[current]) == digest):
            continue
        path = folder / FOLDER / f"{key}.py"
        with reading(path):
            source = path.read_bytes()
        if not trust and not (cache_folder("trusted") / _digest(source)).exists():
            raise UserError(
                f"This run uses its own {registry.kind} '{name}', and restoring it runs {path} as Python. "
                "Read that file, then pass --trust, or trust=True to eegjax.restore."
            )
        run_file(path)


def _sources(model: ModelSettings) -> dict[str, bytes]:
    classes = {"name": MODELS.custom.get(model.name), "attention": ATTENTION.custom.get(model.attention)}
    return {key: SOURCES[cls.__module__] for key, cls in classes.items() if cls and cls.__module__ in SOURCES}


def _digest(source: bytes) -> str:
    return hashlib.sha256(source).hexdigest()
