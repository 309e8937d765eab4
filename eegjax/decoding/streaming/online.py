"""This module adapts a member to a new person window by window, from past windows alone and without labels."""

from functools import cache, partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float
from threadpoolctl import ThreadpoolController

from eegjax.decoding.forward import Forward
from eegjax.layers import Mode
from eegjax.training.alignment import Whitener, artefact_weights, inverse_root, trial_covariance
from eegjax.training.batches import transformed_batch
from eegjax.training.scaler import Scaler
from eegjax.training.settings import PRIOR_TRIALS, Adaptation


class OnlineAdapter:
    """Classifies windows with one member, and adapts its alignment or batch norms to each, as `what` says."""

    def __init__(self, forward: Forward, variables: Any, scaler: Scaler, what: Adaptation) -> None:
        self.forward, self.variables, self.scaler = forward, variables, scaler
        self.aligns, self.normalises = what.alignment, what.batch_norm and "batch_stats" in variables
        self.n_trials, self.covariances = 0.0, 0.0
        if self.aligns:
            self.prior = _covariance_behind(np.asarray(scaler["whitener"]))

    def probabilities(self, x: Float[np.ndarray, "channel time"], weight: float) -> Float[np.ndarray, " class"]:
        """Adds the window to the statistics with this weight, and returns its probabilities.

        A weight of 0 adapts nothing.
        """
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
            covariance *= artefact_weights(np.asarray(np.einsum("bcc->", covariance)), float(usual))
        self.covariances += weight * covariance
        # The prior is scaled to the new signal's power, or a louder training set would outweigh many trials.
        power = np.trace(self.covariances, axis1=1, axis2=2)[:, None, None] / self.n_trials
        mean = (self.covariances + PRIOR_TRIALS * power * self.prior) / (self.n_trials + PRIOR_TRIALS)
        self.scaler = self.scaler | {"whitener": inverse_root(mean)}


@cache
def _thread_pools() -> ThreadpoolController:
    """Returns the controller that limits BLAS's threads, which on a busy machine wait far longer than they compute."""
    return ThreadpoolController()


def _covariance_behind(whitener: Whitener) -> Float[np.ndarray, "band channel channel"]:
    """Returns the covariance that the whitener was fitted to, scaled to a trace of one.

    A direction that the whitener drops, as under an average reference, gets no variance.
    """
    root = np.linalg.pinv(whitener.astype(np.float64), rcond=1e-6, hermitian=True)
    covariance = root @ root
    return covariance / np.maximum(np.trace(covariance, axis1=1, axis2=2), 1e-300)[:, None, None]


@partial(jax.jit, static_argnums=0)
def _following(forward: Forward, variables: Any, scaler: Scaler, x: Array, share: Array) -> tuple[Array, Any]:
    logits, statistics = forward.member(variables, scaler, x, Mode(share=share), mutable="batch_stats")
    return jax.nn.softmax(logits), statistics
