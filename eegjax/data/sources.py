"""From `data.name` to the entries to read."""

from dataclasses import replace

from eegjax.data.folder import folder_source
from eegjax.data.names import select
from eegjax.data.recording import Entry, Source
from eegjax.data.settings import DataSettings
from eegjax.data.simulated import simulated_source
from eegjax.errors import UserError

SOURCES = ("simulated", "files", "bcic2a", "bcic2b", "physionet", "hgd", "openbmi", "seed")


def with_defaults(data: DataSettings) -> DataSettings:
    return data


def open_source(data: DataSettings) -> Source:
    source = simulated_source(data) if data.name == "simulated" else folder_source(data)
    return replace(source, entries=_chosen(source.entries, data))


def _chosen(entries: list[Entry], data: DataSettings) -> list[Entry]:
    """Leaves out what need not be opened. Tags that only a file's content gives are checked after reading."""
    if len(entries) > 1:
        subjects = select("data.subjects", data.subjects, [entry.subject for entry in entries])
        entries = [entry for subject in subjects for entry in entries if entry.subject == subject]
    if data.part == "train":
        entries = [entry for entry in entries if entry.part != "test"]
    if data.sessions and all(entry.session for entry in entries):
        sessions = {
            subject: select(
                "data.sessions",
                data.sessions,
                [e.session for e in entries if e.subject == subject],
                f"subject {subject}",
            )
            for subject in dict.fromkeys(entry.subject for entry in entries)
        }
        entries = [entry for entry in entries if entry.session in sessions[entry.subject]]
    if not entries:
        raise UserError("data.part is 'train', but there are only test files. Set data.part=all.")
    return entries


def read_like_source(path, data, axes):
    from eegjax.data.readers import read_file

    return read_file(path, replace(data, axes=axes), labelled=False)
