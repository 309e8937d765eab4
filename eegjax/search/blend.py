"""Defines the model that a search gives: candidates that were trained apart, with a weight for each."""

import math
from functools import partial
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Float

from eegjax.layers import Mode
from eegjax.layers.scaling import apply_scaler
from eegjax.models.network import Logits, Network, Signals
from eegjax.search.candidates import CANDIDATES, Candidate

#: The lowest log-probability that counts, so that no candidate can overrule all the others.
_LEAST = -6.0


class Blend(Network):
    """Sums the weighted log-probabilities of the candidates that the search of docs/auto.md has kept.

    The collection "fitted" has each candidate's "weight", Flax "variables" and "scaler", under its name. One without
    weight is not computed.
    """

    #: The names of the candidates to try.
    candidates: tuple[str, ...] = tuple(CANDIDATES)
    #: Whether it may build on the eyes, where its training trials show that they predict the class.
    allow_eyes: bool = False

    designed_for = None
    # These act on one model's weights or input, and a blend has several.
    refused_keys = ("preprocess.align", "train.adapt_batch_norm", "train.start_from")
    depends_on_metric = True

    @nn.compact
    def classify(self, x: Signals, mode: Mode) -> Logits:
        total = nothing = jnp.zeros((len(x), self.n_classes), x.dtype)
        for name in self.candidates:
            if self.has_variable("fitted", name):
                own: dict[str, Any] = self.get_variable("fitted", name)
                weighed = partial(self._weighed, CANDIDATES[name], own, x)
                total += jax.lax.cond(own["weight"] > 0, weighed, lambda: nothing)
        return total

    @nn.nowrap
    def _weighed(self, candidate: Candidate, own: dict[str, Any], x: Signals) -> Logits:
        model, scaler = candidate.create(n_classes=self.n_classes, sfreq=self.sfreq, parent=None), own["scaler"]
        rows = apply_scaler(scaler, model.transform(candidate.view(x, self.sfreq)))
        logits: Any = model.apply(own["variables"], rows, Mode(), method="classify")
        return (own["weight"] * votes(jax.nn.softmax(logits))).astype(x.dtype)


def votes(probabilities: Float[Any, "*trials class"]) -> Float[Any, "*trials class"]:
    """Turns probabilities into votes: their logarithms, with a soft floor and a mean of zero. It takes NumPy or JAX."""
    logarithms = probabilities.__array_namespace__().log(probabilities + math.exp(_LEAST))
    return logarithms - logarithms.mean(-1, keepdims=True)
