"""Defines `Trials`, the labelled windows of EEG that every source becomes, and ways to group them."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Float32, Int, Shaped, UInt64
from numpy.typing import ArrayLike

from eegjax.data import in_memory
from eegjax.data.names import ordered
from eegjax.data.settings import AXES, TAGS, DataSettings
from eegjax.errors import UserError
from eegjax.notes import Note, as_note
from eegjax.preprocess.cleaning import Components

#: These are for eegjax itself, and start blank where a caller's arrays or an older file do not fill them.
_ADDED: dict[str, Any] = {
    "cue_checksum": np.uint64(0),
    "file_number": np.int64(0),
    "position": np.int64(0),
    "trace": np.zeros(0, np.float32),
    "bad": np.zeros(0, bool),
    "deviation": np.zeros(0, np.float32),
    "peak": np.float64(0),
    "peak_channel": np.str_(""),
    "eog": np.zeros((0, 0), np.float32),
    **dict.fromkeys(("eyes", "muscle", "before_cue"), np.zeros(0, np.float32)),
}
PER_TRIAL = ("X", "y", *TAGS, "amplitude", "checksum", "origin", *_ADDED)


@dataclass(frozen=True)
class Origin:
    """An origin describes a file as it was before preprocessing."""

    sfreq: float
    #: All channels of the file, in its order.
    channels: tuple[str, ...]
    #: The channels that were used, in the order that the trials have.
    electrodes: tuple[str, ...]
    named: bool = True
    #: The length of its epochs; None for a continuous recording.
    n_samples: int | None = None
    #: Seconds from the cue to the first sample of its epochs.
    start: float = 0.0
    axes: tuple[str, ...] = AXES
    #: The electrodes that never varied, such as a reference recorded as zeros. A stream may then have them flat too.
    flat: tuple[str, ...] = ()
    #: Whether MNE had subtracted a baseline from its epochs.
    baseline_corrected: bool = False
    #: The EOG channels that preprocess.eog has taken, in the order that `Trials.eog` has.
    eog: tuple[str, ...] = ()
    #: What the file's pending projectors removed.
    projection: Components | None = None
    #: Whether the table of participants gave its class, so that data.label_key names nothing in the file.
    labelled_by_table: bool = False

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Origin":
        projection = values.get("projection") and Components.from_dict(values["projection"])
        return replace(cls(**tuples(values | {"projection": None})), projection=projection)


class Stamp(NamedTuple):
    """A stamp records the state of some files and folders at one time."""

    #: A hash of their sizes and times of change.
    state: str
    watched: tuple[str, ...]


class Snapshot(NamedTuple):
    """A snapshot holds hashes of trials as their files gave them, so that a later change to either shows."""

    #: The name of this file stands for all settings by which the trials were read.
    cache_file: Path
    stamp: Stamp
    #: The rate, the channels, the start and the shape of one trial.
    layout: tuple[Any, ...]
    #: Each trial's `Trials.checksum`, and a hash of its samples.
    checksums: UInt64[np.ndarray, " trial"]
    sample_hashes: Int[np.ndarray, " trial"]
    #: A hash of the classes, and of the order, labels and tags of all trials.
    label_hash: str


def tuples(values: dict[str, Any]) -> dict[str, Any]:
    """Undoes what JSON does to flat tuples."""
    return {key: tuple(value) if isinstance(value, list) else value for key, value in values.items()}


def _unset() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True, eq=False, repr=False)
class Trials:
    """Holds labelled windows of EEG, as `from_arrays`, `from_epochs` and `load_trials` give them.

    `X` is (trial, channel, time) in microvolts, at `sfreq` Hz, and `y` indexes `classes`. `subject`, `session`, `run`,
    `part` and `clip` hold a text for each trial. `notes` says what was noticed while reading.
    """

    X: Float32[np.ndarray, "trial channel time"]
    #: An index into `classes`; -1 is unlabelled.
    y: Int[np.ndarray, " trial"]
    sfreq: float
    channels: tuple[str, ...]
    classes: tuple[str, ...]
    subject: Shaped[np.ndarray, " trial"] = field(default_factory=_unset)
    session: Shaped[np.ndarray, " trial"] = field(default_factory=_unset)
    run: Shaped[np.ndarray, " trial"] = field(default_factory=_unset)
    #: The part is "train", "test", or "" if the trial belongs to neither.
    part: Shaped[np.ndarray, " trial"] = field(default_factory=_unset)
    #: The trial or clip that a window was cut from, unique within its subject; "" if unknown.
    clip: Shaped[np.ndarray, " trial"] = field(default_factory=_unset)
    #: The median deviation of the channels before preprocessing, in microvolts.
    amplitude: Float[np.ndarray, " trial"] = field(default_factory=_unset)
    #: Identifies the recorded numbers that the trial was made from.
    checksum: UInt64[np.ndarray, " trial"] = field(default_factory=_unset)
    #: An index into `origins`.
    origin: Int[np.ndarray, " trial"] = field(default_factory=_unset)
    origins: tuple[Origin, ...] = ()
    simulated: bool = False
    notes: tuple[Note, ...] = ()
    #: Seconds from the cue to the first sample.
    start: float = 0.0
    #: How these trials were read, as long as they are not preprocessed.
    source: DataSettings | None = None
    #: Channels that preprocessing leaves out, unless data.channels or preprocess.reference names them.
    not_eeg: tuple[str, ...] = ()
    #: This is like `checksum`, but equal for all windows of one cue or epoch.
    cue_checksum: UInt64[np.ndarray, " _trial"] = field(default_factory=_unset)
    #: This is equal for the trials of one file, among which `position` rises with the time of recording.
    file_number: Int[np.ndarray, " _trial"] = field(default_factory=_unset)
    position: Int[np.ndarray, " _trial"] = field(default_factory=_unset)
    #: One channel as it was recorded. Preprocessing can hide that two windows overlap, and this shows it.
    trace: Float32[np.ndarray, "_trial _recorded"] = field(default_factory=_unset)
    #: The electrodes that are marked as bad, and the deviation of each before the steps, in microvolts.
    bad: Bool[np.ndarray, "_trial _channel"] = field(default_factory=_unset)
    deviation: Float[np.ndarray, "_trial _channel"] = field(default_factory=_unset)
    #: Under data.reject, these are the largest amplitude that it judges, and the channel that has it.
    peak: Float[np.ndarray, " _trial"] = field(default_factory=_unset)
    peak_channel: Shaped[np.ndarray, " _trial"] = field(default_factory=_unset)
    #: The EOG beside `X`, for preprocess.eog. It has passed the same filters.
    eog: Float32[np.ndarray, "_trial _eog _time"] = field(default_factory=_unset)
    #: The controls decode these few numbers, which `loading/controls.py` takes from the unfiltered recording.
    eyes: Float32[np.ndarray, "_trial ..."] = field(default_factory=_unset)
    muscle: Float32[np.ndarray, "_trial ..."] = field(default_factory=_unset)
    before_cue: Float32[np.ndarray, "_trial ..."] = field(default_factory=_unset)
    #: Before preprocessing, these channels have the type EOG. They are the rows of `eog`, or else among `channels`.
    eog_channels: tuple[str, ...] = ()
    baseline_corrected: bool = False
    #: What was found while reading that would make a result wrong. A stored run opens in spite of them.
    faults: tuple[str, ...] = ()
    #: `load_trials` sets this, so that `fit` can tell whether the trials are still those of their files.
    snapshot: Snapshot | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", tuple(map(as_note, self.notes)))
        for name, blank in {**dict.fromkeys(TAGS, ""), "amplitude": np.nan, "origin": 0}.items():
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.full(len(self), blank))
        for name, filler in _ADDED.items():
            if np.shape(getattr(self, name))[:1] != (len(self),) or not len(self):
                object.__setattr__(self, name, np.full((len(self), *filler.shape), filler))
        if not len(self.checksum):
            contents = (hashlib.sha256(np.ascontiguousarray(x, "<f4").data).digest() for x in self.X)
            object.__setattr__(self, "checksum", checksums((content, 0) for content in contents))

    @classmethod
    def from_arrays(
        cls,
        X: ArrayLike,
        y: ArrayLike,
        sfreq: float | None = None,
        *,
        channels: Iterable[str] | None = None,
        subject: ArrayLike | None = None,
        session: ArrayLike | None = None,
        run: ArrayLike | None = None,
        part: ArrayLike | None = None,
        clip: ArrayLike | None = None,
        tmin: float = 0.0,
        unit: str | float = "uV",
    ) -> "Trials":
        """Checks and copies `X` (trial, channel, time), sampled at `sfreq` Hz, with a label per trial in `y`.

        `subject`, `session`, `run`, `part` and `clip` each take one value for all trials, or one per trial. `part` is
        "train" or "test". Windows that were cut from the same trial share a `clip`. `tmin` is the seconds from the
        cue to the first sample. `unit` is V, mV, uV, nV, or the microvolts per count.
        """
        tags = {"subject": subject, "session": session, "run": run, "part": part, "clip": clip}
        return cls(**in_memory.array_fields(X, y, sfreq, channels, tags, tmin, unit))

    @classmethod
    def from_epochs(cls, epochs: Any, *, label_key: str | None = None, **tags: ArrayLike) -> "Trials":
        """Takes the EEG channels of MNE Epochs, or of a dictionary from subjects to their Epochs.

        The labels are the event names, or else the metadata column `label_key`. `subject`, `session`, `run`, `part` and
        `clip` are as in `from_arrays`, and default to the metadata columns of those names.
        """
        return cls(**in_memory.epochs_fields(epochs, label_key, tags))

    def __len__(self) -> int:
        return len(self.X)

    def __repr__(self) -> str:
        kind = "simulated " if self.simulated else ""
        return f"<{kind}Trials {self.X.shape} at {self.sfreq:g} Hz, classes {self.classes}, subjects {self.subjects}>"

    @property
    def subjects(self) -> tuple[str, ...]:
        """Returns the names of the subjects, in natural order."""
        return ordered(np.unique(self.subject))

    def take(self, indices: ArrayLike) -> "Trials":
        """Returns a copy of the trials at these indices, or under this mask."""
        rows = self._rows(indices)
        return replace(self, **{name: getattr(self, name)[rows] for name in PER_TRIAL})

    def fingerprint(self, indices: ArrayLike | None = None) -> str:
        """Returns a hash of the signals and class names of these trials, in their order."""
        digest = hashlib.sha256(repr(self.X.shape[1:]).encode())
        for row in range(len(self)) if indices is None else self._rows(indices):
            digest.update(np.ascontiguousarray(self.X[row]).data)
            digest.update(f"{self.classes[self.y[row]] if self.y[row] >= 0 else ''}\0".encode())
        return digest.hexdigest()[:32]

    def source_fingerprint(self, indices: ArrayLike) -> str:
        """Returns a hash like `fingerprint`, but of the recorded numbers, so that it is the same on every machine."""
        rows = self._rows(indices)
        labels = "\0".join(np.array(self.classes, object)[self.y[rows]].tolist())
        return hashlib.sha256(self.checksum[rows].astype("<u8").tobytes() + labels.encode()).hexdigest()[:32]

    def _rows(self, indices: ArrayLike) -> Int[np.ndarray, " row"]:
        rows = np.atleast_1d(indices)
        if rows.dtype.kind == "i":
            return rows
        return np.arange(len(self))[rows if rows.size else slice(0)]


def require_no_fault(trials: Trials) -> Trials:
    """Returns the trials, unless reading them has found something that would make a result wrong."""
    if trials.faults:
        raise UserError(trials.faults[0])
    return trials


def stacked(columns: Sequence[np.ndarray]) -> np.ndarray:
    """Joins the values of one field. Traces of a lower rate are shorter, and are continued by their last sample."""
    if columns[0].ndim == 2 and len(lengths := {column.shape[1] for column in columns}) > 1:
        columns = [np.pad(own, [(0, 0), (0, max(lengths) - own.shape[1])], mode="edge") for own in columns]
    return np.concatenate(columns)


def checksums(windows: Iterable[tuple[bytes, int]]) -> UInt64[np.ndarray, " window"]:
    """Returns a checksum for each window, from the hash of its epoch or recording and its first sample there."""
    texts = (content + str(first).encode() for content, first in windows)
    return np.frombuffer(b"".join(hashlib.sha256(text).digest()[:8] for text in texts), "<u8")


#: These tags identify a session. Files that name no session are told apart by their part.
SESSION = ("subject", "session", "part")


def group_numbers(trials: Trials, *tags: str) -> Int[np.ndarray, " trial"]:
    """Returns a number for each trial, which is equal for trials that agree in all these tags."""
    numbers = np.zeros(len(trials), int)
    for tag in tags:
        names, own = np.unique(getattr(trials, tag), return_inverse=True)
        numbers = np.unique(numbers * len(names) + own, return_inverse=True)[1]
    return numbers


def clip_numbers(trials: Trials) -> Int[np.ndarray, " trial"]:
    """Returns a number for each trial, which is equal for windows that were cut from the same trial."""
    return np.where(trials.clip == "", len(trials) + np.arange(len(trials)), group_numbers(trials, "subject", "clip"))


def linked(numbers: Int[np.ndarray, " trial"], pairs: Int[np.ndarray, "_pair 2"]) -> Int[np.ndarray, " trial"]:
    """Numbers the groups that result when the groups of both trials of each pair become one."""
    numbers = np.unique(numbers, return_inverse=True)[1]
    one, other = numbers[pairs].T
    if (one == other).all():
        return numbers
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(one)), (one, other)), (numbers.max() + 1,) * 2)
    return connected_components(links, directed=False)[1].astype(int)[numbers]


def joined(numbers: Int[np.ndarray, " trial"], others: Int[np.ndarray, " trial"]) -> Int[np.ndarray, " trial"]:
    """Numbers the smallest groups that cut through no group of either numbering."""
    return linked(numbers, np.stack([np.arange(len(others)), first_rows(others)], axis=1))


def first_rows(numbers: Shaped[np.ndarray, " trial"]) -> Int[np.ndarray, " trial"]:
    """Returns for each trial the first row that has its number."""
    _, first, own = np.unique(numbers, return_index=True, return_inverse=True)
    return first[own]


def has_one_class(y: Int[np.ndarray, " trial"], groups: Shaped[np.ndarray, " trial"]) -> Bool[np.ndarray, " trial"]:
    """Marks the trials in whose group all have the same class."""
    return ~np.isin(groups, groups[y != y[first_rows(groups)]])


def is_study_of_people(trials: Trials) -> bool:
    """Tells whether every subject has one class, as in a study of patients and controls."""
    return bool(trials.y.min() < trials.y.max() and has_one_class(trials.y, trials.subject).all())


def rows_by(values: Shaped[np.ndarray, " trial"]) -> dict[Any, Int[np.ndarray, " _row"]]:
    """Returns the rows at which each value occurs. One mask for each value would take quadratic time."""
    names, numbers, sizes = np.unique(values, return_inverse=True, return_counts=True)
    return dict(zip(names.tolist(), np.split(np.argsort(numbers, kind="stable"), sizes.cumsum())[:-1], strict=True))


def rows_by_subject(trials: Trials) -> dict[str, Int[np.ndarray, " _row"]]:
    """Returns the rows of each subject, in the order of `trials.subjects`."""
    rows = rows_by(trials.subject)
    return {subject: rows[subject] for subject in ordered(rows)}
