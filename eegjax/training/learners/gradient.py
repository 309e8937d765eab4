"""Gives the members of one or several plans to the engine, and has their keepers save them between its waves."""

import hashlib
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from rich.console import Console

from eegjax.data.trials import SESSION, group_numbers
from eegjax.errors import UserError
from eegjax.report.render.console import say
from eegjax.runs.plan import Plan
from eegjax.runs.progress import Progress
from eegjax.runs.session import Keeper
from eegjax.store.checkpoints import Checkpoint
from eegjax.training.alignment import fit_alignments
from eegjax.training.batches import transformed
from eegjax.training.calibration import base_of, before_fine_tuning, calibrating, fine_tuning
from eegjax.training.hosts import agreed, largest, on_first
from eegjax.training.member import Member, State, first_states
from eegjax.training.signals import Interrupted, deferred_signals
from eegjax.training.trainer import Trainer
from eegjax.wording import count, duration

#: Hears after each wave which share of the epochs is done.
Watch = Callable[[float], None]


class Seat(NamedTuple):
    """A member of one of the runs."""

    keeper: Keeper
    member: Member

    @property
    def kept(self) -> State | None:
        return self.keeper.checkpoint.states.get(self.member.name)


@dataclass(frozen=True)
class Stage:
    """One compiled program's work. Each of the trainer's members fills one or more seats."""

    title: str
    trainer: Trainer
    seats: list[list[Seat]]
    #: From a seat and its member's state in the trainer to the state that is kept.
    to_keep: Callable[[Seat, State], State]
    epochs_before: int = 0


def train_members(keepers: Sequence[Keeper], console: Console, watch: Watch = lambda _: None) -> None:
    """Their plans differ only in what members of one compiled program may differ in."""
    start, plan, seats = time.perf_counter(), _fullest(keepers), _seats(keepers)
    recipe, x = plan.recipe, _rows(plan)

    def with_base(seat: Seat, base: State) -> State:
        if not seat.keeper.plan.fine_tunes:
            return base
        return seat.kept if seat.kept and seat.kept["epoch"] else before_fine_tuning(recipe, base)

    twins = _twins(seats)
    trainer = make_trainer(twins, x, plan.labels, console)
    # Fitting is all the training that a classical model has.
    trainer.member_seconds += 0 if plan.n_params else (time.perf_counter() - start) / len(twins)
    _run(Stage("Training", trainer, twins, with_base), console, watch)

    if tuned := [seat for seat in seats if seat.keeper.plan.fine_tunes]:
        del trainer  # it may hold a copy of the trials
        trainer = _make_fine_tuner(tuned, x, plan.labels, console)
        seated, before = [[seat] for seat in tuned], recipe.settings.total_epochs
        _run(
            Stage("Fine-tuning", trainer, seated, lambda seat, state: (seat.kept or {}) | state, before), console, watch
        )


def compile_for(keepers: Sequence[Keeper], pool: Executor) -> None:
    """Has the pool compile the program with which `train_members` will begin, unless that is for a GPU.

    There XLA times candidate kernels as it compiles. It locks training out meanwhile, and takes memory that the
    running waves were sized for.
    """
    if jax.default_backend() == "gpu":
        return
    plan, leaders = _fullest(keepers), [seats[0] for seats in _twins(_seats(keepers))]
    if plan.n_params:
        x = _rows(plan)
        recipe, members = leaders[0].keeper.plan.recipe, _aligned(leaders, [seat.member for seat in leaders], x)
        alike = first_states(recipe, members[:1], x, plan.labels) * len(members)  # only their shapes count
        Trainer(recipe, members, alike, x, plan.labels).compile_ahead(pool)


def trainer_for(keepers: Sequence[Keeper]) -> Trainer:
    """The one with which `train_members` would begin."""
    plan = _fullest(keepers)
    x = _rows(plan)
    return make_trainer(_twins(_seats(keepers)), x, plan.labels, keepers[0].console)


def _rows(plan: Plan) -> Float[np.ndarray, "trial row step"]:
    return transformed(plan.recipe.model, plan.trials.X, plan.config.preprocess.detrends)


def _fullest(keepers: Sequence[Keeper]) -> Plan:
    """The plan that has all labellings."""
    return max((keeper.plan for keeper in keepers), key=lambda plan: plan.config.permutations)


def _seats(keepers: Sequence[Keeper]) -> list[Seat]:
    rates = {keeper: getattr(keeper.plan.recipe.model, "dropout", None) for keeper in keepers}
    rates = rates if len(set(rates.values())) > 1 else {}
    return [Seat(k, replace(member, dropout=rates.get(k))) for k in keepers for member in k.plan.members]


def _twins(seats: Sequence[Seat]) -> list[list[Seat]]:
    """Those that would train alike: the subjects of a cohort, and the points of a curve before their fine-tuning."""
    twins = defaultdict(list)
    for seat in seats:
        member, start = seat.member, seat.keeper.plan.start
        trials = b"|".join(part.tobytes() for part in (member.train, member.validation, member.pretrain))
        rates = member.learning_rate, member.weight_decay, member.dropout
        first_weights = start and start.sources[member.subject, member.fold]
        twins[member.owner, member.name[1:], rates, first_weights, hashlib.sha256(trials).digest()].append(seat)
    return list(twins.values())


def make_trainer(twins: list[list[Seat]], x: np.ndarray, labels: np.ndarray, console: Console) -> Trainer:
    leaders = [seats[0] for seats in twins]
    recipe, members = leaders[0].keeper.plan.recipe, _aligned(leaders, [seat.member for seat in leaders], x)
    states = []
    for seats, fresh in zip(twins, first_states(recipe, members, x, labels), strict=True):
        kept, start = [base_of(seat.kept) for seat in seats if seat.kept], seats[0].keeper.plan.start
        fresh = start.applied(seats[0].member, fresh) if start else fresh
        states.append(max(kept, key=lambda state: state["epoch"], default=fresh))
    return Trainer(recipe, members, agreed(states), x, labels, say=lambda text: say(console, text))


def _make_fine_tuner(seats: list[Seat], x: np.ndarray, labels: np.ndarray, console: Console) -> Trainer:
    recipe = fine_tuning(seats[0].keeper.plan.recipe)
    members, states = _aligned(seats, [calibrating(recipe, seat.member) for seat in seats], x), []
    for seat, member in zip(seats, members, strict=True):
        state = {key: value for key, value in (seat.kept or {}).items() if key != "base"}
        whitener = {"whitener": member.alignment.whiteners[0]} if member.alignment else {}
        states.append(state | {"scaler": state["scaler"] | whitener})
    return Trainer(recipe, members, agreed(states), x, labels, say=lambda text: say(console, text))


def _aligned(seats: Sequence[Seat], members: list[Member], x: np.ndarray) -> list[Member]:
    plan = seats[0].keeper.plan
    if (align := plan.config.preprocess.align) == "none":
        return members
    groups = group_numbers(plan.trials, *(("subject",) if align == "train" else SESSION))
    seen = [(member.train, member.pretrain) for member in members]
    alignments = fit_alignments(x, groups, plan.recipe.n_channels, seen, plan.recipe.scale == "robust")
    return [replace(member, alignment=own) for member, own in zip(members, alignments, strict=True)]


def _run(stage: Stage, console: Console, watch: Watch) -> None:
    trainer, owned = stage.trainer, defaultdict[Keeper, list[tuple[int, Seat]]](list)
    for index, seats in enumerate(stage.seats):
        for seat in seats:
            owned[seat.keeper].append((index, seat))
    earlier, first = {keeper: keeper.checkpoint.facts for keeper in owned}, next(iter(owned))

    def keep() -> None:
        for keeper, own in owned.items():
            seconds = {
                "compile_seconds": trainer.compile_seconds / len(owned),
                "train_seconds": float(trainer.member_seconds[list(dict(own))].sum()),
            }
            states = {seat.member.name: stage.to_keep(seat, trainer.states[index]) for index, seat in own}
            facts = {key: earlier[keeper][key] + seconds[key] for key in seconds}
            # A folder may hold begun members that this call does not ask for.
            keeper.checkpoint = Checkpoint(keeper.checkpoint.states | states, facts)

    def save(last: bool = False) -> None:
        with ExitStack() as saves:  # each is tried, even if one fails
            for keeper in owned if jax.process_index() == 0 else ():
                saves.callback(keeper.save, last)

    if trainer.unfinished():
        say(console, "Compiling…")
        lanes = count(trainer.compile().lanes, "member")
        say(console, f"Compiled in {duration(trainer.compile_seconds)}; {stage.title.lower()} {lanes} at a time.")
        progress = Progress(
            console, first.plan, stage.title, trainer.mean_epoch(), trainer.recipe.settings.total_epochs
        )
        with deferred_signals() as signals, progress:
            last_save = time.monotonic()
            for next_wave_seconds in trainer.waves():
                progress.update(trainer.mean_epoch(), trainer.mean_loss())
                watch(trainer.mean_epoch() / trainer.recipe.settings.total_epochs)
                if number := largest(signals[0] if signals else 0):
                    message = first.resume.format(stage.epochs_before + int(trainer.mean_epoch()))
                    keep()
                    try:
                        on_first(lambda: save(last=True))
                    except UserError as error:
                        message = f"Stopped without a new checkpoint. {error}"
                    raise Interrupted(message, number)
                due = time.monotonic() - last_save + next_wave_seconds >= trainer.recipe.settings.checkpoint_seconds
                if due and trainer.unfinished():
                    last_save = time.monotonic()
                    keep()
                    save()  # not `on_first`: each host's own clock says what is due
    keep()
    on_first(lambda: save(last=True))
