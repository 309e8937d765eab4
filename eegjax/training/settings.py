"""The `train.*` keys of a config."""

import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from eegjax.errors import UserError
from eegjax.values import coerce_fields

#: These change how the work is done, not its result, so a run may resume with other values.
MACHINE_KEYS = ("checkpoint_seconds", "forms", "vmap_width", "memory_gb")
#: Of the learning rate, for fine-tuning. At the full rate, a few trials can undo more than they teach.
CALIBRATION_SHARE = 0.3
#: Under preprocess.scale=robust, a signal counts with at most so many times its usual deviation.
CEILING = 3.0
#: A network learns so few trials of a class by heart, unless it sees them shifted in time and with noise.
FEW_TRIALS = 10
#: What `auto` then means. A shift of half the window, either way, can put a sample anywhere.
FOR_FEW_TRIALS = {"time_shift": 0.5, "noise": 0.3}
#: In online adaptation the training's statistics count as so many trials, so that the first ones do not rule alone.
PRIOR_TRIALS = 8.0


class Adaptation(NamedTuple):
    """What is fitted anew to the unlabelled trials of each session that is classified."""

    alignment: bool
    batch_norm: bool
    #: Above 0, they are fitted trial by trial, and each after the first counts so much: under 1 if they overlap.
    online: float = 0.0

    def __bool__(self) -> bool:
        return self.alignment or self.batch_norm


@dataclass(frozen=True)
class TrainSettings:
    """But for the three keys that are `auto`, the defaults are the recipe of Wimpff et al."""

    #: Passes over a member's training trials.
    epochs: int = 1000
    #: In epoch e of these, counted from 0, the learning rate is e / warmup_epochs of its peak. If they are not fewer
    #: than `epochs`, a tenth of those warm up.
    warmup_epochs: int = 20
    #: Trials per step; an epoch's short last batch is kept.
    batch_size: int = 64
    #: Adam's peak rate.
    learning_rate: float = 1e-3
    #: The rate after the warm-up, changed once per epoch. `plateau` needs a validation split.
    schedule: Literal["cosine", "constant", "plateau"] = "cosine"
    #: `plateau`: epochs without a better validation accuracy before the rate is lowered.
    plateau_epochs: int = 10
    #: `plateau`: the factor that lowers the rate.
    plateau_factor: float = 0.75
    #: `plateau`: the lowest rate.
    plateau_floor: float = 1e-4
    #: `adam` adds the weight decay to the gradient; `adamw` applies it to the weights. Both as in PyTorch. Or a
    #: registered optimiser, beside which the decay is applied to the weights.
    optimizer: str = "adam"
    #: The decay of Adam's first moment.
    beta1: float = 0.9
    #: Applies to every trainable parameter.
    weight_decay: float = 0.0
    #: Or a registered loss.
    loss: str = "cross_entropy"
    #: The share of each label that is spread evenly over the classes.
    label_smoothing: float = 0.0
    #: `balanced` gives every class the same weight in the loss, and in the accuracy that judges epochs. `auto` does so
    #: where the rarest class has at most 2/3 of the commonest's trials.
    class_weight: Literal["auto", "none", "balanced"] = "auto"
    #: The weights to score and keep: the last, the best on the validation split, or the mean of the last epochs'.
    keep: Literal["last", "best", "average"] = "last"
    #: `average`: the share of the epochs that is averaged.
    average_share: float = 0.25
    #: Segmentation and reconstruction: doubles each batch with trials joined from this many segments; 0 is off.
    segments: int = 0
    #: Mixup: blends pairs of trials and labels with a weight from Beta(mixup, mixup); 0 is off.
    mixup: float = 0.0
    #: Rolls each trial in time by up to this share of the window, either way. `auto` rolls by any amount where a
    #: class has at most 10 training trials, and else not at all.
    time_shift: Literal["auto"] | float = "auto"
    #: The probability that a channel of a trial is set to zero.
    channel_dropout: float = 0.0
    #: The deviation of added white noise, as a share of each trial's and channel's own. `auto` is 0.3 where a class
    #: has at most 10 training trials, and else 0.
    noise: Literal["auto"] | float = "auto"
    #: Registered augmentations, which precede those above in this order.
    augment: tuple[str, ...] | None = None
    #: First trains on the other subjects' training trials, for this many times `epochs`; 0 is off. Such an epoch draws
    #: as many trials as the member has of its own.
    pretrain: float = 0.0
    #: The peak rate of those epochs; None takes `learning_rate`.
    pretrain_learning_rate: float | None = None
    #: Passes over the trials of split.calibration, after all other epochs.
    calibration_epochs: int = 50
    #: The first rate of those epochs, which decays along a cosine; None takes 0.3 of `learning_rate`.
    calibration_learning_rate: float | None = None
    #: A run folder whose weights replace the random first ones.
    start_from: str | None = None
    #: The subject in that run whose weights are taken; None takes the one of the same name, or the only one.
    start_subject: str | None = None
    #: Classifies each session with its own batch-norm statistics, and so reads unlabelled test trials.
    adapt_batch_norm: bool = False
    #: Makes that, and preprocess.align=train_and_test, read only the trials up to the one in hand, as a stream must.
    adapt_online: bool = False
    #: The precision of the signal inside the network during training. Weights and statistics stay float32.
    precision: Literal["float32", "bfloat16"] = "float32"
    #: The longest time between checkpoints, unless a single epoch takes longer.
    checkpoint_seconds: float = 60.0
    #: How the ops are computed; all forms agree up to rounding. `auto` is `cpu` on a CPU, and else `matrix`.
    forms: Literal["auto", "cpu", "matrix", "reference"] = "auto"
    #: The most members that each device trains side by side. None: one on a CPU, elsewhere as many as fit.
    vmap_width: int | None = None
    #: Memory that the members on one device may take, with their trials. None: what the device has free.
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
        """Returns a warm-up that ends within so many epochs, so that the rate reaches its peak."""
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
        """Members count their epochs through, from the first of the pretraining."""
        return self.pretrain_epochs + self.epochs

    @property
    def averaged_epochs(self) -> int:
        return max(round(self.average_share * self.epochs), 1)

    @property
    def needs_validation(self) -> bool:
        return self.keep == "best" or self.schedule == "plateau"
