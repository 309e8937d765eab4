"""A search tries all candidates on one inner fold, the better ones on the other folds, and trains the kept ones."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import jax
import numpy as np
from jaxtyping import Float
from rich.console import Console

from eegjax.console import say
from eegjax.search import selection, stacking
from eegjax.search.candidate_training import CandidateTraining
from eegjax.search.eyes import eyes_predict
from eegjax.search.outcome import blended_state, search_facts
from eegjax.search.progress import SearchBar
from eegjax.search.training_sets import TrainingSet, training_sets
from eegjax.splits.inner_folds import MOST_FOLDS
from eegjax.training.hosts import agreed, on_first
from eegjax.training.learners.base import Checkpoint, Job, ModelLearner
from eegjax.training.member import PARTS, Capacity, Member, State
from eegjax.training.program import forget_ahead

#: These are the inner folds of each round.
_ROUNDS = {"first fold": range(1), "other folds": range(1, MOST_FOLDS)}
Weights = Float[np.ndarray, "training_set candidate"]


class Search:
    """Runs the search for one job. Only the `wanted` members get a blend, but all members' trials judge."""

    def __init__(
        self,
        job: Job,
        wanted: set[Member],
        learners: Mapping[str, ModelLearner],
        metric: str,
        pools_subjects: bool,
        console: Console,
    ) -> None:
        self.job, self.wanted, self.learners, self.metric, self.console = job, wanted, learners, metric, console
        self.sets = training_sets(job, len(learners), pools_subjects)
        # Which members run together depends on other folds' trials. In one program, that cannot change their rounding.
        capacity = _capacity_for(job.members, len(self.sets))
        self.candidates = [CandidateTraining(name, learner, job, capacity) for name, learner in learners.items()]

    def run(self) -> None:
        self._time_candidates()
        self._keep_eyes_out()
        with SearchBar(self.console, self._seconds_after(0)) as self.bar:
            self._judge_all("first fold")
            self._drop_losers()
            self.bar.left = self._seconds_after(1)
            self._judge_all("other folds")
            weights = self._weigh()
            self.bar.left = self._seconds_after(2)
            trained = {each.name: self._train_kept(index) for index, each in enumerate(self.candidates)}
        self._save(weights, trained)

    def _time_candidates(self) -> None:
        begun = [state["epoch"] for each in self.candidates for state in each.checkpointer.latest.states.values()]
        if any(begun):
            say(self.console, "Resuming the search.")
            self.job.resumed_from_epoch = int(min(filter(None, begun)))
        say(self.console, "Compiling and timing the candidates…")
        sample = self._inner_members(0, range(1)) or list(self.job.members)
        with ThreadPoolExecutor(2, "eegjax-compile") as pool:
            try:
                if jax.process_count() == 1:  # several hosts must compile in step
                    for candidate in self.candidates:
                        candidate.compile_ahead(sample, pool)
                for candidate in self.candidates:
                    candidate.time(sample)
            finally:
                pool.shutdown(cancel_futures=True)
                forget_ahead()

    def _keep_eyes_out(self) -> None:
        """Drops the candidates that could build on the eyes, unless that is allowed or would leave none."""
        seeing = np.array([each.candidate.sees_eyes for each in self.candidates])
        if self.job.learner.recipe.model.allow_eyes or seeing.all() or not self.job.preprocess.passes_eyes:
            return
        for each, predict in zip(self.sets, agreed(eyes_predict(self.job, self.sets)), strict=True):
            each.without_eyes = bool(predict)
            each.remaining &= ~(seeing & predict)

    def _sets_of(self, index: int) -> list[TrainingSet]:
        """Lists the training sets for which this candidate has not been dropped."""
        return [each for each in self.sets if each.remaining[index]]

    def _inner_members(self, index: int, folds: range) -> list[Member]:
        return [member for each in self._sets_of(index) for member, _ in each.inner(folds)]

    def _final_members(self, index: int) -> list[Member]:
        return [member for each in self._sets_of(index) for member in each.members if member in self.wanted]

    def _seconds_after(self, n_rounds: int) -> float:
        """Estimates the time that is left after so many rounds, if no further candidate is dropped."""
        seconds = 0.0
        for index, candidate in enumerate(self.candidates):
            rounds = [self._inner_members(index, folds) for folds in list(_ROUNDS.values())[n_rounds:]]
            seconds += sum(map(candidate.seconds_for, [*rounds, self._final_members(index)]))
        return seconds

    def _train(self, index: int, members: Sequence[Member], title: str) -> list[State]:
        if not members:
            return []
        candidate = self.candidates[index]
        advance = self.bar.step(f"{candidate.name}, {title}", candidate.seconds_for(members))
        states = candidate.train(members, advance)
        advance(1)
        return states

    def _judge_all(self, title: str) -> None:
        """Trains each remaining candidate on this round's folds, and has it predict the trials that they hold out."""
        for index, candidate in enumerate(self.candidates):
            inner = [(each, *fold) for each in self._sets_of(index) for fold in each.inner(_ROUNDS[title])]
            states = self._train(index, [member for _, member, _ in inner], title)
            for (each, _, places), state in zip(inner, states, strict=True):
                found = candidate.probabilities(state, each.members[0].train[places])
                each.predictions.probabilities[index, places] = found
                each.remaining[index] &= np.isfinite(found).all()

    def _drop_losers(self) -> None:
        scores_of = cache(lambda each: selection.inner_scores(each.held_out, self.metric))
        pooled = cache(lambda pool: selection.pooled(list(map(scores_of, pool))))
        losers = [selection.losers(scores_of(each), pooled(each.pool), each.remaining) for each in self.sets]
        for each, lost in zip(self.sets, agreed(np.array(losers)), strict=True):
            each.remaining &= ~lost

    def _weigh(self) -> Weights:
        """Returns the blends' weights, and drops the candidates that get none."""
        balanced = self.metric in ("balanced_accuracy", "roc_auc")
        self.stacks = {each: stacking.stack(each.held_out, each.remaining) for each in self.sets}
        common = cache(lambda pool: stacking.common_weights([self.stacks[each] for each in pool], balanced))
        weights = [stacking.own_weights(own, common(each.pool), balanced) for each, own in self.stacks.items()]
        agreed_weights = agreed(np.array(weights, np.float32))
        for each, own in zip(self.sets, agreed_weights, strict=True):
            each.remaining = own > 0
        return agreed_weights

    def _train_kept(self, index: int) -> dict[Member, State]:
        members = self._final_members(index)
        return dict(zip(members, self._train(index, members, "all training trials"), strict=True))

    def _save(self, weights: Weights, trained: dict[str, dict[Member, State]]) -> None:
        """Puts each wanted member's blend into the job's checkpoint."""
        checkpointer, n_epochs = self.job.checkpointer, self.job.learner.recipe.settings.total_epochs
        states = dict(checkpointer.latest.states)
        for (each, stack), own in zip(self.stacks.items(), weights, strict=True):
            scores, by_seed = selection.inner_scores(each.held_out, self.metric).scores, dict[int, State]()
            for member in (member for member in each.members if member in self.wanted):
                parts = {part.name: (trained[part.name].get(member), part.blank) for part in self.candidates}
                state = blended_state(n_epochs, parts, own, scores, stack)
                states[member.name] = by_seed.setdefault(member.seed, state)  # a cohort's subjects share theirs
        spent = [checkpointer.latest.facts, *(part.checkpointer.latest.facts for part in self.candidates)]
        facts = {key: sum(each[key] for each in spent) for key in ("compile_seconds", "train_seconds")}
        checkpointer.latest = Checkpoint(states, facts | search_facts(self.learners, self.metric, self.sets, states))
        on_first(lambda: checkpointer.save(last=True))


def _capacity_for(members: Sequence[Member], n_sets: int) -> Capacity:
    """Sizes each network's program for all rounds, whose members use some of these members' trials."""
    used = np.unique(np.concatenate([getattr(member, part) for member in members for part in PARTS]))
    most = {part: max(len(getattr(member, part)) for member in members) for part in PARTS}
    return Capacity(max(len(members), (MOST_FOLDS - 1) * n_sets), n_sets, len(used), **most)
