"""Lists the files below a folder, and tells which of them are recordings."""

import os
import re
from contextlib import suppress
from pathlib import Path

from eegjax.data.formats.biosig import header_file
from eegjax.data.formats.companions import (
    annotation_files,
    array_files,
    companions,
    header_files,
    later_parts,
    marker_tables,
    shared_name,
)
from eegjax.data.formats.readers import FOLDERS, TABLES, ending, holds_recording, stem
from eegjax.data.names import natural
from eegjax.data.recording import Request
from eegjax.data.settings import DataSettings
from eegjax.errors import UserError

_PROSE = re.compile(
    r"readme|licen[cs]e|notes?|changes|participants|requirements|(.*[-_.])?events|.*[-_](eve|annot\w*)", re.I
)
#: MNE's names for events, annotations and the results of an analysis.
_NO_SIGNALS = re.compile(r"[-_](eve|annot|ave|cov|ica|proj|trans|fwd|inv|src|bem)$", re.IGNORECASE)


def walk(folder: Path) -> list[Path]:
    """Returns the files below a folder, in natural order, without hidden ones."""
    found, visited = [], set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        if (real := os.path.realpath(parent)) in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        found += [Path(parent, name) for name in names if not name.startswith(".")]
        found += [Path(parent, name) for name in folders if name.lower().endswith(FOLDERS)]
        folders[:] = [name for name in folders if not name.lower().endswith(FOLDERS)]
    return sorted(found, key=lambda path: natural(path.as_posix()))


def watched_files(path: Path) -> list[Path]:
    """Returns all files whose change can change what is read from this folder or file."""
    if path.is_dir():
        return [
            inner
            for file in walk(path)
            for inner in (watched_files(file) if ending(file) in FOLDERS and file.is_dir() else [file])
        ]
    return [path, *companions(path, Request(DataSettings()))] if ending(path) and path.exists() else [path]


def recordings_among(files: list[Path], request: Request) -> tuple[list[Path], dict[Path, Path]]:
    """Returns the files that are recordings, and the name that patterns see for those where it differs.

    Texts for people and files that belong to another recording are left out.
    """
    files = list(filter(holds_recording, files))
    signals = {file.with_name(stem(file)) for file in files if ending(file) not in ("", *TABLES)}
    gdf = {stem(file).casefold() for file in files if ending(file) == ".gdf"}
    recordings = [
        file
        for file in files
        if ending(file)
        and not (ending(file) in TABLES and (file.with_name(stem(file)) in signals or _PROSE.fullmatch(stem(file))))
        and not (ending(file).startswith(".fif") and _NO_SIGNALS.search(stem(file)))
        and not (ending(file) == ".mat" and stem(file).casefold() in gdf)
    ]
    parts = {part for file in recordings for part in later_parts(file, request)}
    parts |= {part for file in recordings for part in annotation_files(file, request)}
    arrays = {file: array_files(file, request) for file in recordings if ending(file) == ".npy"}
    parts |= {part for own in arrays.values() for part in own.values()}
    if any(re.search("marker|trigger", file.name, re.IGNORECASE) for file in recordings):
        parts |= {table for file in recordings for table in marker_tables(file, request)}
    headers = {}
    for file in (file for file in recordings if header_files(file, request)):
        with suppress(UserError):  # a damaged file is named when it is read
            headers[file] = header_file(file, request)
    shown = {file: file.with_stem(re.sub(r"[-_]s$", "", file.stem)) for file, header in headers.items() if header}
    shown |= {file: file.with_stem(shared_name(file)) for file, own in arrays.items() if own and file not in parts}
    parts |= set(filter(None, headers.values()))
    renamed = {file: name for file, name in shown.items() if name != file}
    return [file for file in recordings if file not in parts], renamed
