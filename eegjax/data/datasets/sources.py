"""From `data.name` to the entries to read."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

from eegjax.data.datasets.downloads import moabb_source
from eegjax.data.datasets.folder import folder_source
from eegjax.data.datasets.public import PUBLIC, public_source, seed_source
from eegjax.data.datasets.simulated import simulated_source
from eegjax.data.names import select
from eegjax.data.recording import Entry, Source
from eegjax.data.settings import DataSettings
from eegjax.data.trials import Origin
from eegjax.errors import UserError

_HGD_MOTOR = """FC5 FC1 FC2 FC6 C3 C4 CP5 CP1 CP2 CP6 FC3 FCz FC4 C5 C1 C2 C6 CP3 CPz CP4 FFC5h FFC3h FFC4h FFC6h
FCC5h FCC3h FCC4h FCC6h CCP5h CCP3h CCP4h CCP6h CPP5h CPP3h CPP4h CPP6h FFC1h FFC2h FCC1h FCC2h CCP1h CCP2h
CPP1h CPP2h"""
HGD_CHANNELS = tuple(_HGD_MOTOR.split())

#: What a data set uses for the keys that are None.
DEFAULTS: dict[str, dict[str, Any]] = {
    "physionet": {"events": ("left_hand", "right_hand"), "window": (0, 3)},
    "hgd": {
        "events": ("feet", "left_hand", "rest", "right_hand"),
        "window": (0, 4),
        "channels": HGD_CHANNELS,
        "reject": 800.0,
    },
    "seed": {"window": (0, 1)},
    "simulated": {"window": (0, 3)},
}


def with_defaults(data: DataSettings) -> DataSettings:
    unset = {key: value for key, value in DEFAULTS.get(data.name, {}).items() if getattr(data, key) is None}
    data = replace(data, **unset) if unset else data
    if data.name == "seed" and data.stride is None and data.window:
        return replace(data, stride=data.window[1] - data.window[0])
    return data


def open_source(data: DataSettings) -> Source:
    openers = {"simulated": simulated_source, "files": folder_source, "seed": seed_source}
    source = (public_source if data.name in PUBLIC else openers.get(data.name, moabb_source))(data)
    return replace(source, entries=_chosen(source.entries, data))


def window_start(data: DataSettings, origin: Origin) -> float:
    """Seconds from the cue to the first sample of a trial that was cut from such a file."""
    return (with_defaults(data).window or (origin.start,))[0]


def _chosen(entries: list[Entry], data: DataSettings) -> list[Entry]:
    """Leaves out what need not be opened. Tags that only a file's content gives are checked after reading."""
    if len(entries) > 1:
        subjects = select("data.subjects", data.subjects, [entry.subject for entry in entries])
        by_subject = _by_subject(entries)
        entries = [entry for subject in subjects for entry in by_subject[subject]]
    if data.part == "train":
        entries = [entry for entry in entries if entry.part != "test"]
    if data.sessions and all(entry.session for entry in entries):
        kept = []
        for subject, own in _by_subject(entries).items():
            sessions = select("data.sessions", data.sessions, [entry.session for entry in own], f"subject {subject}")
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
