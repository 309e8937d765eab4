"""One run's members between its folder and the engine: resumed, saved, and at the end scored."""

import shutil
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import jax
import numpy as np
from rich.console import Console

from eegjax.data.trials import SESSION, group_numbers
from eegjax.decoding.adaptation import session_probabilities
from eegjax.errors import UserError
from eegjax.ops.forms import in_form
from eegjax.results.record import MemberResult, write_results
from eegjax.runs import checkpoints
from eegjax.runs.checkpoints import Checkpoint, MemberName
from eegjax.runs.folder import clear_folder, prepare_folder
from eegjax.runs.plan import Plan
from eegjax.runs.progress import device_name, say
from eegjax.runs.published import published_score
from eegjax.runs.stored import CHECKPOINTS, write_seen
from eegjax.training.member import State, kept_variables


@dataclass(eq=False)
class Job:
    plan: Plan
    folder: Path
    console: Console
    states: dict[MemberName, State] = field(default_factory=dict)
    #: Summed over all the starts that the run took.
    seconds: dict[str, float] = field(default_factory=lambda: {"compile_seconds": 0.0, "train_seconds": 0.0})
    resumed_from_epoch: int = 0

    def open(self, overwrite: bool) -> bool:
        """Takes up what the folder holds, and returns whether the run is finished. The caller holds the lock."""
        if (start := self.plan.config.train.start_from) and self.folder.resolve() == Path(start).resolve():
            raise UserError(f"{self.folder} holds the run to start from. Give another --workdir.")
        if overwrite:
            clear_folder(self.folder)
        finished = prepare_folder(self.folder, self.plan)
        damaged: list[Path] = []
        checkpoint = checkpoints.load(self.folder / CHECKPOINTS, damaged.append)
        if checkpoint:
            self.states, self.seconds = checkpoint.states, checkpoint.facts
        epochs, last = [int(state["epoch"]) for state in self.states.values()], self.plan.config.train.total_epochs
        self.resumed_from_epoch = min((epoch for epoch in epochs if epoch), default=0)
        for path in damaged:
            after = "falling back to the one before" if checkpoint else "there is no other, so training starts anew"
            say(self.console, f"The checkpoint {path} is damaged; {after}.", "yellow")
            shutil.rmtree(path, ignore_errors=True)  # or it would count as one of the two that are kept
        n_new = len(self.plan.members) - len(epochs)
        if finished and not damaged:
            if not (self.folder / "report.html").exists():
                self._write_report()
            return True
        if epochs and n_new:
            say(self.console, f"Keeping the {len(epochs)} members in {self.folder}, and adding {n_new}.")
        if epochs and min(epochs) < last:
            say(self.console, f"Resuming {self.folder} from epoch {self.resumed_from_epoch}.")
        return False

    def save(self) -> bool:
        try:
            checkpoints.save(self.folder / CHECKPOINTS, Checkpoint(self.states, self.seconds))
        except OSError as error:
            message = f"Could not write a checkpoint to {self.folder} ({error}). Is the disk full?"
            say(self.console, f"{message} The one before, if any, stays in place.", "yellow")
            return False
        return True

    def finish(self) -> None:
        facts = {
            "n_params": self.plan.n_params,
            **self.seconds,
            "resumed_from_epoch": self.resumed_from_epoch,
            "device": device_name(),
            "published": published_score(self.plan.config, self.plan.trials),
        }
        with in_form(self.plan.config.train.forms, jax.default_backend()):
            members = self._score()
        try:
            write_seen(self.folder, [self.plan.seen(split) for split in self.plan.splits])
            write_results(self.folder, members, facts)
            self._write_report()
        except OSError as error:
            raise UserError(
                f"Could not write the results to {self.folder}: {error.strerror}. The trained weights are saved: "
                "free some space, and run the same command again."
            ) from None

    def _write_report(self) -> None:
        from eegjax.report.contents import write_report  # importing Matplotlib would delay the first epoch

        write_report(self.folder)

    def _score(self) -> list[MemberResult]:
        """The only place where test trials meet a model."""
        config, trials, results = self.plan.config, self.plan.trials, []
        model, kind, sessions = self.plan.recipe.model, config.preprocess.scale, group_numbers(trials, *SESSION)
        for member, split in self.plan.members.items():
            state = self.states[member.name]
            variables, scaler = jax.device_put((kept_variables(state), state["scaler"]))
            predict = partial(session_probabilities, model, kind, variables, scaler, config.adaptation)
            accuracy = np.nan
            if len(rows := split.validation):
                accuracy = float(np.mean(predict(trials.X[rows], sessions[rows]).argmax(-1) == trials.y[rows]))
            results.append(
                MemberResult(
                    *member.name,
                    train=split.train,
                    validation=split.validation,
                    test=split.test,
                    labels=trials.y[split.test],
                    probabilities=predict(trials.X[split.test], sessions[split.test]),
                    validation_accuracy=accuracy,
                    history=state["history"],
                    failed_epoch=int(state["failed_epoch"]) or None,
                )
            )
        return results
