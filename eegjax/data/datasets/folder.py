"""Finds the recordings in a folder of the user's own files, and reads their tags from their names."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from eegjax.data.datasets.listing import recordings_among, walk
from eegjax.data.datasets.naming import bids_tags, guess_pattern, without_tables
from eegjax.data.datasets.patterns import has_label, match_name, unread_parts
from eegjax.data.datasets.sessions import Tagged, kept_apart
from eegjax.data.events.classes import is_wanted, label_texts
from eegjax.data.formats.companions import companions
from eegjax.data.formats.readers import FOLDERS, FORMATS, TABLES, ending, read_file, stem
from eegjax.data.names import natural, ordered, select
from eegjax.data.participants import Participants, read_participants, table_path
from eegjax.data.recording import Entry, Recording, Request, Source
from eegjax.data.settings import DEFAULT_PATTERN, DataSettings
from eegjax.errors import UserError
from eegjax.notes import Kind, Note
from eegjax.wording import listing

COMPETITION_SESSIONS = "B{subject:2}{session:2}{split}.*"
PUBLIC_NAMES = (COMPETITION_SESSIONS, "A{subject:2}{split}.*", "B{subject:2}{split}.*", "S{subject:3}R{run:2}.edf")
# These patterns are tried in turn if the default one fits no file.
WELL_KNOWN = (
    *PUBLIC_NAMES,
    "{split}/{subject}.*",
    "{subject}/{split}.*",
    "{split}.*",
    "{subject}.*",
    "{subject}/{run}.*",
)
BIDS = "BIDS"


def data_path(data: DataSettings) -> Path:
    """Returns data.path as an absolute path, and refuses one that is unset or does not exist."""
    if data.path is None:
        raise UserError("data.path is not set. Give the folder of your recordings, as in --config.data.path=FOLDER.")
    path = Path(data.path).expanduser()
    if not path.exists():
        raise UserError(f"data.path is '{data.path}', but {path.absolute()} does not exist. Give the data's folder.")
    return path.absolute()


def folder_source(data: DataSettings, labelled: bool = True) -> Source:
    """Returns an entry for each recording in data.path. If `labelled` is False, files may lack their labels."""
    path, request = data_path(data), Request(data, labelled)
    table = table_path(data)
    found = find_files(path, data.pattern, table)
    notes = list(found.notes)
    if found.strays:
        sentence = f"Passed over {len(found.strays)} other files: {listing(found.strays)}."
        notes.append(Note(Kind.SKIPPED_FILES, sentence, n=len(found.strays)))
    named = {file: tags["label"] for file, tags in found.tags.items() if "label" in tags}
    people, advice = _labelling_table(table, data)
    if people:
        subjects = ordered(tags["subject"] for tags in found.tags.values())
        classes, unmatched = people.labels(str(people.column(data.label_key)), subjects)
        named = {file: classes[tags["subject"]] for file, tags in found.tags.items() if tags["subject"] in classes}
        request, notes = Request(replace(data, label_key=None), labelled), notes + unmatched
    labels = dict(zip(named, label_texts(named.values()), strict=True))
    held = set(labels.values())
    chosen = {label for label in held if is_wanted(label, data)}
    if labels and not chosen and data.classes:
        raise UserError(f"data.classes needs data.events to choose among the classes {listing(ordered(held))}.")
    entries = [
        Entry(
            str(file),
            partial(_read, file, replace(request, label=labels.get(file)), advice),
            size=file.stat().st_size if file.exists() else 1,
            **tags | {"label": labels.get(file, "")},
        )
        for file, tags in found.tags.items()
        if not labels or labels.get(file) in (chosen or held)
    ]
    if found.pattern == COMPETITION_SESSIONS:
        _require_same_sessions(entries, data)
    watched = (path, table) if table else (path,)
    cues = bool(labels) and not chosen
    return Source(entries, watched, tuple(notes), events_are_cues=cues, labelled_by_table=bool(people))


def _labelling_table(table: Path | None, data: DataSettings) -> tuple[Participants | None, str]:
    """Returns the table if data.label_key names one of its columns, and else advice for a file without labels."""
    if not table:
        return None, ""
    try:
        people = read_participants(table)
    except UserError as error:
        if data.participants:
            raise
        return None, f" The table of participants cannot give labels: {error}"  # A task needs no such table.
    if people.column(data.label_key):
        return people, ""
    return None, f" For one label per person, data.label_key names a column of {table.name}: {listing(people.columns)}."


def _read(file: Path, request: Request, advice: str) -> Iterator[Recording]:
    try:
        yield from read_file(file, request)
    except UserError as error:
        raise UserError(f"{error}{advice}") from error.__cause__


@dataclass(frozen=True)
class Found:
    """Holds what `find_files` has found in a folder."""

    #: The pattern that was used, or BIDS.
    pattern: str
    #: The subject, session, run, part and label that each recording's name gives.
    tags: dict[Path, dict[str, str]]
    strays: list[Path]
    notes: tuple[Note, ...]


def find_files(path: Path, pattern: str, table: Path | None = None) -> Found:
    """Finds the recordings whose names fit the pattern. If that is the default one, usual names are tried too.

    The `table` of participants is no recording.
    """
    single = path.is_file() or ending(path) in FOLDERS
    folder, files = (path.parent, [path]) if single else (path, _walk(path, table))
    request = Request(DataSettings())
    recordings, shown = (files, {}) if single else recordings_among(files, request)
    names = {shown.get(file, file).relative_to(folder): file for file in recordings}
    used, tagged, notes = pattern, _matching(pattern, names), list[Note]()
    if pattern != DEFAULT_PATTERN:  # it may spell out what the shorter names leave away
        spelt = {
            file.relative_to(folder): file for file, name in shown.items() if name.relative_to(folder) not in tagged
        }
        names, tagged = names | spelt, tagged | _matching(pattern, spelt)
    elif (path / "dataset_description.json").exists() and (in_bids := bids_tags(list(filter(_in_bids, names)))):
        return Found(BIDS, {names[name]: tags for name, tags in _apart(BIDS, in_bids).items()}, [], ())
    else:
        used, tagged, notes = _by_usual_names(list(names), tagged, not single)
    if not tagged:
        held = listing(file.relative_to(folder) for file in files) or "no files"
        guess = guess_pattern(list(names), has_label(pattern))
        raise UserError(
            f"No recording in {path} fits data.pattern '{pattern}'. It holds: {held}. Set data.pattern to how your "
            f"files are named{f', perhaps {guess!r}' if guess else ''}; eegjax reads {', '.join(FORMATS)}."
        )
    tagged = _apart(used, tagged)
    tags = {names[name]: tagged[name] for name in sorted(tagged, key=lambda name: natural(names[name].as_posix()))}
    _refuse_duplicates(list(tags))
    others = [file for file in files if file not in tags]
    belonging = {other for file in tags for other in companions(file, request)} if others else set()
    return Found(used, tags, [file.relative_to(folder) for file in others if file not in belonging], tuple(notes))


def _walk(folder: Path, table: Path | None) -> list[Path]:
    return [
        file for file in walk(folder) if not (table and file.name == table.name and file.resolve() == table.resolve())
    ]


def recording_names(folder: Path, table: Path | None = None) -> list[Path]:
    """Returns the paths below a folder that a pattern has to fit."""
    recordings, shown = recordings_among(_walk(folder, table), Request(DataSettings()))
    return [shown.get(file, file).relative_to(folder) for file in recordings]


def _matching(pattern: str, names: Iterable[Path]) -> Tagged:
    """Returns the tags of each name that fits the pattern."""
    return {name: tags for name in names if (tags := match_name(pattern, name))}


def _apart(pattern: str, tagged: Tagged) -> Tagged:
    unread = {name: list(name.parts) if pattern == BIDS else unread_parts(pattern, name) for name in tagged}
    return kept_apart(tagged, unread)


def _by_usual_names(names: list[Path], tagged: Tagged, in_folder: bool) -> tuple[str, Tagged, list[Note]]:
    """Returns the pattern that reads these names best, their tags, and a note if that is a guess.

    `tagged` holds the tags of the names that fit the default pattern.
    """
    used = DEFAULT_PATTERN
    if not tagged:
        for used in WELL_KNOWN:
            tagged = _matching(used, names)
            if used in PUBLIC_NAMES:
                tagged = {name: tags for name, tags in tagged.items() if tags["subject"].isdecimal()}
            elif (lettered := _matching(used.replace("{split}", "{run:1}"), names)).keys() - tagged.keys():
                # Beside other letters, T and E are subjects or runs, and not the training and the evaluation part.
                tagged = {name: tags for name, tags in tagged.items() if name not in lettered}
            if tagged := {name: tagged[name] for name in without_tables(list(tagged))}:
                break
    if not in_folder or (tagged and used in PUBLIC_NAMES):
        return used, tagged, []
    in_bids = bids_tags(without_tables(names))
    if in_bids.keys() >= tagged.keys() and _tells_more(in_bids, tagged):
        # Subjects keep their plain names where those were right.
        plain = in_bids.keys() == tagged.keys() and not _splits_people(tagged, in_bids)
        for name, tags in tagged.items():
            in_bids[name]["part"] = tags["part"] or in_bids[name]["part"]
            if plain:
                in_bids[name]["subject"] = tags["subject"]
        sentence = "Subjects, sessions and runs were read from BIDS-like names."
        return BIDS, in_bids, [Note(Kind.GUESSED_PATTERN, sentence, pattern=BIDS)]
    guess = guess_pattern(names, by_keyword=bool(tagged))
    guessed = _matching(guess, names) if guess else {}
    if guess and (not tagged or _splits_people(tagged, guessed)):
        if tagged and used not in WELL_KNOWN[-2:]:
            sentence = f"Some of these subjects look like one person. data.pattern '{guess}' would join them."
            return used, tagged, [Note(Kind.GUESSED_PATTERN, sentence, pattern=guess)]
        used, tagged = guess, guessed
    if used == DEFAULT_PATTERN:
        return used, tagged, []
    sentence = f"No file name fits data.pattern '{DEFAULT_PATTERN}', so names were read as '{used}'."
    return used, tagged, [Note(Kind.GUESSED_PATTERN, sentence, pattern=used)]


def _splits_people(tagged: Tagged, better: Tagged) -> bool:
    """Tells whether `tagged` makes several subjects of files that are one subject in `better`."""
    pairs = {(better[name]["subject"], tags["subject"]) for name, tags in tagged.items() if name in better}
    return len(pairs) > len(dict(pairs))


def _tells_more(better: Tagged, tagged: Tagged) -> bool:
    """Tells whether `better` reads more files than `tagged`, joins some of its subjects, or finds several sessions."""
    sessions = {(tags["subject"], tags["session"]) for tags in better.values()}
    return len(better) > len(tagged) or _splits_people(tagged, better) or len(sessions) > len(dict(sessions))


def _in_bids(name: Path) -> bool:
    return name.parts[0].startswith("sub-") and stem(name).endswith("_eeg") and ending(name) not in TABLES


def _refuse_duplicates(files: list[Path]) -> None:
    """Refuses two files that differ only in their ending, as they may hold the same trials."""
    seen: dict[Path, Path] = {}
    for file in files:
        if (twin := seen.setdefault(file.with_name(stem(file)), file)) != file:
            raise UserError(
                f"{twin} and {file.name} may hold the same trials. "
                f"Let data.pattern end in {ending(twin)} or in {ending(file)}."
            )


def _require_same_sessions(entries: list[Entry], data: DataSettings) -> None:
    """Refuses a subject who lacks a session that others have, unless data.sessions chooses them."""
    if data.sessions is not None:
        return
    sessions = defaultdict(set)
    for entry in entries:
        if data.part == "all" or entry.part == "train":
            sessions[entry.subject].add(entry.session)
    for subject in select("data.subjects", data.subjects, sessions):
        if missing := ordered(set().union(*sessions.values()) - sessions[subject]):
            raise UserError(
                f"Subject {subject} in {data.path} lacks session {listing(missing)}, which others have. "
                "Add the file, or choose data.sessions or data.subjects."
            )
