"""Which candidates suit a run's trials, and the recipe of each."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from eegjax.config.schema import Config
from eegjax.data.trials import Trials
from eegjax.errors import UserError, unknown
from eegjax.models.shapes import variable_shapes
from eegjax.ops.shapes import WindowTooShort
from eegjax.search.candidates import CANDIDATES, Candidate
from eegjax.splits.cohorts import COHORTS
from eegjax.splits.independence import IN_TIME, Units
from eegjax.splits.inner_folds import inner_folds
from eegjax.splits.protocols import Split
from eegjax.training.member import Recipe
from eegjax.values import require_distinct
from eegjax.wording import series

#: Numbers per trial in a table of covariance matrices, which grows with the square of the channels.
_MOST_COVARIANCES = 150_000


class Entrant(NamedTuple):
    recipe: Recipe
    n_params: int


class _Unfit(Exception):
    """Says why."""


def roster(config: Config, recipe: Recipe, trials: Trials) -> tuple[dict[str, Entrant], list[str]]:
    """Those that suit, and a note on the others. `recipe` is the blend's."""
    entries, unfit = {}, dict[str, list[str]]()
    require_distinct("model.candidates", recipe.model.candidates)
    for name in recipe.model.candidates:
        if name not in CANDIDATES:
            raise unknown("candidate in model.candidates", name, CANDIDATES)
        try:
            entries[name] = _entrant(CANDIDATES[name], config, recipe, trials)
        except _Unfit as reason:
            unfit.setdefault(str(reason), []).append(name)
    reasons = "; ".join(f"{series(names, len(names))}, as {reason}" for reason, names in unfit.items())
    if not entries:
        raise UserError(f"No candidate suits these trials. Left out: {reasons}. Change that, or model.candidates.")
    return entries, [f"Candidates left out: {reasons}."] if unfit else []


def require_inner_folds(config: Config, trials: Trials, splits: list[Split], units: Units) -> None:
    """Refuses a search that has nothing to choose by, since a blend of all candidates would follow a drift."""
    in_time = [split for split in splits if np.isin(units.kinds[split.train], IN_TIME).any()]
    blind = [split for split in in_time if inner_folds(trials, split.train, units).numbers.max() < 0]
    if blind and not (borrows(config, trials) and len(blind) < len(splits)):
        raise UserError(
            f"model.name=auto cannot tell the task from a drift for subject {blind[0].subject}: the training trials "
            f"come in {series(units.named(blind[0].train))}, and it needs two of those for each class to judge its "
            "candidates. Record the classes in turns more often, or name one in model.candidates or model.name."
        )


def borrows(config: Config, trials: Trials) -> bool:
    """Whether a member may draw on other subjects. Across subjects, theirs are its own training trials already."""
    across = config.split.is_across_subjects or config.split.name in COHORTS
    return bool(config.train.pretrain) and len(trials.subjects) > 1 and not across


def _entrant(candidate: Candidate, config: Config, blend: Recipe, trials: Trials) -> Entrant:
    (_, n_channels, n_samples), sfreq, train = trials.X.shape, trials.sfreq, config.train
    too_short = _Unfit(f"a window of {n_samples / sfreq:.3g} s is too short")
    if sfreq < candidate.least_sfreq:
        raise _Unfit(f"a rate of {sfreq:g} Hz is too low")
    if n_samples < candidate.least_seconds * sfreq:
        raise too_short
    if candidate.pretrains and not borrows(config, trials):
        raise _Unfit("there are no further subjects to pretrain on" if train.pretrain else "train.pretrain is 0")
    model = candidate.create(n_classes=len(trials.classes), sfreq=sfreq)
    seen = jax.eval_shape(partial(candidate.view, sfreq=sfreq), np.empty((1, n_channels, n_samples), np.float32))
    try:
        shapes = variable_shapes(model, *seen.shape[1:])
    except WindowTooShort:
        raise too_short from None
    n_params = sum(leaf.size for leaf in jax.tree.leaves(shapes.get("params", {})))
    rows = jax.eval_shape(model.transform, seen)
    if not n_params and rows.size > max(_MOST_COVARIANCES, seen.size):
        raise _Unfit(f"{n_channels} channels are too many")
    settings = replace(
        train,
        epochs=max(math.ceil(candidate.epochs * train.epochs), 1),
        warmup_epochs=int(candidate.epochs * train.warmup_epochs),
        segments=train.segments if candidate.segments else 0,
        pretrain=train.pretrain if candidate.pretrains else 0.0,
    )
    # The blend's own scaler does `trial`, which has nothing to fit.
    scale = blend.scale if n_params and blend.scale != "trial" else "none"
    return Entrant(replace(blend, model=model, settings=settings, scale=scale), n_params)
