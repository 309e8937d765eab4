"""This module wraps `eegjax.fit` as a scikit-learn classifier."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Shaped
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from eegjax.config.idle import require_effect
from eegjax.config.loading import flat_config, shipped
from eegjax.config.schema import JUDGING_KEYS, Config, defaults, flatten, override, resolve
from eegjax.data.channels import numbered
from eegjax.data.in_memory import is_mne, per_trial, signals
from eegjax.data.recording import Recording
from eegjax.data.settings import ARRAYS, DataSettings
from eegjax.data.trials import Trials
from eegjax.errors import UserError
from eegjax.models import MODELS
from eegjax.notes import to_show
from eegjax.runs.fit import fit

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
_DATA_AND_SPLIT_KEYS = (
    "data.channels",
    "data.unit",
    "data.window",
    "split.validation",
    "split.seed",
    "split.allow_leaks",
)
_RECIPE_KEYS = ("seeds", "preprocess.", "model.", "train.", "split.validation", "split.seed")


class EEGClassifier(ClassifierMixin, BaseEstimator):
    """Classifies arrays (trial, channel, time) in microvolts at `sfreq`, or MNE Epochs, as a scikit-learn estimator.

    `config` is a config as for `fit`, such as "recommended", or a few keys, such as `{"model.dropout": 0.25}`. An
    argument that is None takes the config's value, or else the key's default. Without a whole config there is one seed,
    and the warm-up lasts a tenth of the epochs, and at most 20. The probabilities of all `seeds` are averaged. After
    `fit`, `decoder_` is the `Decoder`, and `history_` has a row per seed and epoch.
    """

    def __init__(
        self,
        model: str | None = None,
        attention: str | None = None,
        *,
        sfreq: float | None = None,
        epochs: int | None = None,
        seeds: Sequence[int] | None = None,
        batch_size: int | None = None,
        learning_rate: float | None = None,
        band: tuple[float | None, float | None] | None = None,
        config: Any = None,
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
        """Trains all seeds. Without `y`, the Epochs' event names are the labels."""
        config = self._resolved()
        trials, classes = _trials(_joined(X), y, config.data)
        run = fit(config, trials, quiet=True)
        for note in to_show(run.record.manifest.notes):
            warnings.warn(str(note), stacklevel=2)
        self.classes_, self.decoder_ = classes, run.decoder(seed=None, refit=True)
        curves = {member.seed: run.history(seed=member.seed) for member in self.decoder_.members}
        self.history_ = pd.concat(curves, names=["seed", "epoch"])
        return self

    def predict_proba(self, X: Any) -> Float[np.ndarray, "trial class"]:
        """Returns probabilities in the order of `classes_`."""
        check_is_fitted(self)
        # In two steps, which spares a warning that the Epochs' event names are not the labels.
        return self.decoder_.predict_proba(self.decoder_.preprocess(_joined(X)))

    def predict(self, X: Any) -> Shaped[np.ndarray, " trial"]:
        """Returns labels as they were given to `fit`."""
        best = self.predict_proba(X).argmax(-1)
        return self.classes_[best]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def _resolved(self) -> Config:
        if self.model in shipped("config") and self.model not in MODELS:
            raise UserError(f"'{self.model}' is a config. Give it as EEGClassifier(config='{self.model}').")
        given = {} if self.config is None else flat_config(self.config)
        # Only a whole config has all keys. Those that choose its files and splits, or score them, do not apply here.
        is_whole = given.keys() >= flatten(defaults() | {"test_data": {}}).keys()
        base = {key: value for key, value in given.items() if is_whole and key.startswith(_RECIPE_KEYS)}
        further = {} if is_whole else given
        for key in further:
            if key in _ARGUMENTS:
                raise UserError(f"config sets {key}. Give it as EEGClassifier({_ARGUMENTS[key]}=...) instead.")
            if key in JUDGING_KEYS:
                raise UserError(f"EEGClassifier does not take {key}. Score it with scikit-learn's functions.")
            if key.startswith(("data.", "test_data.", "split.")) and key not in _DATA_AND_SPLIT_KEYS:
                raise UserError(f"EEGClassifier does not take {key}. It takes {', '.join(_DATA_AND_SPLIT_KEYS)}.")
        arguments = {key: getattr(self, name) for key, name in _ARGUMENTS.items() if getattr(self, name) is not None}
        config = resolve(override({"seeds": (0,)} | base, further | arguments | {"split.name": "all"}))
        require_effect([config], further, None)
        if "train.warmup_epochs" in given:
            return config
        warmup = min(config.train.warmup_epochs, config.train.epochs // 10)
        return replace(config, train=replace(config.train, warmup_epochs=warmup))


def _joined(X: Any) -> Any:
    """Joins a list of Epochs into one, since scikit-learn's splitters turn Epochs into such a list.

    Other input passes.
    """
    if is_mne(X) and not hasattr(X, "event_id"):
        raise UserError(f"X is an MNE {type(X).__name__}. Cut it into Epochs.")
    if not (isinstance(X, list | tuple) and X and all(map(is_mne, X))):
        return X
    import mne

    with warnings.catch_warnings(action="ignore"):  # of annotations, which trials do not need
        return mne.concatenate_epochs(list(X), verbose="error")


def _trials(X: Any, y: Any, data: DataSettings) -> tuple[Trials, Shaped[np.ndarray, " class"]]:
    """Returns the input as `Trials`, and the distinct labels in the order of the classes.

    It does not use `Trials.from_arrays`, since labels of any type must come back as they were.
    """
    if is_mne(X):
        from eegjax.data.formats.mne_objects import from_mne

        recording = from_mne(X, data)
    else:
        recording = Recording(signals(X), None, None, (), gain=data.microvolts())
    if not (sfreq := recording.sfreq or data.sfreq):
        raise UserError("An array does not say its sampling rate. Give it in Hz, as in EEGClassifier(sfreq=250).")
    if data.sfreq and not np.isclose(sfreq, data.sfreq):
        raise UserError(
            f"sfreq is {data.sfreq:g}, but the Epochs' rate is {sfreq:g} Hz. Leave it out; preprocess.sfreq resamples."
        )
    if y is None and not recording.labels:
        raise UserError("y is missing. Give a label per trial.")
    labels = per_trial("y", recording.labels if y is None else y, len(recording.signal))
    try:
        classes, indices = np.unique(labels, return_inverse=True)
    except TypeError:
        raise UserError("y mixes labels of several types. Make them all text, or all numbers.") from None
    x, names = (recording.signal * recording.gain).astype(np.float32), recording.channels
    trials = Trials(x, indices, sfreq, names or numbered(x.shape[1]), tuple(map(str, classes)), start=recording.start)
    source = DataSettings(ARRAYS, sfreq=sfreq, unit=data.unit)
    known = {name: getattr(recording, name) for name in ("not_eeg", "notes", "baseline_corrected")}
    known["eog_channels"] = recording.eog
    if recording.places is not None:
        known |= {"position": recording.places[:, 1], "bad": np.broadcast_to(recording.bad_channels, x.shape[:2])}
    return replace(trials, source=source, **known), classes
