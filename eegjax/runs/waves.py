"""Gives the members of one or several plans to the engine, and has their keepers save them between its waves."""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace

import jax
from rich.console import Console

from eegjax.data.trials import SESSION, group_numbers
from eegjax.errors import UserError
from eegjax.report.console import say
from eegjax.runs.checkpoints import Checkpoint
from eegjax.runs.keepers import Keeper
from eegjax.runs.plan import Plan
from eegjax.runs.progress import Progress
from eegjax.runs.signals import Interrupted, deferred_signals
from eegjax.training.alignment import fit_alignments
from eegjax.training.batches import transformed
from eegjax.training.hosts import agreed, largest, on_first
from eegjax.training.member import Member, State, first_states
from eegjax.training.trainer import Trainer
from eegjax.wording import count, duration


def train_members(keepers: Sequence[Keeper], console: Console) -> None:
    """Their plans differ only in what members of one compiled program may differ in."""
    plan, rates = keepers[0].plan, {keeper: getattr(keeper.plan.recipe.model, "dropout", None) for keeper in keepers}
    owners = [keeper for keeper in keepers for _ in keeper.plan.members]
    members = [member for keeper in keepers for member in keeper.plan.members]
    if len(set(rates.values())) > 1:
        members = [replace(member, dropout=rates[owner]) for owner, member in zip(owners, members, strict=True)]
    start, earlier = time.perf_counter(), {keeper: keeper.checkpoint for keeper in keepers}
    resumed = [earlier[owner].states.get(member.name) for owner, member in zip(owners, members, strict=True)]
    trainer = make_trainer(plan, members, resumed, console)
    # Fitting is all the training that a classical model has.
    trainer.member_seconds += 0 if plan.n_params else (time.perf_counter() - start) / len(members)

    def save(last: bool = False) -> None:
        for keeper, before in earlier.items():
            own = [index for index, owner in enumerate(owners) if owner is keeper]
            seconds = {
                "compile_seconds": before.facts["compile_seconds"] + trainer.compile_seconds / len(keepers),
                "train_seconds": before.facts["train_seconds"] + float(trainer.member_seconds[own].sum()),
            }
            # A folder may hold begun members that this call does not ask for.
            states = before.states | {members[index].name: trainer.states[index] for index in own}
            keeper.checkpoint = Checkpoint(states, seconds)
        with ExitStack() as saves:  # each is tried, even if one fails
            for keeper in keepers if jax.process_index() == 0 else ():
                saves.callback(keeper.save, last)

    if trainer.unfinished():
        say(console, "Compiling…")
        lanes = count(trainer.compile().lanes, "member")
        say(console, f"Compiled in {duration(trainer.compile_seconds)}; training {lanes} at a time.")
        with deferred_signals() as signals, Progress(console, plan, trainer.mean_epoch()) as progress:
            last_save = time.monotonic()
            for next_wave_seconds in trainer.waves():
                progress.update(trainer.mean_epoch(), trainer.mean_loss())
                if number := largest(signals[0] if signals else 0):
                    message = keepers[0].resume.format(int(trainer.mean_epoch()))
                    try:
                        on_first(lambda: save(last=True))
                    except UserError as error:
                        message = f"Stopped without a new checkpoint. {error}"
                    raise Interrupted(message, number)
                due = time.monotonic() - last_save + next_wave_seconds >= plan.config.train.checkpoint_seconds
                if due and trainer.unfinished():
                    last_save = time.monotonic()
                    save()  # not `on_first`: each host's own clock says what is due
    on_first(lambda: save(last=True))


def make_trainer(plan: Plan, members: list[Member], resumed: Sequence[State | None], console: Console) -> Trainer:
    """`resumed` has each member's kept state, or None where it begins."""
    recipe, trials = plan.recipe, plan.trials
    x = transformed(recipe.model, trials.X)
    if (align := plan.config.preprocess.align) != "none":
        groups = group_numbers(trials, *(("subject",) if align == "train" else SESSION))
        alignments = fit_alignments(x, groups, recipe.n_channels, [(m.train, m.pretrain) for m in members])
        members = [replace(member, alignment=own) for member, own in zip(members, alignments, strict=True)]
    fresh = first_states(recipe, members, x, trials.y)
    if plan.start:
        fresh = [plan.start.applied(member, state) for member, state in zip(members, fresh, strict=True)]
    states = agreed([kept or state for kept, state in zip(resumed, fresh, strict=True)])
    return Trainer(recipe, members, states, x, trials.y, say=lambda text: say(console, text))
