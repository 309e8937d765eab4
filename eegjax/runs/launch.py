"""From a plan to the engine, ready for its first epoch."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from eegjax.data.trials import SESSION, group_numbers
from eegjax.runs.plan import Plan
from eegjax.training.alignment import fit_alignments
from eegjax.training.batches import transformed
from eegjax.training.hosts import agreed
from eegjax.training.member import Member, State, first_states
from eegjax.training.trainer import Trainer


def launch(
    plan: Plan, members: Sequence[Member], resumed: Sequence[State | None], say: Callable[[str], None] = lambda _: None
) -> Trainer:
    """`resumed` has each member's stored state, or None where it begins."""
    recipe, trials, members = plan.recipe, plan.trials, list(members)
    x = transformed(recipe.model, trials.X)
    if (align := plan.config.preprocess.align) != "none":
        groups = group_numbers(trials, *(("subject",) if align == "train" else SESSION))
        alignments = fit_alignments(x, groups, recipe.n_channels, [(m.train, m.pretrain) for m in members])
        members = [replace(member, alignment=own) for member, own in zip(members, alignments, strict=True)]
    fresh = first_states(recipe, members, x, trials.y)
    if plan.start:
        fresh = [plan.start.applied(member, state) for member, state in zip(members, fresh, strict=True)]
    states = agreed([stored or state for stored, state in zip(resumed, fresh, strict=True)])
    return Trainer(recipe, members, states, x, trials.y, say=say)
