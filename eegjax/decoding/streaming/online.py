"""Adapts a member to a new person while it decides: window by window, from the past alone and without labels."""

from functools import cache, partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float
from threadpoolctl import ThreadpoolController

from eegjax.decoding.forward import Forward
from eegjax.layers import Mode
from eegjax.training.alignment import Whitener, inverse_root, tamed_weights, trial_covariance
from eegjax.training.batches import transformed_batch
from eegjax.training.scaler import Scaler
from eegjax.training.settings import PRIOR_TRIALS, Adaptation


class Follower:
    """One member, whose alignment and batch norms follow the windows that it has classified, as far as `what` says."""

    def __init__(self, forward: Forward, variables: Any, scaler: Scaler, what: Adaptation) -> None:
        self.forward, self.variables, self.scaler = forward, variables, scaler
        self.aligns, self.normalises = what.alignment, what.batch_norm and "batch_stats" in variables
        self.n_trials, self.covariances = 0.0, 0.0
        if self.aligns:
            self.prior = _covariance_behind(np.asarray(scaler["whitener"]))

    def probabilities(self, x: Float[np.ndarray, "channel time"], weight: float) -> Float[np.ndarray, " class"]:
        """The window first joins the statistics as `weight` trials. With 0, it leaves them as they are."""
        self.n_trials += weight
        if self.aligns and weight:
            rows = np.asarray(transformed_batch(self.forward.model, self.forward.detrend, x[None]))[0]
            with _thread_pools().limit(limits=1, user_api="blas"):
                self._align(rows, weight)
        if not self.normalises:
            return self.forward.probabilities(self.variables, self.scaler, x[None])[0]
        share = np.float32(weight / (self.n_trials + PRIOR_TRIALS))
        found, statistics = _following(self.forward, self.variables, self.scaler, x[None], share)
        if np.isfinite(found := np.asarray(found)[0]).all():  # an overflow would spoil all later windows
            self.variables = self.variables | statistics
        return found

    def _align(self, rows: Float[np.ndarray, "row time"], weight: float) -> None:
        covariance = trial_covariance(rows, self.prior.shape[-1])
        if self.forward.scale == "robust" and self.n_trials > weight:
            usual = np.einsum("bcc->", self.covariances) / (self.n_trials - weight)
            covariance *= tamed_weights(np.asarray(np.einsum("bcc->", covariance)), float(usual))
        self.covariances += weight * covariance
        # The prior takes the new signal's power, or a louder training set would outweigh many trials.
        power = np.trace(self.covariances, axis1=1, axis2=2)[:, None, None] / self.n_trials
        mean = (self.covariances + PRIOR_TRIALS * power * self.prior) / (self.n_trials + PRIOR_TRIALS)
        self.scaler = self.scaler | {"whitener": inverse_root(mean)}


@cache
def _thread_pools() -> ThreadpoolController:
    """On a busy machine, BLAS's threads would wait for each other many times longer than these matrices take."""
    return ThreadpoolController()


def _covariance_behind(whitener: Whitener) -> Float[np.ndarray, "band channel channel"]:
    """With a trace of one. A direction that the whitener drops, as under an average reference, stays empty."""
    root = np.linalg.pinv(whitener.astype(np.float64), rcond=1e-6, hermitian=True)
    covariance = root @ root
    return covariance / np.maximum(np.trace(covariance, axis1=1, axis2=2), 1e-300)[:, None, None]


@partial(jax.jit, static_argnums=0)
def _following(forward: Forward, variables: Any, scaler: Scaler, x: Array, share: Array) -> tuple[Array, Any]:
    logits, statistics = forward.member(variables, scaler, x, Mode(share=share), mutable="batch_stats")
    return jax.nn.softmax(logits), statistics
