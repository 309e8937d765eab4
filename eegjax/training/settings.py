"""This module defines the `train.*` keys of a config."""

import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from eegjax.errors import UserError
from eegjax.values import coerce_fields

#: These change how the work is done, not its result, so a run may resume with other values.
MACHINE_KEYS = ("checkpoint_seconds", "forms", "vmap_width", "memory_gb")
#: Fine-tuning starts at this share of the learning rate. At the full rate, a few trials can undo more than they teach.
CALIBRATION_SHARE = 0.3
#: Under preprocess.scale=robust, a signal is limited to this many times its usual deviation.
CEILING = 3.0
#: A network memorises a class with at most this many trials, unless they are shifted in time and given noise.
FEW_TRIALS = 10
#: These values replace `auto` where trials are that few. A shift of half the window can put a sample anywhere.
FOR_FEW_TRIALS = {"time_shift": 0.5, "noise": 0.3}
#: In online adaptation the training's statistics count as this many trials, so that the first new ones cannot dominate.
PRIOR_TRIALS = 8.0


class Adaptation(NamedTuple):
    """Says what is fitted anew to the unlabelled trials of each session that is classified."""

    alignment: bool
    batch_norm: bool
    #: Above 0, the fit is updated trial by trial. Each trial after the first has this weight, below 1 if trials
    #: overlap.
    online: float = 0.0

    def __bool__(self) -> bool:
        return self.alignment or self.batch_norm


@dataclass(frozen=True)
class TrainSettings:
    """Holds the `train.*` keys. Except for the three that are `auto`, the defaults are those of Wimpff et al."""

    #: The number of passes over the training trials.
    epochs: int = 1000
    #: The learning rate rises linearly from 0 over this many epochs. If that leaves none, it takes a tenth of `epochs`.
    warmup_epochs: int = 20
    #: The trials per step. A short last batch is kept.
    batch_size: int = 64
    #: The peak step size.
    learning_rate: float = 1e-3
    #: How the learning rate changes after the warm-up. `plateau` needs a validation split.
    schedule: Literal["cosine", "constant", "plateau"] = "cosine"
    #: `plateau` lowers the rate after this many epochs without a better validation accuracy.
    plateau_epochs: int = 10
    #: `plateau` multiplies the rate by this.
    plateau_factor: float = 0.75
    #: `plateau` stops at this rate.
    plateau_floor: float = 1e-4
    #: `adam` adds the weight decay to the gradient, as in PyTorch. `adamw` and registered optimisers apply it to the
    #: weights.
    optimizer: str = "adam"
    #: The momentum of Adam.
    beta1: float = 0.9
    #: Shrinks every trainable parameter.
    weight_decay: float = 0.0
    #: A registered loss may be named.
    loss: str = "cross_entropy"
    #: The share of each label that is spread evenly over the classes.
    label_smoothing: float = 0.0
    #: `balanced` weighs all classes equally in the loss and in each epoch's accuracy. `auto` does so if the rarest
    #: class has at most 2/3 of the commonest's trials.
    class_weight: Literal["auto", "none", "balanced"] = "auto"
    #: Which weights are scored and kept: the last, the best in validation, or the mean over the last epochs.
    keep: Literal["last", "best", "average"] = "last"
    #: `average` covers this share of the epochs.
    average_share: float = 0.25
    #: Doubles each batch with trials spliced from this many segments of trials of one class; 0 is off.
    segments: int = 0
    #: Blends pairs of trials and labels, with a weight from Beta(mixup, mixup); 0 is off.
    mixup: float = 0.0
    #: Rolls each trial in time by up to this share of the window, either way. `auto` is 0.5 if a class has at most 10
    #: training trials, and else 0.
    time_shift: Literal["auto"] | float = "auto"
    #: The probability that a channel of a trial is set to zero.
    channel_dropout: float = 0.0
    #: Adds white noise of this share of each channel's standard deviation. `auto` is 0.3 if a class has at most 10
    #: training trials, and else 0.
    noise: Literal["auto"] | float = "auto"
    #: Registered augmentations, which run in this order before those above.
    augment: tuple[str, ...] | None = None
    #: First trains on the other subjects' training trials, for this many times `epochs`; 0 is off. Each such epoch
    #: draws as many trials as the subject has.
    pretrain: float = 0.0
    #: The peak rate in pretraining; None takes `learning_rate`.
    pretrain_learning_rate: float | None = None
    #: The epochs of fine-tuning on the trials of split.calibration.
    calibration_epochs: int = 50
    #: The rate at which fine-tuning's cosine decay starts; None takes 0.3 of `learning_rate`.
    calibration_learning_rate: float | None = None
    #: A run folder whose weights training starts from.
    start_from: str | None = None
    #: The subject of that run to start from; None takes the one of the same name, or the only one.
    start_subject: str | None = None
    #: Classifies each session with its own batch-norm statistics, and so reads unlabelled test trials.
    adapt_batch_norm: bool = False
    #: Makes that and preprocess.align=train_and_test read no later trial than the current one, as a stream must.
    adapt_online: bool = False
    #: The precision of the signal inside the network during training. Weights and statistics stay float32.
    precision: Literal["float32", "bfloat16"] = "float32"
    #: The longest time between checkpoints, unless a single epoch takes longer.
    checkpoint_seconds: float = 60.0
    #: How layers are computed; all forms agree up to rounding. `auto` is `cpu` on a CPU, and else `matrix`.
    forms: Literal["auto", "cpu", "matrix", "reference"] = "auto"
    #: The most members that a device trains at once. None means one on a CPU, and else all that fit.
    vmap_width: int | None = None
    #: The memory that members and their trials may take on one device. None means all that is free.
    memory_gb: float | None = None

    def __post_init__(self) -> None:
        coerce_fields(self, "train")
        object.__setattr__(self, "optimizer", self.optimizer.lower())
        object.__setattr__(self, "augment", tuple(name for name in self.augment or () if name != "none") or None)
        calibration = ("calibration_epochs", "calibration_learning_rate")
        positive = ("epochs", "batch_size", "learning_rate", "plateau_epochs", "plateau_factor", "average_share")
        not_negative = ("warmup_epochs", "plateau_floor", "weight_decay", "segments", "mixup", "noise")
        rules = {
            "above 0": (
                (*positive, *calibration, "pretrain_learning_rate", "vmap_width", "memory_gb"),
                lambda value: value is None or value > 0,
            ),
            "of 0 or more": (
                (*not_negative, "pretrain", "checkpoint_seconds"),
                lambda value: value == "auto" or value >= 0,
            ),
            "of 1 or less": (("plateau_factor", "average_share"), lambda value: value <= 1),
            "from 0 to below 1": (
                ("beta1", "label_smoothing", "time_shift", "channel_dropout"),
                lambda value: value == "auto" or 0 <= value < 1,
            ),
        }
        for wording, (keys, holds) in rules.items():
            for key in keys:
                if not holds(getattr(self, key)):
                    raise UserError(f"train.{key} is {getattr(self, key)}. Set it to a number {wording}.")
        object.__setattr__(self, "warmup_epochs", self.warmup_within(self.epochs))
        if self.start_subject and not self.start_from:
            raise UserError("train.start_subject names a subject of a stored run. Set train.start_from to its folder.")

    def warmup_within(self, n_epochs: int) -> int:
        """Returns the epochs of warm-up for a training of this length, cut short if it would not end in time."""
        return self.warmup_epochs if self.warmup_epochs < n_epochs else n_epochs // 10

    def balances(self, sizes: Any) -> Any:
        """Tells from the number of trials in each class whether the classes are weighed. Works in NumPy and JAX."""
        if self.class_weight != "auto":
            return self.class_weight == "balanced"
        return ((sizes > 0) & (3 * sizes <= 2 * sizes.max())).any()

    def augments_few(self, sizes: Any) -> bool:
        """Tells from the number of trials in each class whether an augmentation that is `auto` applies."""
        return "auto" in (self.time_shift, self.noise) and bool(sizes[sizes > 0].min() <= FEW_TRIALS)

    @property
    def pretrain_epochs(self) -> int:
        return math.ceil(round(self.pretrain * self.epochs, 6))

    @property
    def total_epochs(self) -> int:
        """Returns the epochs of pretraining and training together. A member's epoch counter runs through both."""
        return self.pretrain_epochs + self.epochs

    @property
    def averaged_epochs(self) -> int:
        return max(round(self.average_share * self.epochs), 1)

    @property
    def needs_validation(self) -> bool:
        return self.keep == "best" or self.schedule == "plateau"
