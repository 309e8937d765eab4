"""Defines the config keys `data.*`, which `test_data.*` repeats."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from eegjax.errors import UserError
from eegjax.values import coerce_fields, require_distinct, require_positive

SOURCES = ("simulated", "files", "bcic2a", "bcic2b", "physionet", "hgd", "openbmi", "seed")
#: The `data.name` of trials that were made from arrays or Epochs.
ARRAYS = "arrays"
#: Under cross_dataset, this precedes the names of the subjects of `data`, which those of `test_data` may share.
TRAINING_SET = "train:"
DEFAULT_PATTERN = "{subject}_{split}.*"
#: As data.channels, this asks for the channels that all recordings have.
COMMON = ("common",)
AXES: tuple[str, ...] = ("trial", "channel", "time")
TAGS = ("subject", "session", "run", "part", "clip")
MICROVOLTS = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}


@dataclass(frozen=True)
class DataSettings:
    #: simulated, files, bcic2a, bcic2b, physionet, hgd, openbmi, seed, or the name of a MOABB class.
    name: str = "files"
    #: The folder of the recordings, or one file. Public data sets default to MNE's data folder.
    path: str | None = None
    #: The subjects to load; None loads all.
    subjects: tuple[str, ...] | None = None
    #: The sessions to load; None loads all.
    sessions: tuple[str, ...] | None = None
    #: "train" leaves the test files unopened, to choose a recipe without them.
    part: Literal["all", "train"] = "all"
    #: How the names of own files give {subject}, {session}, {run}, {split}, and {label} or {group}.
    pattern: str = DEFAULT_PATTERN
    #: One event name or code per class; a nested tuple joins several into one class.
    events: tuple[str | tuple[str, ...], ...] | None = None
    #: A name for each entry of data.events; None names the classes after their events.
    classes: tuple[str, ...] | None = None
    #: (start, stop) in seconds from the cue, stop excluded; None takes the source's own, or whole epochs.
    window: tuple[float, float] | None = None
    #: The events that end a trial; no window reaches past the first one after its cue.
    end_events: tuple[str, ...] | None = None
    #: Repeats the window every so many seconds until its trial or clip ends.
    stride: float | None = None
    #: The sampling rate in Hz of files that store none.
    sfreq: float | None = None
    #: The channels to use, or the names of all channels of files that store none; None takes the EEG, and
    #: ("common",) the EEG channels that all recordings have.
    channels: tuple[str, ...] | None = None
    #: The unit of the numbers in the files, or microvolts per count; None trusts the header, else takes uV.
    unit: Literal["V", "mV", "uV", "nV"] | float | None = None
    #: The order of trial, channel and time in arrays; None infers it.
    axes: tuple[str, ...] | None = None
    #: The variable or XDF stream that holds the signals; None finds it.
    signal_key: str | None = None
    #: The variable, column, stim channel, XDF stream, metadata column or event field with the labels; None finds it.
    #: It may also name a column of data.participants.
    label_key: str | None = None
    #: A table with a row for each person; None takes any participants.tsv or participants.csv in data.path.
    participants: str | None = None
    #: Drops trials whose signal reaches so many microvolts; 0 keeps all; None is 800 for hgd, else 0.
    reject: float | None = None
    #: The signal that data.reject judges; None is "recorded" for hgd, and else "filtered", without each window's mean.
    reject_on: Literal["filtered", "recorded"] | None = None
    #: Agrees to the licence of a MOABB data set that asks for this before its download, such as Shin2017A.
    accept_licence: bool = False

    def __post_init__(self) -> None:
        coerce_fields(self, "data")
        object.__setattr__(self, "path", self.path or None)
        object.__setattr__(self, "participants", self.participants or None)
        for key in ("subjects", "sessions", "classes", "end_events", "channels"):
            require_distinct(f"data.{key}", getattr(self, key))
        if self.events is not None:
            groups = [(group,) if isinstance(group, str) else group for group in self.events]
            for names in (*groups, sum(groups, ())):
                require_distinct("data.events", names)
            object.__setattr__(self, "events", tuple(group[0] if len(group) == 1 else group for group in groups))
        if self.classes is not None and len(self.classes) != len(self.events or ()):
            raise UserError("data.classes names the entries of data.events. Set both, with as many entries each.")
        if self.window is not None and self.window[0] >= self.window[1]:
            raise UserError(f"data.window is {self.window}. Give (start, stop) in seconds, such as (0.5, 3.5).")
        require_positive("data.stride", self.stride)
        require_positive("data.sfreq", self.sfreq)
        require_positive("data.reject", self.reject or None)
        require_positive("data.unit", None if isinstance(self.unit, str) else self.unit)
        if self.axes is not None and sorted(self.axes) != sorted(AXES):
            raise UserError(f"data.axes is {self.axes}. Give trial, channel and time in the order of your arrays.")

    def with_absolute_path(self) -> "DataSettings":
        path, table = (each and str(Path(each).expanduser().absolute()) for each in (self.path, self.participants))
        return replace(self, path=path, participants=table)

    def microvolts(self, header: float = 1.0) -> float:
        """Returns the microvolts per stored number: what data.unit says, or else what the file's `header` says."""
        if self.unit is None:
            return header
        return MICROVOLTS[self.unit] if isinstance(self.unit, str) else self.unit


def for_test_data(text: str) -> str:
    """Turns a message about the keys of `data` into one about those of `test_data`."""
    return re.sub(rf"(?<![\w/\\])data\.(?=({'|'.join(DataSettings.__annotations__)})\b)", "test_data.", text)


@contextmanager
def about_test_data() -> Iterator[None]:
    """Makes any `UserError` within it name the keys of `test_data` instead of those of `data`."""
    try:
        yield
    except UserError as error:
        raise UserError(for_test_data(str(error))) from None
