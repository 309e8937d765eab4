"""Trained members, ready to predict."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Shaped

from eegjax.config.schema import Config
from eegjax.data.prepare import Layout, prepare
from eegjax.data.trials import Trials
from eegjax.errors import UserError
from eegjax.training.inference import probabilities


class TrainedMember(NamedTuple):
    subject: str
    seed: int
    fold: int
    #: The Flax variables that were scored.
    variables: dict[str, Any]
    #: "mean" and "gain" of `(x - mean) * gain`; empty where `preprocess.scale` fits nothing.
    scaler: dict[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class Decoder:
    """One member, or the mean probabilities of several, with their preprocessing and class names."""

    #: The Flax module.
    model: Any
    members: tuple[TrainedMember, ...]
    _config: Config
    _layout: Layout

    def __repr__(self) -> str:
        return f"<Decoder: {self._config.model}, {len(self.members)} member(s), classes {self.classes}>"

    @property
    def classes(self) -> tuple[str, ...]:
        return self._layout.classes

    @property
    def channels(self) -> tuple[str, ...]:
        return self._layout.channels

    @property
    def sfreq(self) -> float:
        """The rate after preprocessing."""
        return self._layout.sfreq

    def preprocess(self, X: Any, *, sfreq: float | None = None, channels: Sequence[str] | None = None) -> Trials:
        """An array as in the training files, MNE Epochs or Raw, or a file, as the trials that the model sees.

        `sfreq` and `channels` describe an array whose rate or channel order differs from the training files'.
        """
        return prepare(X, self._layout, self._config.data, self._config.preprocess, sfreq, channels)

    def predict_proba(
        self, X: Any, *, preprocessed: bool = False, sfreq: float | None = None, channels: Sequence[str] | None = None
    ) -> Float[np.ndarray, "trial class"]:
        """`X` is what `preprocess` takes. `Trials`, and with `preprocessed=True` their array, are taken as they are."""
        if not preprocessed and not isinstance(X, Trials):
            X = self.preprocess(X, sfreq=sfreq, channels=channels)
            for note in X.notes:
                warnings.warn(note, stacklevel=2)
        x, kind = self._checked(X), self._config.preprocess.scale
        return np.mean([probabilities(self.model, kind, *weights, x) for weights in self._on_device], axis=0)

    def predict(self, X: Any, **how: Any) -> Shaped[np.ndarray, " trial"]:
        """The class names. Takes what `predict_proba` takes."""
        return np.array(self.classes)[self.predict_proba(X, **how).argmax(-1)]

    @cached_property
    def _on_device(self) -> list[tuple[Any, Any]]:
        return jax.device_put([(member.variables, member.scaler) for member in self.members])

    def _checked(self, X: Any) -> Float[np.ndarray, "trial channel time"]:
        if isinstance(X, Trials) and (X.channels, X.sfreq) != (self.channels, self.sfreq):
            raise UserError("These Trials have other channels or another rate than the decoder. Pass the recording.")
        x = np.asarray(X.X if isinstance(X, Trials) else X, np.float32)
        shape = (len(self.channels), self._layout.n_samples)
        if x.ndim not in (2, 3) or x.shape[-2:] != shape:
            raise UserError(
                f"Preprocessed trials have the shape (trials, {shape[0]}, {shape[1]}), and these have {x.shape}. "
                "Leave out preprocessed=True for data as it is in your files."
            )
        if not np.isfinite(x).all():
            raise UserError("The trials hold NaN or infinite values. Remove or mend those trials.")
        return x.reshape(-1, *shape)
