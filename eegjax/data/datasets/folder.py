"""A folder of the user's own files as a source."""

import os
import re
from collections import defaultdict
from functools import partial
from pathlib import Path

from eegjax.data.datasets.patterns import match_name
from eegjax.data.formats.readers import FORMATS, TABLES, ending, read_file, stem
from eegjax.data.names import natural, ordered, select
from eegjax.data.recording import Entry, Request, Source
from eegjax.data.settings import DEFAULT_PATTERN, DataSettings
from eegjax.errors import UserError
from eegjax.wording import listing

COMPETITION_SESSIONS = "B{subject:2}{session:2}{split}.*"
# Tried in turn if the default pattern fits no file.
WELL_KNOWN = (
    COMPETITION_SESSIONS,
    "A{subject:2}{split}.*",
    "B{subject:2}{split}.*",
    "S{subject:3}R{run:2}.edf",
    "{split}/{subject}.*",
    "{subject}/{split}.*",
    "{subject}.*",
    "{subject}/{run}.*",
)
COMPANIONS = (".eeg", ".vmrk", ".fdt", ".dat", ".json")


def data_path(data: DataSettings) -> Path:
    if data.path is None:
        raise UserError("data.path is not set. Give the folder of your recordings, as in --config.data.path=FOLDER.")
    path = Path(data.path).expanduser()
    if not path.exists():
        raise UserError(f"data.path is '{data.path}', but {path.absolute()} does not exist. Give the data's folder.")
    return path.absolute()


def walk(folder: Path) -> list[Path]:
    """The files below a folder, in natural order, without hidden ones."""
    found, visited = [], set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        if (real := os.path.realpath(parent)) in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        found += [Path(parent, name) for name in names if not name.startswith(".")]
    return sorted(found, key=lambda path: natural(path.as_posix()))


def folder_source(data: DataSettings) -> Source:
    path = data_path(data)
    pattern, tagged, strays = find_files(path, data.pattern)
    notes = []
    if pattern not in (data.pattern, "BIDS") and path.is_dir():
        notes.append(f"No file name fits data.pattern '{data.pattern}', so names were read as '{pattern}'.")
    if strays:
        notes.append(f"Passed over {len(strays)} other files: {listing(strays)}.")
    entries = [
        Entry(
            str(file), partial(read_file, file, Request(data)), size=file.stat().st_size if file.exists() else 1, **tags
        )
        for file, tags in tagged.items()
    ]
    if pattern == COMPETITION_SESSIONS:
        _require_same_sessions(entries, data)
    beside = [file for file in path.parent.iterdir() if file.name.startswith(stem(path))] if path.is_file() else []
    return Source(entries, (path, *beside), tuple(notes))


def find_files(path: Path, pattern: str) -> tuple[str, dict[Path, dict[str, str]], list[Path]]:
    """The pattern that was used, the tags of each recording, and the stray files."""
    folder, files = (path.parent, [path]) if path.is_file() else (path, walk(path))
    if pattern == DEFAULT_PATTERN and (path / "dataset_description.json").exists() and (tagged := _bids(path, files)):
        return "BIDS", tagged, []
    recordings = files if path.is_file() else _recordings(files)
    for candidate in (pattern, *WELL_KNOWN) if pattern == DEFAULT_PATTERN else (pattern,):
        tagged = {file: tags for file in recordings if (tags := match_name(candidate, file.relative_to(folder)))}
        if candidate != pattern and candidate[0] in "ABS":
            tagged = {file: tags for file, tags in tagged.items() if tags["subject"].isdecimal()}
        if candidate != pattern and any(ending(file) not in TABLES for file in tagged):
            tagged = {file: tags for file, tags in tagged.items() if ending(file) not in TABLES}
        if tagged:
            break
    else:
        held = listing(file.relative_to(folder) for file in files) or "no files"
        raise UserError(
            f"No recording in {path} fits data.pattern '{pattern}'. It holds: {held}. "
            f"Set data.pattern to how your files are named; eegjax reads {', '.join(FORMATS)}."
        )
    _refuse_twins(list(tagged))
    stems = {stem(file).casefold() for file in tagged}
    strays = [file.relative_to(folder) for file in files if file not in tagged and not _accompanies(file, stems)]
    return candidate, tagged, strays


def _bids(root: Path, files: list[Path]) -> dict[Path, dict[str, str]]:
    """A session, task, acquisition or run whose label says "train" or "test" gives the part."""
    from mne_bids import get_entities_from_fname

    tagged = {}
    for file in files:
        inside = file.relative_to(root).parts[0].startswith("sub-")
        if inside and stem(file).endswith("_eeg") and ending(file) not in ("", *TABLES):
            entities = get_entities_from_fname(file.name, on_error="ignore")
            labels = [entities[key] or "" for key in ("session", "task", "acquisition", "run")]
            part = next(
                (part for part in ("train", "test") if re.search(rf"{part}(ing)?\d*\b", " ".join(labels), re.I)), ""
            )
            run = "-".join(filter(None, labels[1:]))
            tagged[file] = {"subject": entities["subject"], "session": labels[0], "run": run, "part": part}
    return tagged


def _recordings(files: list[Path]) -> list[Path]:
    """Leaves out other formats, texts for people, and the event tables and label files of recordings."""
    signals = {file.with_name(stem(file)) for file in files if ending(file) not in ("", *TABLES)}
    gdf = {stem(file).casefold() for file in files if ending(file) == ".gdf"}
    prose = re.compile(r"(readme|licen[cs]e|notes?|changes|participants|requirements|(.*[-_.])?events)$", re.IGNORECASE)
    return [
        file
        for file in files
        if ending(file)
        and not (ending(file) in TABLES and (file.with_name(stem(file)) in signals or prose.match(stem(file))))
        and not (ending(file) == ".mat" and stem(file).casefold() in gdf)
    ]


def _accompanies(file: Path, stems: set[str]) -> bool:
    name, suffix = file.stem.casefold(), file.suffix.lower()
    if suffix in TABLES and re.sub(r"[-_.]events$", "", name) in stems - {name}:
        return True
    return name in stems and suffix in (*COMPANIONS, ".mat")


def _refuse_twins(files: list[Path]) -> None:
    seen: dict[Path, Path] = {}
    for file in files:
        if (twin := seen.setdefault(file.with_name(stem(file)), file)) != file:
            raise UserError(
                f"{twin} and {file.name} may hold the same trials. "
                f"Let data.pattern end in {ending(twin)} or in {ending(file)}."
            )


def _require_same_sessions(entries: list[Entry], data: DataSettings) -> None:
    sessions = defaultdict(set)
    for entry in entries:
        if data.part == "all" or entry.part == "train":
            sessions[entry.subject].add(entry.session)
    for subject in select("data.subjects", data.subjects, sessions) if data.sessions is None else ():
        if missing := ordered(set().union(*sessions.values()) - sessions[subject]):
            raise UserError(
                f"Subject {subject} in {data.path} lacks session {listing(missing)}, which others have. "
                "Add the file, or choose data.sessions or data.subjects."
            )
