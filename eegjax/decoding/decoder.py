"""A `Decoder` holds trained members together with all that they need to predict."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, Shaped

from eegjax.config.schema import Config
from eegjax.data.loading.layout import Layout
from eegjax.data.loading.prepare import prepare
from eegjax.data.trials import SESSION, Trials, group_numbers
from eegjax.decoding.adaptation import LEAST_TRIALS, adapt, session_probabilities
from eegjax.decoding.forward import Forward
from eegjax.decoding.streaming.stream import Stream
from eegjax.errors import UserError
from eegjax.models.estimator import Estimator
from eegjax.notes import to_show
from eegjax.training.placement import stack
from eegjax.training.settings import Adaptation


class TrainedMember(NamedTuple):
    """Holds the weights and the scaler of the model that was trained for one subject, seed and fold."""

    subject: str
    seed: int
    fold: int
    #: The Flax variables that were scored.
    variables: dict[str, Any]
    #: The "mean" and "gain" of `(x - mean) * gain`, with any "whitener" that precedes it and any "ceiling" that
    #: follows.
    scaler: dict[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class Decoder:
    """Classifies new trials with one member (a trained model), or with the mean probabilities of several.

    `model` is the Flax module, `config` the run's, and `layout` describes the training trials. Each of `members` has
    its `subject`, `seed`, `fold`, Flax `variables` and `scaler`.
    """

    model: Any
    members: tuple[TrainedMember, ...]
    config: Config
    layout: Layout
    simulated: bool = False
    _adapted: bool = False

    def __repr__(self) -> str:
        return f"<Decoder: {self.config.model}, {len(self.members)} member(s), classes {self.classes}>"

    @property
    def classes(self) -> tuple[str, ...]:
        """Lists the class names, in the order of the probabilities."""
        return self.layout.classes

    @property
    def channels(self) -> tuple[str, ...]:
        """Lists the channels after preprocessing."""
        return self.layout.channels

    @property
    def sfreq(self) -> float:
        """Gives the rate after preprocessing."""
        return self.layout.sfreq

    @property
    def apply(self) -> Forward:
        """The pure function `apply(variables, x)` maps preprocessed trials (..., channel, time) to logits.

        JAX can transform it. Its softmax is `predict_proba` without adaptation. For one of `members`,
        `apply.member(variables, scaler, x)` gives logits, and `apply.probabilities` their softmax.
        """
        return Forward(self.model, self.config.preprocess.scale, self.config.preprocess.detrends)

    @property
    def variables(self) -> dict[str, Any]:
        """Gives `apply` its Flax collections and "scaler", with the members on each array's first axis."""
        if isinstance(self.model, Estimator):
            raise self.model.refusal()
        return stack([member.variables | {"scaler": member.scaler} for member in self.members])

    def preprocess(self, X: Any, *, sfreq: float | None = None, channels: Sequence[str] | None = None) -> Trials:
        """Returns `X` (an array as in training, `Trials`, MNE Epochs or Raw, or a file) as the model sees it.

        `sfreq` and `channels` describe an array that differs from the training files.
        """
        if isinstance(X, Trials) and not X.source:
            return X
        return prepare(X, self.layout, self.config.data, self.config.preprocess, sfreq, channels)

    def predict_proba(
        self, X: Any, *, preprocessed: bool = False, sfreq: float | None = None, channels: Sequence[str] | None = None
    ) -> Float[np.ndarray, "trial class"]:
        """Returns probabilities (trial, class). `X` is what `preprocess` takes, or its result if `preprocessed=True`.

        If the run adapts, this adapts to each session in `X`, and an array is one session. Under `train.adapt_online`
        it does so trial by trial.
        """
        X = self._prepared(X, preprocessed, sfreq, channels)
        x, what = self.signals(X), self.adaptation
        sessions = group_numbers(X, *SESSION) if what and isinstance(X, Trials) else np.zeros(len(x), int)
        if what and np.bincount(sessions).min(initial=LEAST_TRIALS) < LEAST_TRIALS:
            effect = "each call begins anew" if what.online else "the training trials' statistics serve"
            remedy = "decoder.stream" if what.online else "decoder.adapted(calibration_trials)"
            warnings.warn(
                f"Fewer than {LEAST_TRIALS} trials are too few to adapt to, and {effect}. Pass a whole session, or use "
                f"{remedy}.",
                stacklevel=2,
            )
        each = [session_probabilities(self.apply, *weights, what, x, sessions) for weights in self._on_device]
        return np.mean(each, axis=0)

    def adapted(
        self, X: Any, *, preprocessed: bool = False, sfreq: float | None = None, channels: Sequence[str] | None = None
    ) -> "Decoder":
        """Returns a decoder that is adapted once to these unlabelled trials, and then stays fixed."""
        if not (what := self.config.adaptation):
            raise UserError(
                "This run adapts nothing. Train with preprocess.align=train_and_test or train.adapt_batch_norm=true."
            )
        x = self.signals(self._prepared(X, preprocessed, sfreq, channels))
        if len(x) < LEAST_TRIALS:
            raise UserError(f"{len(x)} trials are too few to adapt to. Give at least {LEAST_TRIALS}, of all classes.")
        members = (
            TrainedMember(m.subject, m.seed, m.fold, *adapt(self.apply, m.variables, m.scaler, what, x))
            for m in self.members
        )
        return replace(self, members=tuple(members), _adapted=True)

    def predict(self, X: Any, **how: Any) -> Shaped[np.ndarray, " trial"]:
        """Returns each trial's class name. It takes what `predict_proba` takes."""
        return np.array(self.classes)[self.predict_proba(X, **how).argmax(-1)]

    def predict_person(self, X: Any, **how: Any) -> pd.Series:
        """Returns one person's probability for each class: the mean over all windows of their recording.

        It takes what `predict_proba` takes, and `.idxmax()` gives the decision.
        """
        return pd.Series(self.predict_proba(X, **how).mean(0, float), self.classes)

    def stream(
        self,
        step: float = 0.1,
        *,
        sfreq: float | None = None,
        channels: Sequence[str] | None = None,
        unit: str | float | None = None,
    ) -> Stream:
        """Returns a `Stream` that classifies the latest window of a live signal every `step` seconds.

        `sfreq`, `channels` and `unit` describe chunks that differ from the training files. All compiling happens now. A
        decoder whose preprocessing reads later samples is refused.
        """
        return Stream(self, step, sfreq, channels, unit)

    @property
    def adaptation(self) -> Adaptation:
        """Says what is refitted to new trials (`alignment`, `batch_norm`), and whether `online`."""
        return Adaptation(False, False) if self._adapted else self.config.adaptation

    def signals(self, X: Any) -> Float[np.ndarray, "trial channel time"]:
        """Checks preprocessed trials, and returns them as an array."""
        if isinstance(X, Trials) and (X.channels, X.sfreq) != (self.channels, self.sfreq):
            raise UserError("These Trials have other channels or another rate than the decoder. Pass the recording.")
        x = np.asarray(X.X if isinstance(X, Trials) else X, np.float32)
        shape = (len(self.channels), self.layout.n_samples)
        if x.ndim not in (2, 3) or x.shape[-2:] != shape:
            raise UserError(
                f"Preprocessed trials have the shape (trials, {shape[0]}, {shape[1]}), and these have {x.shape}. "
                "Leave out preprocessed=True for data as it is in your files."
            )
        if not np.isfinite(x).all():
            raise UserError("The trials hold NaN or infinite values. Remove or mend those trials.")
        return x.reshape(-1, *shape)

    def _prepared(self, X: Any, preprocessed: bool, sfreq: float | None, channels: Sequence[str] | None) -> Any:
        if preprocessed or (isinstance(X, Trials) and not X.source):
            return X
        X = self.preprocess(X, sfreq=sfreq, channels=channels)
        for note in to_show(X.notes):
            warnings.warn(str(note), stacklevel=3)
        return X

    @cached_property
    def _on_device(self) -> list[tuple[Any, Any]]:
        return jax.device_put([(member.variables, member.scaler) for member in self.members])
