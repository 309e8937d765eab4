"""What the engine asks of a model."""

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
    """A model defines `classify`, and `transform` or `fit` where it needs them.

    Its fields are its options. A field `attention: nn.Module | None` is the slot that `model.attention` fills. A field
    `dropout` may hold a traced rate. Scalars sown into the collection "losses" are added to the training loss.
    """

    n_classes: int
    sfreq: float = 250.0

    #: The rate that the default kernel lengths were chosen for; None if they follow `sfreq`.
    designed_for: ClassVar[float | None] = 250.0
    #: Options that this model's paper gave to the attention modules that it tried.
    attention_defaults: ClassVar[dict[str, dict[str, Any]]] = {}

    def __call__(self, x: Signals, mode: Mode = EVALUATE) -> Logits:
        return self.classify(self.transform(x), mode)

    @nn.nowrap
    def transform(self, x: Signals) -> Rows:
        """A fixed function of each trial, such as a filter bank. The engine applies it once, before the scaler."""
        return x

    @nn.nowrap
    def fit(self, x: Float[np.ndarray, "trial row time"], y: Int[np.ndarray, " trial"]) -> dict[str, Any]:
        """The variable collection "fitted", from a member's transformed and scaled training trials, before training."""
        return {}

    @nn.nowrap
    def fit_balanced(self, x: Float[np.ndarray, "trial row time"], y: Int[np.ndarray, " trial"]) -> dict[str, Any]:
        """In place of `fit` under `train.class_weight=balanced`, for a model that can weigh its classes there."""
        return self.fit(x, y)

    @classmethod
    def defines(cls, method: str) -> bool:
        """Whether this model has its own `transform` or `fit`, for which the trials must be copied."""
        return getattr(cls, method) is not getattr(Network, method)

    def classify(self, x: Rows, mode: Mode) -> Logits:
        """From a batch of transformed and scaled trials to logits."""
        raise NotImplementedError(f"{type(self).__name__} must define classify(self, x, mode).")


def attended(attention: nn.Module | None, x: Maps, mode: Mode) -> Maps:
    """`x` through a model's slot, which may be empty."""
    return x if attention is None else attention(x, mode)
