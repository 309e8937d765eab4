"""This module adapts a trained member to a new session, from that session's unlabelled trials."""

from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from eegjax.decoding.forward import Forward
from eegjax.decoding.streaming.online import OnlineAdapter
from eegjax.layers import Mode
from eegjax.training.alignment import fit_whitener
from eegjax.training.batches import transformed
from eegjax.training.scaler import Scaler
from eegjax.training.settings import Adaptation

LEAST_TRIALS = 8  # the statistics of fewer would mostly be those of the classes that happen to be among them
_BATCH = 128


def session_probabilities(
    forward: Forward,
    variables: Any,
    scaler: Scaler,
    what: Adaptation,
    x: Float[np.ndarray, "trial channel time"],
    sessions: Int[np.ndarray, " trial"],
) -> Float[np.ndarray, "trial class"]:
    """Returns one member's probabilities for the trials, adapting to each session separately as `what` says.

    Online adaptation takes a session's trials one by one, in the given order. Otherwise the member adapts to the whole
    session first, unless that has fewer than `LEAST_TRIALS` trials.
    """
    if len(x) and not what:
        return forward.probabilities(variables, scaler, x)
    found = np.empty((len(x), forward.model.n_classes), np.float32)
    for session in np.unique(sessions):
        own = x[sessions == session]
        if what.online:
            follower = OnlineAdapter(forward, variables, scaler, what)
            found[sessions == session] = [
                follower.probabilities(t, what.online if i else 1.0) for i, t in enumerate(own)
            ]
            continue
        weights = adapt(forward, variables, scaler, what, own) if len(own) >= LEAST_TRIALS else (variables, scaler)
        found[sessions == session] = forward.probabilities(*weights, own)
    return found


def adapt(
    forward: Forward, variables: Any, scaler: Scaler, what: Adaptation, x: Float[np.ndarray, "trial channel time"]
) -> tuple[Any, Scaler]:
    """Refits the batch statistics and the whitener to `x`, as far as `what` says.

    Returns the new variables and scaler.
    """
    if what.alignment:
        rows = transformed(forward.model, x, forward.detrend)
        scaler = scaler | {"whitener": fit_whitener(rows, np.arange(len(x)), x.shape[1], forward.scale == "robust")}
    if not what.batch_norm or "batch_stats" not in variables:
        return variables, scaler
    # The batches are interleaved, so that a session which is sorted by class still gives mixed ones.
    n_batches = -(-len(x) // _BATCH)
    batches = np.arange(_BATCH * n_batches).reshape(_BATCH, n_batches).T
    found = [_statistics(forward, variables, scaler, x.take(b, axis=0, mode="clip"), b < len(x)) for b in batches]
    return variables | {"batch_stats": jax.tree.map(lambda *each: np.mean(each, axis=0), *found)}, scaler


@partial(jax.jit, static_argnums=0)
def _statistics(forward: Forward, variables: Any, scaler: Scaler, x: Array, mask: Bool[Array, " batch"]) -> Any:
    return forward.member(variables, scaler, x, Mode(adapt=True, mask=mask), mutable="batch_stats")[1]["batch_stats"]
