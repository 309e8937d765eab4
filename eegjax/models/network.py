"""This module defines the base class of all models, which is all that the engine knows of them."""

from typing import Any, ClassVar

import flax.linen as nn
import numpy as np
from jaxtyping import Array, Float, Int

from eegjax.layers.mode import EVALUATE, Mode
from eegjax.ops.shapes import Maps

Signals = Float[Array, "batch channel time"]
Rows = Float[Array, "batch row time"]
Logits = Float[Array, "batch class"]


class Network(nn.Module):
    """Subclass this for a model. Define `classify`, and `transform` or `fit` if needed.

    Its fields are its options. `model.attention` fills a field `attention: nn.Module | None`. A field `dropout` may
    hold a traced rate. Scalars sown into the collection "losses" are added to the training loss.
    """

    n_classes: int
    sfreq: float = 250.0

    #: The sampling rate that the default kernel lengths were chosen for, or None if they follow `sfreq`.
    designed_for: ClassVar[float | None] = 250.0
    #: Options that this model's paper gave to the attention modules that it tried.
    attention_defaults: ClassVar[dict[str, dict[str, Any]]] = {}
    #: Config keys that this model cannot work with, and that must keep their defaults.
    refused_keys: ClassVar[tuple[str, ...]] = ()
    #: Whether the key `metric` shapes the weights, and not only the scores.
    depends_on_metric: ClassVar[bool] = False

    def __call__(self, x: Signals, mode: Mode = EVALUATE) -> Logits:
        return self.classify(self.transform(x), mode)

    @nn.nowrap
    def transform(self, x: Signals) -> Rows:
        """Applies a fixed function, such as a filter bank, to each trial. It runs once, before the scaler."""
        return x

    @nn.nowrap
    def fit(self, x: Float[np.ndarray, "trial row time"], y: Int[np.ndarray, " trial"]) -> dict[str, Any]:
        """Returns the variable collection "fitted", from the transformed and scaled training trials."""
        return {}

    @nn.nowrap
    def fit_balanced(self, x: Float[np.ndarray, "trial row time"], y: Int[np.ndarray, " trial"]) -> dict[str, Any]:
        """Replaces `fit` where classes are weighed, for a model that can weigh them."""
        return self.fit(x, y)

    @classmethod
    def defines(cls, method: str) -> bool:
        """Tells whether this model overrides `transform` or `fit`."""
        return getattr(cls, method) is not getattr(Network, method)

    def classify(self, x: Rows, mode: Mode) -> Logits:
        """Returns the logits of transformed and scaled trials."""
        raise NotImplementedError(f"{type(self).__name__} must define classify(self, x, mode).")


def attended(attention: nn.Module | None, x: Maps, mode: Mode) -> Maps:
    """Applies the attention module in a model's slot, or returns `x` if the slot is empty."""
    return x if attention is None else attention(x, mode)
