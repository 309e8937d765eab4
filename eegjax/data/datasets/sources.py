"""Opens the source that `data.name` names, and chooses the entries to read."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from eegjax.data.datasets.folder import folder_source
from eegjax.data.datasets.moabb_classes import moabb_source
from eegjax.data.datasets.public import PUBLIC, public_source, seed_source
from eegjax.data.datasets.sessions import select_sessions
from eegjax.data.datasets.simulated import simulated_source
from eegjax.data.names import ordered, select
from eegjax.data.recording import Entry, Source, blaming
from eegjax.data.settings import DataSettings
from eegjax.data.trials import Origin
from eegjax.errors import UserError

_HGD_MOTOR = """FC5 FC1 FC2 FC6 C3 C4 CP5 CP1 CP2 CP6 FC3 FCz FC4 C5 C1 C2 C6 CP3 CPz CP4 FFC5h FFC3h FFC4h FFC6h
FCC5h FCC3h FCC4h FCC6h CCP5h CCP3h CCP4h CCP6h CPP5h CPP3h CPP4h CPP6h FFC1h FFC2h FCC1h FCC2h CCP1h CCP2h
CPP1h CPP2h"""
HGD_CHANNELS = tuple(_HGD_MOTOR.split())
#: If no file's name gives a wanted subject, this many files are searched for it before that is an error.
_LOOKED_INTO = 8

#: A data set uses these values for the keys that are None.
DEFAULTS: dict[str, dict[str, Any]] = {
    "physionet": {"events": ("left_hand", "right_hand"), "window": (0, 3)},
    "hgd": {
        "events": ("feet", "left_hand", "rest", "right_hand"),
        "window": (0, 4),
        "channels": HGD_CHANNELS,
        "reject": 800.0,
        "reject_on": "recorded",
    },
    "seed": {"window": (0, 1)},
    "simulated": {"window": (0, 3)},
}


def with_defaults(data: DataSettings) -> DataSettings:
    """Returns the settings with the data set's own values for the keys that are None."""
    unset = {key: value for key, value in DEFAULTS.get(data.name, {}).items() if getattr(data, key) is None}
    data = replace(data, **unset) if unset else data
    if data.name == "seed" and data.stride is None and data.window:
        return replace(data, stride=data.window[1] - data.window[0])
    return data


def open_source(data: DataSettings, labelled: bool = True) -> Source:
    """Returns the source with only the entries that need to be read.

    Tags that only a file's content gives are checked after reading.
    """
    openers: dict[str, Callable[[DataSettings], Source]]
    openers = {"simulated": simulated_source, "files": partial(folder_source, labelled=labelled), "seed": seed_source}
    source = (public_source if data.name in PUBLIC else openers.get(data.name, moabb_source))(data)
    chosen = _of_subjects(source.entries, data)
    subjects = {entry.subject for entry in chosen}
    others = [e for e in source.entries if e.subject not in subjects and (data.part == "all" or e.part != "test")]
    return replace(source, entries=_of_sessions(chosen, data), other_subjects=tuple(others))


def window_start(data: DataSettings, origin: Origin) -> float:
    """Returns the seconds from the cue to the first sample of a trial that was cut from such a file."""
    return (with_defaults(data).window or (origin.start,))[0]


def _of_subjects(entries: list[Entry], data: DataSettings) -> list[Entry]:
    """Returns the entries of the chosen subjects, or all if the files' content has to name the subjects."""
    if len(entries) == 1:
        return entries
    by_subject = _by_subject(entries)
    try:
        subjects = select("data.subjects", data.subjects, by_subject)
    except UserError:
        unsealed = [entry for entry in entries if data.part == "all" or entry.part != "test"]
        if data.name != "files" or not any(map(_names_subjects, unsealed[:_LOOKED_INTO])):
            raise
        subjects = ordered(by_subject)
    return [entry for subject in subjects for entry in by_subject[subject]]


def _names_subjects(entry: Entry) -> bool:
    with suppress(UserError), blaming(entry.name):
        return any(recording.names_subjects for recording in entry.read())
    return False


def _of_sessions(entries: list[Entry], data: DataSettings) -> list[Entry]:
    """Returns the entries of the chosen part and sessions."""
    if data.part == "train":
        entries = [entry for entry in entries if entry.part != "test"]
    if data.sessions and all(entry.session for entry in entries):
        kept = []
        for subject, own in _by_subject(entries).items():
            held = [entry.session for entry in own]
            sessions = select_sessions("data.sessions", data.sessions, held, f"subject {subject}")
            kept += [entry for entry in own if entry.session in sessions]
        entries = kept
    if not entries:
        raise UserError("data.part is 'train', but only test files are chosen. Set data.part=all.")
    return entries


def _by_subject(entries: list[Entry]) -> dict[str, list[Entry]]:
    found = defaultdict(list)
    for entry in entries:
        found[entry.subject].append(entry)
    return found
