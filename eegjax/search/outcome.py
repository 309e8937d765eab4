"""Makes what a search stores: each member's blend, and the summary's account of what was tried and kept."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from eegjax.search.candidate_training import weights_of
from eegjax.search.candidates import CANDIDATES
from eegjax.search.stacking import Stack
from eegjax.search.training_sets import TrainingSet
from eegjax.serialization import plain
from eegjax.training.learners.base import Learner
from eegjax.training.member import MemberName, State
from eegjax.wording import count


def blended_state(
    n_epochs: int,
    parts: Mapping[str, tuple[State | None, dict[str, Any]]],
    weights: Float[np.ndarray, " candidate"],
    scores: Float[np.ndarray, " candidate"],
    stack: Stack,
) -> State:
    """Returns the state of a member's blend.

    `parts` has each candidate's state, if it was kept, and its blank weights. A candidate that diverged loses its
    weight.
    """
    fitted = {}
    for (name, (state, blank)), weight in zip(parts.items(), weights, strict=True):
        usable = state and not state["failed_epoch"]
        fitted[name] = weights_of(state) | {"weight": weight} if state and usable else blank | {"weight": np.float32(0)}
    return {
        "variables": {"fitted": fitted},
        "scaler": {},
        "epoch": np.int32(n_epochs),
        "failed_epoch": np.int32(not any(own["weight"] for own in fitted.values())),
        "history": {},
        "search": {"scores": np.float32(scores), "spreads": np.float32(stack.spreads), "dropped": ~stack.remaining},
    }


def search_facts(
    learners: Mapping[str, Learner], metric: str, sets: Sequence[TrainingSet], states: Mapping[MemberName, State]
) -> dict[str, Any]:
    """Returns the search's entries for summary.json. `n_params` counts the networks of the largest blend."""
    choices, first_seed = [], sets[0].members[0].seed
    for each in sets:
        for member in each.members:
            if member.seed == first_seed and not member.permutation and (state := states.get(member.name)):
                weights = [state["variables"]["fitted"][name]["weight"] for name in learners]
                whose = {
                    "subject": member.subject,
                    "fold": member.fold,
                    "along": each.folds.along,
                    "without_eyes": each.without_eyes,
                }
                choices.append(whose | {"weights": weights} | state["search"])
    sizes = np.array([learner.n_params for learner in learners.values()])
    found = {
        "metric": metric,
        "pooled": len(sets[0].pool) > 1,
        "candidates": {name: _described(name, learner) for name, learner in learners.items()},
        "choices": choices,
    }
    n_params = max((sizes[np.array(each["weights"]) > 0].sum() for each in choices), default=0)
    return plain({"n_params": n_params, "search": found})


def _described(name: str, learner: Learner) -> str:
    settings, text = learner.recipe.settings, CANDIDATES[name].description
    if not learner.trains_in_epochs:
        return text
    before = f" after {settings.pretrain_epochs} on the other subjects" if settings.pretrain else ""
    augmented = ", with segmentation and reconstruction" if settings.segments else ""
    return f"{text}, for {count(settings.epochs, 'epoch')}{before}{augmented}"
