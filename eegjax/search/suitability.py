"""Finds the candidates that suit a run's trials, and makes the learner of each."""

import math
from collections import defaultdict
from dataclasses import replace
from functools import partial

import jax
import numpy as np

from eegjax.data.trials import Trials, is_study_of_people
from eegjax.errors import UserError, unknown
from eegjax.models.shapes import variable_shapes
from eegjax.notes import Kind, Note
from eegjax.ops.shapes import WindowTooShort
from eegjax.search.candidates import CANDIDATES, Candidate
from eegjax.training.learners.base import ModelLearner
from eegjax.training.learners.choice import model_learner
from eegjax.training.member import Recipe
from eegjax.values import require_distinct
from eegjax.wording import series

#: A trial's covariance matrices may hold so many numbers. They grow with the square of the channels.
_MOST_COVARIANCES = 150_000
#: A network meets each person at most so many times `train.epochs`, since it would learn them by heart.
_WINDOWS_PER_EPOCH = 4


class _Unsuitable(Exception):
    """A candidate does not suit the trials. The message gives the reason as a clause."""


def suitable_candidates(
    blend: Recipe, trials: Trials, pools_subjects: bool
) -> tuple[dict[str, ModelLearner], list[Note]]:
    """Returns a learner for each of the blend's candidates that suits the trials, and a note on any others."""
    learners, unsuitable = {}, defaultdict(list)
    require_distinct("model.candidates", blend.model.candidates)
    if strays := [name for name in blend.model.candidates if name not in CANDIDATES]:
        raise unknown("candidate in model.candidates", strays[0], CANDIDATES)
    tried, of_people = blend.model.candidates, is_study_of_people(trials)
    if set(tried) == set(CANDIDATES):  # A list of the user's own is taken as it is.
        tried = [name for name in tried if CANDIDATES[name].of_people in (None, of_people)]
    windows = len(trials) / len(trials.subjects) if of_people else 1
    for name in tried:
        try:
            learners[name] = _learner(CANDIDATES[name], blend, trials, pools_subjects, windows)
        except _Unsuitable as reason:
            unsuitable[str(reason)].append(name)
    if not unsuitable:
        return learners, []
    reasons = "; ".join(f"{series(names, len(names))}, as {reason}" for reason, names in unsuitable.items())
    if not learners:
        raise UserError(f"No candidate suits these trials. Left out: {reasons}. Change that, or model.candidates.")
    names = [name for name in tried if name not in learners]
    return learners, [Note(Kind.LEFT_OUT_CANDIDATES, f"Candidates left out: {reasons}.", candidates=names)]


def _learner(candidate: Candidate, blend: Recipe, trials: Trials, pools_subjects: bool, windows: float) -> ModelLearner:
    """In a study of people, `windows` is how many a person has. Together they tell little more than one trial does."""
    (_, n_channels, n_samples), sfreq, train = trials.X.shape, trials.sfreq, blend.settings
    too_short = _Unsuitable(f"a window of {n_samples / sfreq:.3g} s is too short")
    if sfreq < candidate.least_sfreq:
        raise _Unsuitable(f"a rate of {sfreq:g} Hz is too low")
    if n_samples < candidate.least_seconds * sfreq:
        raise too_short
    if candidate.pretrains and not pools_subjects:
        raise _Unsuitable("there are no further subjects to pretrain on" if train.pretrain else "train.pretrain is 0")

    model = candidate.create(n_classes=len(trials.classes), sfreq=sfreq)
    seen = jax.eval_shape(partial(candidate.view, sfreq=sfreq), np.empty((1, n_channels, n_samples), np.float32))
    try:
        shapes = variable_shapes(model, *seen.shape[1:])
    except WindowTooShort:
        raise too_short from None
    is_network = bool(candidate.epochs)
    if not is_network and jax.eval_shape(model.transform, seen).size > max(_MOST_COVARIANCES, seen.size):
        raise _Unsuitable(f"{n_channels} channels are too many")

    model = model if is_network else model.clone(penalty=model.penalty * windows)
    share = candidate.epochs * min(_WINDOWS_PER_EPOCH / windows, 1)
    settings = replace(
        train,
        epochs=max(math.ceil(share * train.epochs), 1),
        warmup_epochs=int(share * train.warmup_epochs),
        segments=train.segments if candidate.segments else 0,
        pretrain=train.pretrain if candidate.pretrains else 0.0,
    )
    # The blend's own scaler does `trial`, which has nothing to fit.
    scale = blend.scale if is_network and blend.scale != "trial" else "none"
    return model_learner(replace(blend, model=model, settings=settings, scale=scale), shapes)
