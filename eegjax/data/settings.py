"""The config keys `data.*`, which `test_data.*` repeats, and `split.*`."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from eegjax.errors import UserError
from eegjax.values import coerce_fields, require_distinct, require_positive
from eegjax.wording import listing

SOURCES = ("simulated", "files", "bcic2a", "bcic2b", "physionet", "hgd", "openbmi", "seed")
#: The `data.name` of trials that were made from arrays or Epochs.
ARRAYS = "arrays"
#: Under cross_dataset, this precedes the names of the subjects of `data`, which those of `test_data` may share.
TRAINING_SET = "train:"
DEFAULT_PATTERN = "{subject}_{split}.*"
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
    #: How the names of own files give {subject}, {session}, {run}, {split} and {label}.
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
    #: The variable, column, stim channel, XDF stream, metadata column or event field with the labels; None finds it.
    label_key: str | None = None
    #: Drops trials whose unfiltered signal reaches so many microvolts; 0 keeps all; None is 800 for hgd, else 0.
    reject: float | None = None
    #: Agrees to the licence of a MOABB data set that asks for this before its download, such as Shin2017A.
    accept_licence: bool = False

    def __post_init__(self) -> None:
        coerce_fields(self, "data")
        object.__setattr__(self, "path", self.path or None)
        for key in ("subjects", "sessions", "classes", "channels"):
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
        return replace(self, path=self.path and str(Path(self.path).expanduser().absolute()))

    def microvolts(self, header: float = 1.0) -> float:
        """Microvolts per stored number: what data.unit says, or else the file's header."""
        if self.unit is None:
            return header
        return MICROVOLTS[self.unit] if isinstance(self.unit, str) else self.unit


def for_test_data(text: str) -> str:
    """A message about the keys of `data`, turned into one about those of `test_data`."""
    return re.sub(rf"(?<![\w/\\])data\.(?=({'|'.join(DataSettings.__annotations__)})\b)", "test_data.", text)


@contextmanager
def about_test_data() -> Iterator[None]:
    try:
        yield
    except UserError as error:
        raise UserError(for_test_data(str(error))) from None


_Protocol = Literal[
    "holdout",
    "kfold",
    "loso",
    "leave_session_out",
    "all",
    "subject_kfold",
    "subject_holdout",
    "cross_dataset",
    "all_subjects",
]
#: Splits under which the subjects' models share training data, or are one and the same.
ACROSS_SUBJECTS = ("loso", "subject_kfold", "subject_holdout", "cross_dataset")
ALLOWING = "To follow a published protocol that has this leak, set split.allow_leaks=true, which marks every result."
#: The keys that only some protocols take.
_TAKEN_BY = {
    "test_sessions": ("holdout", "loso", "subject_kfold", "subject_holdout"),
    **dict.fromkeys(("train_subjects", "validation_subjects", "test_subjects"), ("subject_holdout",)),
    "calibration": ACROSS_SUBJECTS,
}


@dataclass(frozen=True)
class SplitSettings:
    #: The protocol; loso leaves one subject out, and all and all_subjects train on every trial and test none.
    name: _Protocol = "holdout"
    #: The sessions that are a subject's test part; None takes the test files.
    test_sessions: tuple[str, ...] | None = None
    #: The number of folds of kfold, or of groups of subjects in subject_kfold.
    folds: int = 5
    #: What stays together in folds and validation share: the independent units, and any groups named here.
    group: Literal["auto", "run", "session", "clip", "subject"] | None = "auto"
    #: The stratified share of the training trials held out for validation; kfold takes it before the folds.
    validation: float = 0.0
    #: Draws folds, validation share, split.train_trials and permutations; the training seeds do not.
    seed: int = 0
    #: False makes folds and validation share follow the recording's order.
    shuffle: bool = True
    #: subject_holdout: those who train; None takes all that have no other role.
    train_subjects: tuple[str, ...] | None = None
    #: subject_holdout: those who validate.
    validation_subjects: tuple[str, ...] | None = None
    #: subject_holdout: those who are tested.
    test_subjects: tuple[str, ...] | None = None
    #: At most so many training trials per class; the validation and test trials stay the same.
    train_trials: int | None = None
    #: Across subjects: so many of the tested subject's first trials per class fine-tune, and are never scored.
    calibration: int = 0
    #: Runs a published protocol although it cuts through independent units, and marks every result.
    allow_leaks: bool = False

    def __post_init__(self) -> None:
        coerce_fields(self, "split")
        object.__setattr__(self, "group", self.group or "auto")
        for key in ("test_sessions", "train_subjects", "validation_subjects", "test_subjects"):
            require_distinct(f"split.{key}", getattr(self, key))
        require_positive("split.train_trials", self.train_trials)
        if self.calibration < 0:
            raise UserError(f"split.calibration is {self.calibration}. Give a number of trials per class, or 0.")
        if self.folds < 2:
            raise UserError(f"split.folds is {self.folds}. Cross-validation needs at least 2.")
        if not 0 <= self.validation < 1:
            raise UserError(f"split.validation is {self.validation}. Give a share from 0 to below 1, such as 0.2.")
        if not 0 <= self.seed < 2**32:
            raise UserError(f"split.seed is {self.seed}. Give a whole number from 0 to 2**32 - 1.")
        for key, names in _TAKEN_BY.items():
            if getattr(self, key) and self.name not in names:
                choices = listing(names, last=" or ")
                raise UserError(
                    f"split.{key} has no meaning for {self.name}. Unset it, or set split.name to {choices}."
                )
        if self.name == "subject_holdout" and not self.test_subjects:
            raise UserError("split.name=subject_holdout needs the subjects to test. Name them in split.test_subjects.")
        if self.validation and self.validation_subjects:
            raise UserError("split.validation and split.validation_subjects both choose trials. Unset one of the two.")

    @property
    def validates(self) -> bool:
        return bool(self.validation or self.validation_subjects)

    @property
    def is_across_subjects(self) -> bool:
        return self.name in ACROSS_SUBJECTS

    @property
    def tests(self) -> bool:
        return self.name not in ("all", "all_subjects")
