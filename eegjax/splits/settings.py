"""Defines the config keys `split.*`."""

from dataclasses import dataclass
from typing import Literal

from eegjax.errors import UserError
from eegjax.values import coerce_fields, require_distinct, require_positive
from eegjax.wording import listing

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
#: Under these protocols the subjects' models share training data, or are one and the same.
ACROSS_SUBJECTS = ("loso", "subject_kfold", "subject_holdout", "cross_dataset")
ALLOWING = "To follow a published protocol that has this leak, set split.allow_leaks=true, which marks every result."
#: Each of these keys has a meaning only under the protocols that it maps to.
_TAKEN_BY = {
    "test_sessions": ("holdout", "loso", "subject_kfold", "subject_holdout"),
    **dict.fromkeys(("train_subjects", "validation_subjects", "test_subjects"), ("subject_holdout",)),
    "calibration": ACROSS_SUBJECTS,
}


@dataclass(frozen=True)
class SplitSettings:
    #: The protocol; loso leaves one subject out, and all and all_subjects train on every trial and test none.
    name: _Protocol = "holdout"
    #: The sessions that are a subject's test part, such as 2 or online; None takes the test files.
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
