"""The learner of scikit-learn estimators.

Only a pickle could store a fitted estimator. So each predicts as soon as it is fitted, and its member's state holds
those probabilities in place of weights.
"""

import random
import signal
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import jax
import mne
import numpy as np
from jaxtyping import Float
from rich.console import Console
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.class_weight import compute_sample_weight
from sklearn.utils.validation import has_fit_parameter

from eegjax.console import Bar
from eegjax.data.trials import Trials
from eegjax.errors import UserError
from eegjax.files import short_hash
from eegjax.models.estimator import as_text, output_of, probabilities
from eegjax.notes import Kind, Note
from eegjax.splits.independence import Units
from eegjax.splits.protocols import Split
from eegjax.training.hosts import only_first
from eegjax.training.learners.base import Checkpoint, Job, OnProgress
from eegjax.training.learners.closed_form import ClosedFormLearner
from eegjax.training.learners.members import Labels, Rows, aligned, find_twins, inputs_of, members_of
from eegjax.training.member import Member, MemberName, untrained
from eegjax.training.scaler import Scaler, fit_scaler, for_trials, scale
from eegjax.training.signals import Interrupted, deferred_signals
from eegjax.wording import count, duration

_WITHOUT_PROBABILITIES = {
    "decision_function": "the softmax of its decision values, and are not calibrated",
    "predict": "0 or 1, so that a ROC-AUC says no more than the balanced accuracy",
}


class EstimatorLearner(ClosedFormLearner):
    """Fits a clone of the estimator to each member's training trials, one member after another."""

    @property
    def estimator(self) -> str:
        return as_text(self.recipe.model.unfitted)

    @property
    def can_weigh_classes(self) -> bool:
        return bool(_weight_argument(self.recipe.model.unfitted))

    def unused_keys(self) -> dict[str, str]:
        weighing = {"train.class_weight": "an estimator that takes sample_weight and sets no class_weight"}
        return {key: weighing.get(key, "a Flax network") for key in super().unused_keys()}

    def check(self, trials: Trials, splits: list[Split], units: Units) -> list[Note]:
        notes, estimator = [], self.recipe.model.unfitted
        if meaning := _WITHOUT_PROBABILITIES.get(str(output_of(estimator))):
            sentence = f"The estimator has no predict_proba. Its probabilities are {meaning}."
            notes.append(Note(Kind.NO_PROBABILITIES, sentence, meaning=meaning))
        sizes = (np.bincount(trials.y[split.train]) for split in splits)
        if not (self.can_weigh_classes or _weighs_itself(estimator)) and any(map(self.recipe.settings.balances, sizes)):
            sentence = "The estimator takes no sample_weight, so eegjax cannot weigh its classes equally in training."
            notes.append(Note(Kind.IMBALANCED_TRAINING, sentence))
        return notes

    def describe_size(self) -> str:
        return "a scikit-learn estimator"

    def describe_training(self, fine_tunes: bool) -> str:
        return "fitted one by one"

    def fit(self, job: Job, member: Member, x: Rows, labels: Labels) -> tuple[dict[str, Any], Scaler]:
        """Returns a member's variables and scaler. The variables hold the fitted estimator, so none can be stored."""
        (member,), recipe = aligned(job, [member], x), self.recipe
        train, y = member.train, labels.reshape(len(x), -1)[member.train, member.permutation].astype(np.int64)
        scaler = fit_scaler(recipe.scale, x, train, member.alignment)
        scaled = np.array(scale(recipe.scale, for_trials(scaler, member.alignment, train), x[train]), float)

        seed = int(short_hash(f"{member.owner}/{member.seed}/{member.fold}")[:7], 16)
        estimator = clone(recipe.model.unfitted)
        changes: dict[str, Any] = {key: seed for key, own in _named(estimator, "random_state").items() if own is None}
        changes |= dict.fromkeys(_named(estimator, "decision_function_shape"), "ovr")  # a column for each class
        weights = {}
        if (argument := _weight_argument(estimator)) and recipe.settings.balances(np.bincount(y)):
            weights[argument] = compute_sample_weight("balanced", y)
        with self._calling(member), _seeded(seed):
            estimator.set_params(**changes)
            estimator.fit(scaled, y, **weights)

        def predict(x: Float[np.ndarray, "trial channel time"]) -> Float[np.ndarray, "trial class"]:
            with self._calling(member), _seeded(seed):
                return probabilities(estimator, np.unique(y), recipe.model.n_classes, x.astype(float))

        # JAX takes a Partial for a tree without arrays, so it can stand where a network's weights do.
        return {"estimator": {"predict": jax.tree_util.Partial(predict)}}, scaler

    def train(self, jobs: Sequence[Job], console: Console, on_progress: OnProgress = lambda _: None) -> None:
        for job in jobs:
            job.resumed_from_epoch = 0  # it has no epochs
        only_first(partial(self._fit_all, jobs, console))

    def _fit_all(self, jobs: Sequence[Job], console: Console) -> None:
        groups, (x, labels) = find_twins([each for each in members_of(jobs) if not each.saved]), inputs_of(jobs)
        new: dict[Job, dict[MemberName, Any]] = {job: {} for job in jobs}
        seconds = {job: job.checkpointer.latest.facts["train_seconds"] for job in jobs}
        start = last_save = last_line = time.monotonic()
        try:
            with deferred_signals(at_once=True) as signals, Bar(console, "Fitting", len(groups)) as bar:
                for done, twins in enumerate(groups, 1):
                    began, fitted = time.monotonic(), self.fit(*twins[0], x, labels)
                    if signals:  # skorch swallows the interrupt, and returns a network that is half trained
                        raise KeyboardInterrupt
                    for job, member in twins:
                        new[job][member.name] = np.concatenate(job.predict(member.name, *fitted))
                    now = time.monotonic()
                    for job in {each.job for each in twins}:
                        seconds[job] += now - began
                    left = duration((now - start) / done * (len(groups) - done))
                    line = now - last_line > min(max((now - start) / 2, 3), 120)
                    bar.show(done, f"{done}/{count(len(groups), 'model')}, {left} left", line)
                    last_line = now if line else last_line
                    if now - last_save >= self.recipe.settings.checkpoint_seconds and done < len(groups):
                        self._save(new, seconds, last=False)
                        last_save = time.monotonic()
        except KeyboardInterrupt:
            message = "Stopped. The finished members are kept, and the same call or command resumes."
            raise Interrupted(message, signals[0] if signals else signal.SIGINT) from None
        finally:
            self._save(new, seconds, last=True)

    def _save(self, new: dict[Job, dict[MemberName, Any]], seconds: dict[Job, float], last: bool) -> None:
        """Adds the new predictions to each job's checkpoint, which needs all members' arrays padded to one shape."""
        blank = untrained(self.recipe.settings, {}, {}, {}, validates=False)
        for job in filter(new.get, new):
            latest = job.checkpointer.latest
            found = {name: state["predicted"] for name, state in latest.states.items()} | new[job]
            most = max(1, *map(len, found.values()))
            states = {name: blank | {"predicted": np.pad(p, ((0, most - len(p)), (0, 0)))} for name, p in found.items()}
            facts = latest.facts | {"train_seconds": seconds[job], "n_params": None}
            job.checkpointer.latest = Checkpoint(states, facts)
            job.checkpointer.save(last)

    @contextmanager
    def _calling(self, member: Member) -> Iterator[None]:
        """Blames any error in the block on the estimator, and silences the lines that MNE's would log for each fit."""
        try:
            with mne.use_log_level("warning"):
                yield
        except Exception as error:
            raise UserError(
                f"The estimator '{type(self.recipe.model).__name__}' failed for subject {member.subject}, fold "
                f"{member.fold}: {type(error).__name__}: {str(error).rstrip('.')}. It gets float64 arrays (trial, "
                "channel, time), and classes numbered from 0."
            ) from error


def _named(estimator: Any, name: str) -> dict[str, Any]:
    """Returns the parameters of this name, at any depth of the estimator."""
    return {key: value for key, value in estimator.get_params().items() if key.rpartition("__")[2] == name}


def _weighs_itself(estimator: Any) -> bool:
    return any(value is not None for value in _named(estimator, "class_weight").values())


def _weight_argument(estimator: Any) -> str | None:
    """Returns the argument of `fit` that brings a weight for each trial to the last step, if that can take one."""
    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        return (argument := _weight_argument(last)) and f"{name}__{argument}"
    return "sample_weight" if has_fit_parameter(estimator, "sample_weight") and not _weighs_itself(estimator) else None


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Seeds the global generators of Python, NumPy and any PyTorch for the block, and then puts their states back."""
    with ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        restore.callback(np.random.set_state, np.random.get_state())
        random.seed(seed)
        np.random.seed(seed)
        if torch := sys.modules.get("torch"):
            restore.callback(torch.set_rng_state, torch.get_rng_state())
            torch.manual_seed(seed)
        yield
