"""The learner of `model.name=auto`. It wraps a learner for each candidate, and those know nothing of the search."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from rich.console import Console
from threadpoolctl import threadpool_limits

from eegjax.config.schema import Config
from eegjax.data.trials import Trials
from eegjax.errors import UserError
from eegjax.notes import Note
from eegjax.search.rounds import Search
from eegjax.search.selection import metric_for
from eegjax.search.suitability import suitable_candidates
from eegjax.splits.cohorts import COHORTS
from eegjax.splits.independence import IN_TIME, Units
from eegjax.splits.inner_folds import inner_folds
from eegjax.splits.protocols import Split
from eegjax.training.hosts import agreed, on_first
from eegjax.training.learners.base import Job, Learner, ModelLearner, OnProgress
from eegjax.training.member import Recipe
from eegjax.wording import listing, series


@dataclass(frozen=True, eq=False)
class SearchLearner(Learner):
    """Judges its candidates on folds within each member's training trials, and blends the good ones."""

    #: These are the learners of the candidates that suit the trials, by name.
    candidates: dict[str, ModelLearner]
    #: This notes the candidates that do not suit them.
    left_out: list[Note]
    #: The candidates are judged by this score.
    metric: str
    #: Tells whether a member may also draw on the other subjects' training trials.
    pools_subjects: bool

    @classmethod
    def of(cls, config: Config, blend: Recipe, trials: Trials) -> "SearchLearner":
        # Across subjects, the other subjects' trials are a member's own training trials already.
        across = config.split.is_across_subjects or config.split.name in COHORTS
        pools_subjects = bool(config.train.pretrain) and len(trials.subjects) > 1 and not across
        candidates, left_out = suitable_candidates(blend, trials, pools_subjects)
        return cls(blend, {}, candidates, left_out, metric_for(config.metric), pools_subjects)

    @property
    def pretrains(self) -> bool:
        return self.pools_subjects

    def unused_keys(self) -> dict[str, str]:
        return dict.fromkeys(("train.calibration_epochs", "train.calibration_learning_rate"), "a single network")

    def check(self, trials: Trials, splits: list[Split], units: Units) -> list[Note]:
        """Refuses a search that has nothing to choose by, since a blend of all candidates would follow a drift."""
        if len(self.candidates) == 1:
            return self.left_out
        in_time = [split for split in splits if np.isin(units.kinds[split.train], IN_TIME).any()]
        blind = [split for split in in_time if inner_folds(trials, split.train, units).numbers.max() < 0]
        if blind and not (self.pools_subjects and len(blind) < len(splits)):
            raise UserError(
                f"model.name=auto cannot tell the task from a drift for subject {blind[0].subject}: the training "
                f"trials come in {series(units.named(blind[0].train))}, and it needs two of those for each class to "
                "judge its candidates. Record the classes in turns more often, or name one in model.candidates or "
                "model.name."
            )
        return self.left_out

    def describe_size(self) -> str:
        return f"among {listing(self.candidates, 20)}"

    def describe_training(self, fine_tunes: bool) -> str:
        return "chosen within the training trials"

    def train(self, jobs: Sequence[Job], console: Console, on_progress: OnProgress = lambda _: None) -> None:
        for job in jobs:  # each has a search of its own, since its candidates have its learning rate
            assert isinstance(job.learner, SearchLearner)
            job.learner.search(job, console)

    def search(self, job: Job, console: Console) -> None:
        """Gives each of the job's members a trained blend, unless its checkpoint has one."""
        lacking = agreed(np.array([member.name not in job.checkpointer.latest.states for member in job.members]))
        if wanted := {member for member, lacks in zip(job.members, lacking, strict=True) if lacks}:
            with threadpool_limits(1, "blas"):  # on the fits' small matrices, threads mostly wait for each other
                Search(job, wanted, self.candidates, self.metric, self.pools_subjects, console).run()
        on_first(job.checkpointer.drop_nested)
