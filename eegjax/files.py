"""This module finds the cache folder and installed versions, and writes files atomically."""

import hashlib
import importlib.metadata
import itertools
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import platformdirs


def cache_folder(purpose: str) -> Path:
    """Returns a folder under `$EEGJAX_CACHE`, or else under the user's cache. It may not exist yet."""
    return Path(os.environ.get("EEGJAX_CACHE") or platformdirs.user_cache_dir("eegjax")).expanduser() / purpose


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yields a temporary path with the same ending, which replaces `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".partial-{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_file(path: Path, content: str | bytes) -> None:
    """Writes a file so that it appears whole or not at all. Text is written as UTF-8."""
    with atomic(path) as partial:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Writes an .npz file that opens without pickle."""
    import numpy as np

    # Before NumPy 2.2, savez takes `allow_pickle=False` for one more array.
    if pickled := [name for name, array in arrays.items() if np.asarray(array).dtype.hasobject]:
        raise ValueError(f"Arrays of objects cannot be stored: {', '.join(pickled)}")
    with atomic(path) as partial:
        np.savez(partial, **arrays)


def versions(*packages: str) -> dict[str, str]:
    """Returns the version of each of these packages that is installed."""
    found = {}
    for package in packages:
        with suppress(importlib.metadata.PackageNotFoundError):
            found[package] = importlib.metadata.version(package)
    return found


def set_aside(path: Path, copy: bool = False) -> Path:
    """Renames or copies a damaged file or folder to `damaged-<name>`, so that it can be rescued.

    Returns the new path.
    """
    names = (f"damaged-{path.name}" if n == 1 else f"damaged-{n}-{path.name}" for n in itertools.count(1))
    aside = next(aside for name in names if not (aside := path.with_name(name)).exists())
    return Path(shutil.copy2(path, aside)) if copy else path.rename(aside)


def short_hash(content: object) -> str:
    """Returns 32 hexadecimal digits that identify the `repr` of `content`."""
    return hashlib.sha256(repr(content).encode()).hexdigest()[:32]


@cache
def code_hash(patterns: tuple[str, ...], packages: tuple[str, ...]) -> str:
    """Returns a hash of the files of eegjax that fit these patterns, and of the versions of these packages."""
    paths = (path for pattern in patterns for path in sorted(Path(__file__).parent.glob(pattern)))
    return short_hash(([path.read_bytes() for path in paths], versions(*packages)))
