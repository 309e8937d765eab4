"""Defines what sources and the readers of files hand on to the cutting of trials."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int, Real

from eegjax.data.channels import numbered
from eegjax.data.settings import AXES, DataSettings
from eegjax.errors import UserError, read_failure, unreadable
from eegjax.notes import Kind, Note
from eegjax.preprocess.cleaning import Components
from eegjax.wording import series

#: These keys of `data` say where in a file to look.
LAYOUT_KEYS = ("axes", "signal_key", "label_key")
#: These keys of `data` say how to read a file's content.
CONTENT_KEYS = ("sfreq", "unit", *LAYOUT_KEYS)


@dataclass(frozen=True, eq=False)
class Events:
    """Holds the labels and times of a recording's events, or the labels of its epochs."""

    #: There is one label for each event or epoch.
    labels: tuple[str, ...]
    #: Onsets and durations are in samples. Epochs have none.
    onsets: Real[np.ndarray, " event"] = field(default_factory=lambda: np.empty(0))
    durations: Real[np.ndarray, " event"] | None = None
    #: Some labels have a second name, which is usually their code.
    aliases: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    #: The gaps and bad stretches that were annotated among the events, as a `Recording` holds them.
    gaps: tuple[tuple[int, int], ...] = ()
    bad: tuple[tuple[int, int], ...] = ()

    def only(self, keep: Sequence[bool]) -> "Events":
        """Returns those events of a continuous recording that `keep` marks."""
        rows = np.flatnonzero(keep)
        durations = None if self.durations is None else self.durations[rows]
        return replace(self, labels=tuple(self.labels[i] for i in rows), onsets=self.onsets[rows], durations=durations)


@dataclass(frozen=True)
class Markers:
    """Markers are one place where a file may keep its events, such as a column, a stim channel or a stream."""

    #: The name by which data.label_key chooses these markers.
    name: str
    read: Callable[[], Events]
    #: Where two places disagree, the higher rank wins. One without a rank is read only if data.label_key names it.
    rank: int | None = None
    other_names: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Recording:
    """A recording is a continuous signal with its events, or a set of epochs with their labels."""

    #: The signal times `gain` is in microvolts.
    signal: Real[np.ndarray, "*epoch channel time"]
    #: The rate in Hz, or None if the file stores none.
    sfreq: float | None
    #: The channels' names, or None if the file stores none.
    channels: tuple[str, ...] | None
    #: There is one label for each event or epoch. It is "" for a trial whose class is unknown.
    labels: tuple[str, ...]
    #: Microvolts per number, for all channels or for each.
    gain: float | Float[np.ndarray, "*#each_channel"] = 1.0
    #: What the reader has multiplied the stored numbers by, for all channels or for each.
    scale: float | Float[np.ndarray, "*#each_channel"] = 1.0
    #: The onsets and durations of the events are in samples.
    onsets: Real[np.ndarray, " event"] = field(default_factory=lambda: np.empty(0))
    durations: Real[np.ndarray, " event"] | None = None
    #: Seconds from the cue to the first sample of an epoch, or to the onset of an event.
    start: float = 0.0
    #: What the time axis of a continuous file says at its first sample.
    first_time: float = 0.0
    #: The events that are classes, and the window, if the format says so.
    classes: tuple[str, ...] | None = None
    window: tuple[float, float] | None = None
    #: Some labels have a second name, which is usually their code.
    aliases: Mapping[str, str] = field(default_factory=dict)
    #: Channels that the file itself marks as something other than EEG.
    not_eeg: tuple[str, ...] = ()
    #: Those of them that it marks as EOG. `eye_channels` adds those that are named so.
    eog: tuple[str, ...] = ()
    #: Each gap is (start, stop) in samples. No filter or window crosses a gap, even an empty one.
    gaps: tuple[tuple[int, int], ...] = ()
    #: The gaps at which a few samples are lost, as opposed to pauses and seams.
    losses: tuple[int, ...] = ()
    #: Each stretch that is marked as bad is (start, stop) in samples. Windows that touch one are dropped.
    bad: tuple[tuple[int, int], ...] = ()
    #: The subject, session, run, part or clip, each as one text for all events or as one for each event.
    tags: Mapping[str, Any] = field(default_factory=dict)
    #: The order of the axes in the file.
    axes: tuple[str, ...] = AXES
    #: All places in the file that the labels could have come from.
    markers: tuple[Markers, ...] = ()
    notes: tuple[Note, ...] = ()
    #: Marks the channels that the file calls bad, for all epochs or for each.
    bad_channels: Bool[np.ndarray, "*_marked"] | bool = False
    #: Whether MNE has subtracted a baseline from its epochs.
    baseline_corrected: bool = False
    #: What MNE's pending projectors have removed from the signal as it was read.
    projection: Components | None = None
    #: The file and position of each epoch, as in `Trials`, for epochs that may be out of order.
    places: Int[np.ndarray, "_epoch 2"] | None = None

    @property
    def epoched(self) -> bool:
        return self.signal.ndim == 3

    @property
    def n_epochs(self) -> int:
        """Counts the epochs. A continuous recording is one."""
        return len(self.signal) if self.epoched else 1

    @property
    def channel_names(self) -> tuple[str, ...]:
        """Returns the channels' names, or ch1, ch2, ... if the file stores none."""
        return self.channels or numbered(self.signal.shape[-2])

    @property
    def names_subjects(self) -> bool:
        """Tells whether it holds the trials of several subjects, whom its file's name then cannot name."""
        return len(set(np.ravel(self.tags.get("subject", "")))) > 1

    def noted(self, *notes: Note) -> "Recording":
        """Returns the recording with these notes added."""
        return replace(self, notes=(*self.notes, *notes)) if notes else self


@dataclass(frozen=True)
class Request:
    """A request says how a file is to be read."""

    data: DataSettings
    #: Whether every trial must have a label.
    labelled: bool = True
    #: The order of the axes in the training files, which decides it for an array without labels.
    axes: tuple[str, ...] | None = None
    #: The class that the file's name gives: "" if it is unknown, and None if data.pattern has no {label}.
    label: str | None = None
    #: Whether MNE's pending projectors are applied.
    projectors: bool = True
    #: The files of each folder that has been looked at, by their names in lower case.
    listings: dict[Path, dict[str, Path]] = field(default_factory=dict)

    @property
    def needs_labels(self) -> bool:
        """Tells whether the file's content must give the labels."""
        return self.labelled and self.label is None

    def beside(self, path: Path, names: Iterable[str]) -> list[Path]:
        """Returns the files of these names, in any letter case, that lie in the folder of `path`."""
        if path.parent not in self.listings:
            self.listings[path.parent] = {file.name.casefold(): file for file in sorted(path.parent.iterdir())}
        return [
            file for name in dict.fromkeys(map(str.casefold, names)) if (file := self.listings[path.parent].get(name))
        ]


@dataclass(frozen=True)
class Entry:
    """An entry is a file, or whatever else is read in one go. Its recordings may fill in the tags that are empty."""

    name: str
    read: Callable[[], Iterable[Recording]]
    subject: str
    session: str = ""
    run: str = ""
    part: str = ""
    #: The bytes on disk, from which the size of all trials is estimated.
    size: int = 1
    #: The class of all its trials, if its name or the table of participants gives one.
    label: str = ""


@dataclass(frozen=True)
class Source:
    """A source lists the entries of a data set, before any of them is read."""

    entries: list[Entry]
    #: Files and folders whose change makes cached trials stale.
    watched: tuple[Path, ...] = ()
    notes: tuple[Note, ...] = ()
    #: The nominal rate, to which deviating subjects are resampled.
    sfreq: float | None = None
    #: The classes in their order, if the labels are the names of classes already.
    classes: tuple[str, ...] | None = None
    #: Whether data.events names only the cues, as the classes come from the files' names.
    events_are_cues: bool = False
    #: The entries that were left out because their names are those of subjects who were not asked for.
    other_subjects: tuple[Entry, ...] = ()
    #: Whether the table of participants gives the classes.
    labelled_by_table: bool = False


@contextmanager
def blaming(name: object) -> Iterator[None]:
    """Names the file in whatever goes wrong while it is read. Parsers fail in too many ways to list."""
    try:
        yield
    except UserError as error:
        raise UserError(f"{name}: {error}") from None
    except MemoryError:
        raise UserError(f"{name} does not fit in memory. Split the file, or use a larger machine.") from None
    except (PermissionError, FileNotFoundError) as error:
        raise UserError(f"{name} cannot be read: {error}. Put the file there and make it readable.") from error
    except Exception as error:
        if failure := read_failure(error):
            raise unreadable(name, failure) from error
        raise UserError(
            f"{name} is truncated, damaged or not what its ending says ({type(error).__name__}: {error}). "
            "Copy, export or download it again."
        ) from error


def without_use_for(keys: Iterable[str], data: DataSettings, recordings: Iterable[Recording]) -> Iterator[Recording]:
    """Notes which of these keys of `data` are set, though the recordings' format has no use for them."""
    idle = [f"data.{key}" for key in keys if getattr(data, key) is not None]
    notes = (Note(Kind.UNUSED_KEYS, f"This format has no use for {series(idle)}.", keys=idle),) if idle else ()
    return map(lambda recording: recording.noted(*notes), recordings)  # noqa: C417 - a loop would hold on to each while the next is read
