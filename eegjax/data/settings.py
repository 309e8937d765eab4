"""The config keys `data.*`, `preprocess.*` and `split.*`."""

import math
import os
from dataclasses import dataclass, fields
from typing import Any, Literal, get_args, get_origin

from eegjax.errors import UserError, unknown

SOURCES = ("simulated", "files", "bcic2a", "bcic2b", "physionet", "hgd", "openbmi", "seed")
DEFAULT_PATTERN = "{subject}_{split}.*"
AXES: tuple[str, ...] = ("trial", "channel", "time")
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
    #: How the names of own files give {subject}, {session}, {run} and {split}.
    pattern: str = DEFAULT_PATTERN
    #: One event name or code per class; a nested tuple joins several into one class.
    events: tuple[str | tuple[str, ...], ...] | None = None
    #: A name for each entry of data.events; None names the classes after their events.
    classes: tuple[str, ...] | None = None
    #: (start, stop) in seconds from the cue, stop excluded; None takes the source's own, or whole epochs.
    window: tuple[float, float] | None = None
    #: Repeats the window every so many seconds until its trial or clip ends.
    stride: float | None = None
    #: The sampling rate in Hz of files that store none.
    sfreq: float | None = None
    #: The channels to use, or the names of all channels of files that store none; None takes the EEG.
    channels: tuple[str, ...] | None = None
    #: The unit of the numbers in the files, or microvolts per count; None trusts the header, else takes uV.
    unit: Literal["V", "mV", "uV", "nV"] | float | None = None
    #: The order of trial, channel and time in arrays; None infers it.
    axes: tuple[str, ...] | None = None
    #: The variable or XDF stream that holds the signals; None finds it.
    signal_key: str | None = None
    #: The variable, column, stim channel or XDF stream that holds the labels; None finds it.
    label_key: str | None = None
    #: Drops trials whose unfiltered signal reaches so many microvolts; 0 keeps all; None is 800 for hgd, else 0.
    reject: float | None = None

    def __post_init__(self) -> None:
        _check_choices(self, "data")
        if self.path is not None:
            _set(self, "path", os.fspath(self.path) or None)
        for key in ("subjects", "sessions", "classes", "channels", "axes"):
            _set(self, key, _names(f"data.{key}", getattr(self, key)))
        if self.events is not None:
            groups = [_names("data.events", group) or () for group in _tuple(self.events)]
            _names("data.events", [event for group in groups for event in group])
            _set(self, "events", tuple(group[0] if len(group) == 1 else group for group in groups))
        if self.classes is not None and len(self.classes) != len(self.events or ()):
            raise UserError("data.classes names the entries of data.events. Set both, with as many entries each.")
        if self.window is not None:
            window = _tuple(self.window)
            if len(window) != 2 or not all(map(_is_number, window)) or window[0] >= window[1]:
                raise UserError(f"data.window is {self.window}. Give (start, stop) in seconds, such as (0.5, 3.5).")
            _set(self, "window", (float(window[0]), float(window[1])))
        _check_positive("data.stride", self.stride)
        _check_positive("data.sfreq", self.sfreq)
        _check_positive("data.reject", self.reject or None)
        if isinstance(self.unit, str):
            _set(self, "unit", self.unit.replace("µ", "u").replace("μ", "u"))
            if self.unit not in MICROVOLTS:
                raise UserError(f"data.unit is '{self.unit}'. Give V, mV, uV, nV, or the microvolts per count.")
        else:
            _check_positive("data.unit", self.unit)
        if self.axes is not None and sorted(self.axes) != sorted(AXES):
            raise UserError(f"data.axes is {self.axes}. Give trial, channel and time in the order of your arrays.")

    def microvolts(self, header: float = 1.0) -> float:
        """Microvolts per stored number: what data.unit says, or else the file's header."""
        if self.unit is None:
            return header
        return MICROVOLTS[self.unit] if isinstance(self.unit, str) else self.unit


@dataclass(frozen=True)
class PreprocessSettings:
    #: (low, high) in Hz; None for either gives a low-pass or a high-pass.
    band: tuple[float | None, float | None] | None = None
    #: Several (low, high) bands, whose filtered copies are stacked as channels, band by band.
    bank: tuple[tuple[float | None, float | None], ...] | None = None
    #: The design of the band and bank filters; fir is MNE's default.
    filter: Literal["fir", "butterworth", "chebyshev2"] = "fir"
    #: The order of an IIR filter; None is 4 for butterworth, and the lowest that suffices for chebyshev2.
    order: int | None = None
    #: Filters forwards only, as an online system must, instead of with zero phase.
    causal: bool = False
    #: Frequencies in Hz to remove, such as (50,).
    notch: tuple[float, ...] | None = None
    #: ("average",), or the channels whose mean becomes the reference.
    reference: tuple[str, ...] | None = None
    #: The rate in Hz to resample to.
    sfreq: float | None = None
    #: Exponential moving standardisation, with this weight for each new sample, such as 0.001.
    moving_standardize: float | None = None
    #: Euclidean alignment. `train` fits it to each subject's training trials. `train_and_test` fits it to each session,
    #: and so reads unlabelled test trials.
    align: Literal["none", "train", "train_and_test"] = "none"
    #: What each mean and deviation of the z-score belongs to; all but "trial" are fitted on training trials.
    scale: Literal["channel_time", "channel", "trial", "global", "none"] = "channel_time"

    def __post_init__(self) -> None:
        _check_choices(self, "preprocess")
        if self.band is not None:
            band = _band("preprocess.band", self.band)
            _set(self, "band", None if band == (None, None) else band)
        if self.bank is not None:
            _set(self, "bank", tuple(_band("preprocess.bank", band) for band in _tuple(self.bank)) or None)
        if self.notch is not None:
            _set(self, "notch", _tuple(self.notch) or None)
        for frequency in self.notch or ():
            _check_positive("preprocess.notch", frequency)
        _set(self, "reference", _names("preprocess.reference", self.reference))
        _check_positive("preprocess.sfreq", self.sfreq)
        _check_positive("preprocess.order", self.order)
        if self.order is not None and self.filter == "fir":
            raise UserError("preprocess.order is for IIR filters. Set preprocess.filter=butterworth, or no order.")
        if self.moving_standardize is not None and not 0 < self.moving_standardize < 1:
            raise UserError(
                f"preprocess.moving_standardize is {self.moving_standardize}. Give a weight between 0 and 1, "
                "such as 0.001."
            )

    @property
    def offline_only(self) -> bool:
        """Whether a filter or the resampling looks at later samples."""
        return self.sfreq is not None or (not self.causal and bool(self.band or self.bank or self.notch))


@dataclass(frozen=True)
class SplitSettings:
    #: The protocol; loso leaves one subject out.
    name: Literal["holdout", "kfold", "loso", "leave_session_out"] = "holdout"
    #: The sessions that holdout and loso test on; None takes the test files.
    test_sessions: tuple[str, ...] | None = None
    #: The number of folds of kfold.
    folds: int = 5
    #: Keeps the trials of one run, session or clip together in folds and in the validation share.
    group: Literal["run", "session", "clip"] | None = None
    #: The stratified share of the training trials held out for validation; kfold takes it before the folds.
    validation: float = 0.0
    #: Shuffles folds and validation share; the training seeds do not.
    seed: int = 0

    def __post_init__(self) -> None:
        _check_choices(self, "split")
        _set(self, "test_sessions", _names("split.test_sessions", self.test_sessions))
        if self.group not in (None, "run", "session", "clip"):
            raise unknown("split.group", self.group, ("run", "session", "clip"))
        if self.folds < 2:
            raise UserError(f"split.folds is {self.folds}. Cross-validation needs at least 2.")
        if not 0 <= self.validation < 1:
            raise UserError(f"split.validation is {self.validation}. Give a share from 0 to below 1, such as 0.2.")
        if not 0 <= self.seed < 2**32:
            raise UserError(f"split.seed is {self.seed}. Give a whole number from 0 to 2**32 - 1.")
        if self.test_sessions and self.name not in ("holdout", "loso"):
            raise UserError(f"split.test_sessions has no meaning for {self.name}. Unset it, or use holdout or loso.")


def _set(settings: object, key: str, value: object) -> None:
    object.__setattr__(settings, key, value)


def _tuple(value: Any) -> tuple[Any, ...]:
    return tuple(value) if hasattr(value, "__iter__") and not isinstance(value, str) else (value,)


def _is_number(value: Any) -> bool:
    return hasattr(value, "__float__") and math.isfinite(value)


def _names(key: str, value: Any) -> tuple[str, ...] | None:
    if value is None:
        return None
    names = tuple(str(name) for name in _tuple(value))
    if not names:
        raise UserError(f"{key} is empty. Name at least one, or set it to None.")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise UserError(f"{key} names '{repeated[0]}' twice. Name each once.")
    return names


def _check_positive(key: str, value: float | None) -> None:
    if value is not None and not (_is_number(value) and value > 0):
        raise UserError(f"{key} is {value}. Give a number above 0, or None.")


def _check_choices(settings: Any, section: str) -> None:
    for field in fields(settings):
        if get_origin(field.type) is Literal and getattr(settings, field.name) not in get_args(field.type):
            raise unknown(f"{section}.{field.name}", getattr(settings, field.name), get_args(field.type))


def _band(key: str, value: Any) -> tuple[float | None, float | None]:
    edges = _tuple(value)
    if len(edges) == 2 and all(edge is None or (_is_number(edge) and edge >= 0) for edge in edges):
        low, high = edges
        if high is None or (low or 0) < high:
            return (float(low) if low else None, None if high is None else float(high))
    raise UserError(f"{key} holds {value}. Give (low, high) in Hz with low below high, such as (4, 40) or (None, 40).")
