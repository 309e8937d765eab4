"""Reads the files of a source one after another, and collects their windows as trials."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from eegjax.data.events.classes import census, label_key_advice
from eegjax.data.loading.builder import TrialsBuilder
from eegjax.data.names import natural
from eegjax.data.recording import Entry, Source, blaming
from eegjax.data.settings import DataSettings
from eegjax.data.trials import Trials
from eegjax.errors import UserError
from eegjax.memory import REDUCE_TRIALS, require_memory
from eegjax.notes import Kind, Note
from eegjax.preprocess.settings import PreprocessSettings

#: A `Watch` yields the entries that it is given, and may show how far their reading has come.
Watch = Callable[[list[Entry]], Iterable[Entry]]


def collect_trials(
    source: Source, data: DataSettings, preprocess: PreprocessSettings | None, watch: Watch = iter
) -> Trials:
    """Returns the trials of all files of the source. Only one recording is in memory at a time.

    A file's name usually gives its subject. If one file turns out to hold several subjects, any file may hold anyone,
    so all files are read and their content gives the subjects.
    """
    builder = TrialsBuilder(source, data, preprocess, subjects_in_content=False)
    if not _add_files(builder, data, watch):
        entries = sorted([*source.entries, *source.other_subjects], key=lambda entry: natural(entry.subject))
        builder = TrialsBuilder(replace(source, entries=entries), data, preprocess, subjects_in_content=True)
        _add_files(builder, data, watch)
    return builder.build()


def _add_files(builder: TrialsBuilder, data: DataSettings, watch: Watch) -> bool:
    """Adds the windows of every file. Stops and returns False if files were wrongly chosen or tagged by their names."""
    source, filled, empty = builder.source, set(), []
    bytes_read, total_bytes, checked_bytes = 0, sum(entry.size for entry in source.entries), 0
    for entry in watch(source.entries):
        before, events, dropped, advice = builder.n_bytes, Counter[str](), Counter[str](), ""
        with blaming(entry.name):
            for number, recording in enumerate(entry.read()):
                if recording.names_subjects and not builder.subjects_in_content:
                    if bytes_read or source.other_subjects:
                        return False
                    builder.subjects_in_content = True
                events.update(recording.labels)
                dropped += builder.add(entry, recording, number)
                advice = label_key_advice(recording) if builder.n_bytes == before and not dropped else ""
                del recording  # Else it would stay in memory while the next is read.
        if builder.n_bytes > before:
            filled.add((entry.subject, entry.session, entry.part))
        elif not (builder.subjects_in_content and data.subjects):
            empty.append((entry, _why_empty(data, events, dropped, advice)))
        bytes_read += entry.size
        if builder.n_bytes > 1.05 * checked_bytes:  # Asking the system takes longer than reading a small file.
            checked_bytes = builder.n_bytes
            # While they are joined, the trials exist twice.
            needed = 2 * checked_bytes * total_bytes / max(bytes_read, 1)
            require_memory(needed, "Loading the trials", REDUCE_TRIALS, checked_bytes)
    for entry, cause in empty:
        if (entry.subject, entry.session, entry.part) not in filled:
            raise UserError(f"{entry.name} gives no trials: {cause}")
        builder.add_note(Note(Kind.EMPTY_FILE, "Found no trials."), Path(entry.name).name)
    return True


def _why_empty(data: DataSettings, events: Counter[str], dropped: Counter[str], advice: str) -> str:
    """Explains why a file with these events and dropped windows gave no trials, and what the user can do."""
    if dropped:
        return f"they all {' or '.join(dropped)}. Check data.window, which counts in seconds."
    if not events and not advice and data.name == "files":
        return "it has no events. Put a table of them beside it, or {label} in data.pattern if it is one trial."
    if not events and advice:
        return f"it has no events.{advice}"
    chosen = ", or data.subjects and data.sessions" if data.subjects or data.sessions else ""
    return f"no event fits data.events {data.events}. It holds: {census(events)}. Change data.events{chosen}.{advice}"
