"""Writes the sentences on the model, and on how it was trained."""

from collections.abc import Callable

from eegjax.notes import Kind
from eegjax.report.methods.bibliography import UNCITED, cite
from eegjax.report.methods.citations import ATTENTION_CITATIONS, MODEL_CITATIONS, RIEMANNIAN, Citations, named
from eegjax.report.methods.facts import Facts, Paragraph, only_for
from eegjax.report.methods.phrases import clauses, every, numbered, setting, share
from eegjax.report.methods.search import SEARCH
from eegjax.training.settings import CALIBRATION_SHARE, FEW_TRIALS, FOR_FEW_TRIALS, TrainSettings
from eegjax.wording import count

_CLASS_WEIGHTS = "classes weighted inversely to their frequency"
#: The augmentations are listed in the order in which they are applied.
_AUGMENTATIONS: dict[str, Callable[..., str]] = {
    "augment": lambda names: ", ".join(f"“{name}” {UNCITED}" for name in names),
    "time_shift": lambda most: f"circular shifts in time by up to {share(most)} of the window",
    "segments": lambda n: (
        f"segmentation and reconstruction {cite('lotte2015calibration')} from {count(n, 'segment')}, which doubled "
        "each batch"
    ),
    "mixup": lambda alpha: f"mixup {cite('zhang2018mixup')} with α = {alpha:g}",
    "noise": lambda size: f"white noise of {share(size)} of each trial's and channel's standard deviation",
    "channel_dropout": lambda rate: f"channel dropout with a probability of {rate:g}",
}


def _name(run: Facts) -> str | None:
    if run.record.learner == "search":
        return "a weighted blend of decoders, chosen within the training trials"
    return named(MODEL_CITATIONS, run["model.name"])


def _attention(run: Facts) -> str | None:
    return None if (name := run["model.attention"]) in (None, "none") else named(ATTENTION_CITATIONS, name)


def _options(options: dict[str, object]) -> str:
    return every(f"{option}={setting(option, value)}" for option, value in options.items())


def _fitting(run: Facts) -> str:
    return clauses("directly to the training trials", run.manifest.weighs_classes and f"with {_CLASS_WEIGHTS}")


def _start(run: Facts) -> str | None:
    if not run["train.start_from"]:
        return None
    subject, pretrained = run["train.start_subject"], run.noted(Kind.PRETRAINED, Kind.PRETRAINED_ON_SIMULATION)
    return clauses(
        f"the weights of {f'subject {subject} in ' if subject else ''}an earlier run [describe it]",
        run.noted(Kind.PRETRAINED_ON_SIMULATION) and "which was trained on simulated data",
        *(f"except in the layers {note['layers']}" for note in pretrained if note.get("layers")),
    )


def _pretraining(run: Facts) -> str | None:
    if not run["train.pretrain"]:
        return None
    epochs = TrainSettings(epochs=run["train.epochs"], pretrain=run["train.pretrain"]).pretrain_epochs
    own = len(run.subjects) == 1 or run.manifest.data.cohorts
    source = "its own" if own else "the other subjects'"
    rate = run["train.pretrain_learning_rate"]
    return clauses(
        f"{count(epochs, 'epoch')} on {source} training trials",
        "each epoch drawing as many trials as the model had of its own",
        "with a learning-rate schedule of its own" + (f" that had a peak of {rate:g}" if rate else ""),
    )


def _optimiser(run: Facts) -> str:
    name, decay = run["train.optimizer"], run["train.weight_decay"]
    known: Citations = {"adam": ("Adam", "kingma2014adam"), "adamw": ("AdamW", "kingma2014adam", "loshchilov2019adamw")}
    details = [
        name in known and f"β₁ = {run['train.beta1']:g}",
        decay and f"{'an L2' if name == 'adam' else 'a decoupled'} weight decay of {decay:g}",
    ]
    return clauses(named(known, name), every(details), between=" with ")


def _augmentation(run: Facts) -> str:
    def described(key: str) -> object:
        if (value := run[f"train.{key}"]) != "auto":
            return value and _AUGMENTATIONS[key](value)
        where = f"(where a class had at most {FEW_TRIALS} training trials)"
        return run.manifest.augments_few_trials and f"{_AUGMENTATIONS[key](FOR_FEW_TRIALS[key])} {where}"

    return clauses(*map(described, _AUGMENTATIONS), between=", then ")


def _loss(run: Facts) -> str:
    name, smoothing = run["train.loss"], run["train.label_smoothing"]
    details = [
        smoothing and f"label smoothing of {smoothing:g}",
        run.manifest.weighs_classes and _CLASS_WEIGHTS,
    ]
    loss = "the cross-entropy" if name == "cross_entropy" else f"“{name}” {UNCITED}"
    return clauses(loss, every(details), between=" with ")


def _schedule(run: Facts) -> str:
    peak, warmup, kind = f"{run['train.learning_rate']:g}", run["train.warmup_epochs"], run["train.schedule"]
    if warmup >= run["train.epochs"]:
        return f"rose linearly from 0 towards {peak}, as training ended within the warm-up of {count(warmup, 'epoch')}"
    first = f"rose linearly from 0 to {peak} over {count(warmup, 'epoch')}" if warmup else f"started at {peak}"
    later = {
        "cosine": "decayed along a cosine",
        "constant": "stayed constant",
        "plateau": f"was multiplied by {run['train.plateau_factor']:g} after every "
        f"{count(run['train.plateau_epochs'], 'epoch')} without a better {_validation_score(run)}, down to "
        f"{run['train.plateau_floor']:g}",
    }
    return f"{first}, and then {later[kind]}"


def _validation_score(run: Facts) -> str:
    return f"validation {'balanced ' if run.manifest.weighs_classes else ''}accuracy"


def _kept(run: Facts) -> str:
    averaged = TrainSettings(epochs=run["train.epochs"], average_share=run["train.average_share"]).averaged_epochs
    return {
        "last": "the weights of the last epoch",
        "best": f"the weights of the epoch with the best {_validation_score(run)}",
        "average": f"the mean of the weights and batch statistics over the last {count(averaged, 'epoch')}",
    }[run["train.keep"]]


def _fine_tuning(run: Facts) -> str | None:
    if not run["split.calibration"]:
        return None
    rate = run["train.calibration_learning_rate"] or CALIBRATION_SHARE * run["train.learning_rate"]
    return (
        f"{count(run['train.calibration_epochs'], 'epoch')} on the calibration trials, at a learning rate that "
        f"decayed from {rate:g} along a cosine"
    )


def _seeds(run: Facts) -> str:
    seeds = run.manifest.seeds
    return f"{'once' if len(seeds) == 1 else f'{len(seeds)} times'}, with the random {numbered('seed', seeds)}"


def _size(run: Facts) -> str | None:
    n_params = run.record.summary.get("n_params")
    return f"{n_params:,}" if n_params else None


def _epochs(run: Facts) -> str:
    epochs = run["train.epochs"]
    return f"{epochs:,} epoch{'' if epochs == 1 else 's'} in batches of up to {run['train.batch_size']}"


_OPTIONS: Paragraph = {
    "The options were {}.": lambda run: _options({k: v for k, v in run.options.items() if k not in run.own_options}),
    "Options not shared by all runs were {}.": lambda run: _options(run.own_options),
}
_EPOCHS: Paragraph = {
    "The number of trainable parameters was {}.": _size,
    "Training started from {}.": _start,
    "Each model was first pretrained for {}.": _pretraining,
    "Each model was trained for {}.": _epochs,
}
_STEPS: Paragraph = {
    "The learning rate {}.": _schedule,
    "Training batches were augmented with {}.": _augmentation,
    "Activations in training were computed in {}.": lambda run: run["train.precision"] != "float32" and "bfloat16",
}
_AFTERWARDS: Paragraph = {
    "For each tested subject, all weights were then fine-tuned for {}.": _fine_tuning,
    "Each test session was classified with {}.": lambda run: (
        run.manifest.uses("train.adapt_batch_norm") and "its own batch-norm statistics"
    ),
}


def _of_networks(fill: Callable[[Facts], object]) -> Callable[[Facts], object]:
    """Limits a sentence to runs that kept a network. A search's networks differ in what its own sentences give."""

    def limited(run: Facts) -> object:
        learner = run.record.learner
        return (learner == "gradient" or (learner == "search" and _size(run))) and fill(run)

    return limited


MODEL: Paragraph = {
    "The model was {}.": _name,
    **SEARCH,
    "Its covariance matrices were estimated with {}.": lambda run: (
        run["model.name"] in RIEMANNIAN and f"oracle approximating shrinkage {cite('chen2010shrinkage')}"
    ),
    "Its attention module was {}.": _attention,
    **only_for(["gradient", "closed_form"], _OPTIONS),
    "It was the scikit-learn estimator {}.": lambda run: run.manifest.estimator,
    **only_for(["closed_form", "estimator"], {"It was fitted {}.": _fitting}),
    "Its probabilities were {}.": lambda run: every(note["meaning"] for note in run.noted(Kind.NO_PROBABILITIES)),
    **only_for(["gradient"], _EPOCHS),
    "The loss was {}.": _of_networks(_loss),
    "The optimiser was {}.": _of_networks(_optimiser),
    **only_for(["gradient"], _STEPS),
    "We kept {}.": _of_networks(_kept),
    **only_for(["gradient"], _AFTERWARDS),
    "Every training was run {}.": lambda run: _seeds(run) if run.manifest.estimator else _of_networks(_seeds)(run),
}
