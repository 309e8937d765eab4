"""What a search stores: a member's state, and the summary's account of what was tried and kept."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from eegjax.runs.plan import Plan
from eegjax.search.candidate_training import weights_of
from eegjax.search.candidates import CANDIDATES
from eegjax.search.selection import metric_for
from eegjax.search.stacking import Ballot
from eegjax.search.suitability import Entrant
from eegjax.search.training_sets import Problem
from eegjax.serialization import plain
from eegjax.training.member import MemberName, State
from eegjax.wording import count


def blended_state(
    plan: Plan,
    parts: Mapping[str, tuple[State | None, dict[str, Any]]],
    weights: Float[np.ndarray, " candidate"],
    scores: Float[np.ndarray, " candidate"],
    ballot: Ballot,
) -> State:
    """`parts` has each candidate's state, if it was kept, and its blank. One that diverged loses its weight."""
    fitted = {}
    for (name, (state, blank)), weight in zip(parts.items(), weights, strict=True):
        usable = state and not state["failed_epoch"]
        fitted[name] = weights_of(state) | {"weight": weight} if state and usable else blank | {"weight": np.float32(0)}
    return {
        "variables": {"fitted": fitted},
        "scaler": {},
        "epoch": np.int32(plan.n_epochs),
        "failed_epoch": np.int32(not any(own["weight"] for own in fitted.values())),
        "history": {},
        "search": {"scores": np.float32(scores), "spreads": np.float32(ballot.spreads), "dropped": ~ballot.running},
    }


def search_facts(plan: Plan, problems: Sequence[Problem], states: Mapping[MemberName, State]) -> dict[str, Any]:
    """For summary.json, which docs/auto.md describes. Its parameters are those of the largest blend's networks."""
    choices = []
    for problem in problems:
        for member in problem.members:
            if member.seed == plan.config.seeds[0] and not member.permutation and (state := states.get(member.name)):
                weights = [state["variables"]["fitted"][name]["weight"] for name in plan.candidates]
                whose = {"subject": member.subject, "fold": member.fold, "along": problem.folds.along}
                choices.append(whose | {"weights": weights} | state["search"])
    sizes = np.array([entry.n_params for entry in plan.candidates.values()])
    found = {
        "metric": metric_for(plan.config.metric),
        "pooled": len(problems[0].pool) > 1,
        "candidates": {name: _described(name, entry) for name, entry in plan.candidates.items()},
        "choices": choices,
    }
    n_params = max((sizes[np.array(each["weights"]) > 0].sum() for each in choices), default=0)
    return plain({"n_params": n_params, "search": found})


def _described(name: str, entry: Entrant) -> str:
    settings, text = entry.recipe.settings, CANDIDATES[name].description
    if not entry.n_params:
        return text
    before = f" after {settings.pretrain_epochs} on the other subjects" if settings.pretrain else ""
    augmented = ", with segmentation and reconstruction" if settings.segments else ""
    return f"{text}, for {count(settings.epochs, 'epoch')}{before}{augmented}"
