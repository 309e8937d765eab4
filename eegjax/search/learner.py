"""The search: one inner fold for all candidates, the rest for those still running, and then the kept ones' training."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import jax
import numpy as np
from rich.console import Console
from threadpoolctl import threadpool_limits

from eegjax.report.render.console import say
from eegjax.runs.session import Keeper
from eegjax.search import selection as choice
from eegjax.search import stacking
from eegjax.search.candidate_training import Contestant
from eegjax.search.outcome import blended_state, search_facts
from eegjax.search.progress import Forecast
from eegjax.search.training_sets import Problem, problems_of
from eegjax.splits.inner_folds import MOST_FOLDS
from eegjax.store.checkpoints import Checkpoint
from eegjax.training.hosts import agreed, on_first
from eegjax.training.member import PARTS, Capacity, Member
from eegjax.training.program import forget_ahead

_ROUNDS = {"first fold": range(1), "other folds": range(1, MOST_FOLDS)}


def search(keeper: Keeper, console: Console) -> None:
    """Gives the keeper a trained blend for each of its plan's members that has none."""
    members = list(keeper.plan.members)
    lacking = agreed(np.array([member.name not in keeper.checkpoint.states for member in members]))
    if lacking.any():
        with threadpool_limits(1, "blas"):  # on the fits' small matrices, threads mostly wait for each other
            _Search(keeper, console, {member for member, lacks in zip(members, lacking, strict=True) if lacks}).run()
    on_first(keeper.drop_parts)


def _room_for(members: list[Member], n_problems: int) -> Capacity:
    """Sizes each network's program for all rounds, whose members use some of these members' trials."""
    used = np.unique(np.concatenate([getattr(member, part) for member in members for part in PARTS]))
    most = {part: max(len(getattr(member, part)) for member in members) for part in PARTS}
    return Capacity(max(len(members), (MOST_FOLDS - 1) * n_problems), n_problems, len(used), **most)


class _Search:
    def __init__(self, keeper: Keeper, console: Console, wanted: set[Member]) -> None:
        self.keeper, self.plan, self.console, self.wanted = keeper, keeper.plan, console, wanted
        self.problems = problems_of(self.plan)
        # Which members run together depends on other folds' trials. In one program, that cannot change their rounding.
        capacity = _room_for(list(self.plan.members), len(self.problems))
        self.contestants = [Contestant(name, keeper, capacity) for name in self.plan.candidates]
        self.metric = choice.metric_for(self.plan.config.metric)

    def run(self) -> None:
        self._time_contestants()
        with Forecast(self.console, self._seconds_from(0)) as self.forecast:
            self._judge_all("first fold")
            self._drop_losers()
            self.forecast.left = self._seconds_from(1)
            self._judge_all("other folds")
            weights = self._weigh()
            self.forecast.left = self._seconds_from(2)
            trained = {each.name: self._train_kept(index) for index, each in enumerate(self.contestants)}
        self._keep(weights, trained)

    def _time_contestants(self) -> None:
        begun = [state["epoch"] for each in self.contestants for state in each.checkpoint.states.values()]
        if any(begun):
            say(self.console, "Resuming the search.")
            self.keeper.resumed_from_epoch = int(min(filter(None, begun)))
        say(self.console, "Compiling and timing the candidates…")
        sample = self._inner(0, range(1)) or list(self.plan.members)
        with ThreadPoolExecutor(2, "eegjax-compile") as pool:
            try:
                for contestant in self.contestants if jax.process_count() == 1 else ():  # hosts compile in step
                    contestant.compile_ahead(sample, pool)
                for contestant in self.contestants:
                    contestant.time(sample)
            finally:
                pool.shutdown(cancel_futures=True)
                forget_ahead()

    def _running(self, index: int) -> list[Problem]:
        return [problem for problem in self.problems if problem.running[index]]

    def _inner(self, index: int, folds: range) -> list[Member]:
        return [member for problem in self._running(index) for member, _ in problem.inner(folds)]

    def _final(self, index: int) -> list[Member]:
        return [member for problem in self._running(index) for member in problem.members if member in self.wanted]

    def _seconds_from(self, n_rounds_done: int) -> float:
        rounds = list(_ROUNDS.values())[n_rounds_done:]
        return sum(
            contestant.seconds_for(members)
            for index, contestant in enumerate(self.contestants)
            for members in (*(self._inner(index, folds) for folds in rounds), self._final(index))
        )

    def _train(self, index: int, members: Sequence[Member], title: str) -> list[Any]:
        if not members:
            return []
        contestant = self.contestants[index]
        advance = self.forecast.step(f"{contestant.name}, {title}", contestant.seconds_for(members))
        states = contestant.train(members, advance)
        advance(1)
        return states

    def _judge_all(self, title: str) -> None:
        for index in range(len(self.contestants)):
            self._judge(index, title)

    def _judge(self, index: int, title: str) -> None:
        inner = [(problem, *each) for problem in self._running(index) for each in problem.inner(_ROUNDS[title])]
        states = self._train(index, [member for _, member, _ in inner], title)
        for (problem, _, places), state in zip(inner, states, strict=True):
            found = self.contestants[index].probabilities(state, problem.members[0].train[places])
            problem.evidence.probabilities[index, places] = found
            problem.running[index] &= np.isfinite(found).all()

    def _drop_losers(self) -> None:
        standing_of = cache(lambda problem: choice.standing(problem.evidence, self.metric))
        pooled = cache(lambda pool: choice.pooled(list(map(standing_of, pool))))
        losers = [choice.losers(standing_of(each), pooled(each.pool), each.running) for each in self.problems]
        for problem, lost in zip(self.problems, agreed(np.array(losers)), strict=True):
            problem.running &= ~lost

    def _weigh(self) -> np.ndarray:
        """(problem, candidate). Those without weight leave the running."""
        balanced = self.metric in ("balanced_accuracy", "roc_auc")
        self.ballots = {problem: stacking.ballot(problem.evidence, problem.running) for problem in self.problems}
        common = cache(lambda pool: stacking.common_weights([self.ballots[each] for each in pool], balanced))
        weights = [stacking.own_weights(own, common(problem.pool), balanced) for problem, own in self.ballots.items()]
        agreed_weights = agreed(np.array(weights, np.float32))
        for problem, own in zip(self.problems, agreed_weights, strict=True):
            problem.running = own > 0
        return agreed_weights

    def _train_kept(self, index: int) -> dict[Member, Any]:
        members = self._final(index)
        return dict(zip(members, self._train(index, members, "all training trials"), strict=True))

    def _keep(self, weights: np.ndarray, trained: dict[str, dict[Member, Any]]) -> None:
        states = dict(self.keeper.checkpoint.states)
        for (problem, ballot), own in zip(self.ballots.items(), weights, strict=True):
            scores, by_seed = choice.standing(problem.evidence, self.metric).scores, dict[int, Any]()
            for member in (member for member in problem.members if member in self.wanted):
                parts = {each.name: (trained[each.name].get(member), each.blank) for each in self.contestants}
                state = blended_state(self.plan, parts, own, scores, ballot)
                states[member.name] = by_seed.setdefault(member.seed, state)  # a cohort's subjects share theirs
        earlier = self.keeper.checkpoint.facts
        facts = {
            key: earlier[key] + sum(each.checkpoint.facts[key] for each in self.contestants)
            for key in ("compile_seconds", "train_seconds")
        }
        self.keeper.checkpoint = Checkpoint(states, facts | search_facts(self.plan, self.problems, states))
        on_first(lambda: self.keeper.save(last=True))
