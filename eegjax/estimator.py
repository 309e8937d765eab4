"""The engine as a scikit-learn classifier, without a run folder."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Shaped
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from eegjax.config.schema import Config, flatten, resolve
from eegjax.data.recording import Recording, blaming
from eegjax.data.splits import Split, set_aside
from eegjax.data.trials import Trials
from eegjax.decoding.decoder import Decoder, TrainedMember
from eegjax.errors import UserError
from eegjax.preprocess.cut import cut, output_channels
from eegjax.preprocess.load import unit_warning
from eegjax.preprocess.prepare import Layout
from eegjax.runs.launch import launch
from eegjax.runs.plan import Plan, make_plan
from eegjax.training.member import State, kept_variables

_ARGUMENTS = {
    "model.name": "model",
    "model.attention": "attention",
    "data.sfreq": "sfreq",
    "seeds": "seeds",
    "train.epochs": "epochs",
    "train.batch_size": "batch_size",
    "train.learning_rate": "learning_rate",
    "preprocess.band": "band",
}
#: The other keys of these two sections choose files and trials, which here is the caller's job.
_DATA_AND_SPLIT_KEYS = ("data.channels", "data.unit", "data.window", "split.validation", "split.seed")


class EEGClassifier(ClassifierMixin, BaseEstimator):
    """Takes arrays (trial, channel, time) in microvolts, with `sfreq`, or MNE Epochs.

    All `seeds` are trained at once, and their probabilities averaged. `config` holds further config keys, such as
    `{"model.dropout": 0.25}`. The warm-up lasts a tenth of the epochs, and at most 20, unless it is set there.

    After `fit`, `decoder_` is the `Decoder` for analysis and export, and `history_` has a row per seed and epoch.
    """

    def __init__(
        self,
        model: str = "basenet",
        attention: str | None = "none",
        *,
        sfreq: float | None = None,
        epochs: int = 1000,
        seeds: Sequence[int] = (0,),
        batch_size: int = 64,
        learning_rate: float = 1e-3,
        band: tuple[float | None, float | None] | None = None,
        config: Mapping[str, Any] | None = None,
    ) -> None:
        self.model = model
        self.attention = attention
        self.sfreq = sfreq
        self.epochs = epochs
        self.seeds = seeds
        self.batch_size = batch_size
        self.learning_rate = learning_rate
        self.band = band
        self.config = config

    def fit(self, X: Any, y: Any = None) -> Self:
        """Without `y`, the labels are the event names of the Epochs."""
        config = self._resolved()
        recording = _recording(_joined(X), config)
        classes, y = _encoded(recording, y)
        trials = _trials(recording, y, tuple(map(str, classes)), config)
        train, validation = set_aside(trials, np.arange(len(trials)), "", config.split)
        plan = make_plan(config, trials, [Split("", 0, train, validation, train[:0])])
        for note in plan.notes:
            warnings.warn(note, stacklevel=2)
        states = _surviving(_train(plan))
        members = (TrainedMember("", seed, 0, kept_variables(s), s["scaler"]) for seed, s in states.items())
        curves = {seed: pd.DataFrame(state["history"]) for seed, state in states.items()}
        self.classes_ = classes
        self.decoder_ = Decoder(plan.recipe.model, tuple(members), config, Layout.of(trials))
        self.history_ = pd.concat(curves, names=["seed", "epoch"])
        return self

    def predict_proba(self, X: Any) -> Float[np.ndarray, "trial class"]:
        """In the order of `classes_`."""
        check_is_fitted(self)
        # In two steps, which spares a warning that the Epochs' event names are not the labels.
        return self.decoder_.predict_proba(self.decoder_.preprocess(_joined(X)))

    def predict(self, X: Any) -> Shaped[np.ndarray, " trial"]:
        best = self.predict_proba(X).argmax(-1)
        return self.classes_[best]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def _resolved(self) -> Config:
        if self.config is not None and not hasattr(self.config, "items"):
            raise UserError(f"config is {self.config!r}. Give a dictionary, such as {{'model.dropout': 0.25}}.")
        further = flatten(self.config or {})
        for key in further:
            if key in _ARGUMENTS:
                raise UserError(f"config sets {key}. Give it as EEGClassifier({_ARGUMENTS[key]}=...) instead.")
            if key.startswith(("data.", "split.")) and key not in _DATA_AND_SPLIT_KEYS:
                raise UserError(f"EEGClassifier does not take {key}. It takes {', '.join(_DATA_AND_SPLIT_KEYS)}.")
        config = resolve(further | {key: getattr(self, name) for key, name in _ARGUMENTS.items()})
        if "train.warmup_epochs" in further:
            return config
        warmup = min(config.train.warmup_epochs, config.train.epochs // 10)
        return replace(config, train=replace(config.train, warmup_epochs=warmup))


def _is_mne(X: Any) -> bool:
    return hasattr(X, "info") and hasattr(X, "get_data")


def _joined(X: Any) -> Any:
    """scikit-learn's splitters turn Epochs into a list of Epochs with one trial each."""
    if _is_mne(X) and not hasattr(X, "event_id"):
        raise UserError(f"X is an MNE {type(X).__name__}. Cut it into Epochs.")
    if not (isinstance(X, list | tuple) and X and all(map(_is_mne, X))):
        return X
    import mne

    with warnings.catch_warnings(action="ignore"):  # of annotations, which trials do not need
        return mne.concatenate_epochs(list(X), verbose="error")


def _recording(X: Any, config: Config) -> Recording:
    if _is_mne(X):
        from eegjax.data.formats.mne_files import from_mne

        return from_mne(X, config.data)
    try:
        signal = np.asarray(X)
    except ValueError:
        raise UserError("The trials in X differ in shape. Cut them to one length and one set of channels.") from None
    if signal.ndim != 3 or signal.dtype.kind not in "fiu" or not signal.size:
        raise UserError(f"X holds {signal.dtype} of shape {signal.shape}. Give numbers as (trials, channels, samples).")
    if config.data.sfreq is None:
        raise UserError("An array does not say its sampling rate. Give it in Hz, as in EEGClassifier(sfreq=250).")
    return Recording(signal, None, None, ("",) * len(signal), gain=config.data.microvolts())


def _encoded(recording: Recording, y: Any) -> tuple[Shaped[np.ndarray, " class"], Int[np.ndarray, " trial"]]:
    if y is None and not all(recording.labels):
        raise UserError("y is missing. Give a label per trial.")
    labels = np.asarray(recording.labels if y is None else y)
    labels = labels[:, 0] if labels.shape[1:] == (1,) else labels
    if labels.shape != (len(recording.signal),):
        raise UserError(
            f"y has the shape {labels.shape}, and X has {len(recording.signal)} trials. Give one label each."
        )
    if pd.isna(labels).any():
        raise UserError("y holds missing values. Leave out the trials that have no label.")
    try:
        classes, indices = np.unique(labels, return_inverse=True)
    except TypeError:
        raise UserError("y mixes labels of several types. Make them all text, or all numbers.") from None
    if len(classes) < 2:
        raise UserError(f"y holds the one class '{classes[0]}'. Decoding needs at least two.")
    return classes, indices.astype(np.int32)


def _trials(recording: Recording, y: Int[np.ndarray, " trial"], classes: tuple[str, ...], config: Config) -> Trials:
    with blaming("X"):
        block = cut(
            replace(recording, labels=("",) * len(y)), config.data, config.preprocess, None, config.preprocess.sfreq
        )
    notes = filter(None, (*block.notes, unit_warning(float(np.median(block.amplitude)))))
    return Trials(
        block.X,
        y[block.event],
        block.sfreq,
        output_channels(block.origin.electrodes, config.preprocess),
        classes,
        amplitude=block.amplitude,
        checksum=block.checksum,
        origins=(block.origin,),
        notes=tuple(f"{note}." for note in notes),
    )


def _train(plan: Plan) -> dict[int, State]:
    trainer = launch(plan, list(plan.members), [None] * len(plan.members))
    for _ in trainer.waves():
        pass
    return dict(zip(plan.config.seeds, trainer.states, strict=True))


def _surviving(states: dict[int, State]) -> dict[int, State]:
    failed = [seed for seed, state in states.items() if state["failed_epoch"]]
    if len(failed) == len(states):
        raise UserError("Training diverged for every seed. Lower learning_rate.")
    if failed:
        warnings.warn(f"Left out the seeds {failed}, whose training diverged. Lower learning_rate.", stacklevel=3)
    return {seed: state for seed, state in states.items() if seed not in failed}
