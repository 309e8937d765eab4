"""Scores a run's trained members. This is the only place where test trials meet a model."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd

from eegjax.config.published import published_score
from eegjax.data.cleaning.fitting import clean_signals
from eegjax.data.trials import SESSION, group_numbers
from eegjax.decoding.adaptation import session_probabilities
from eegjax.decoding.forward import Forward
from eegjax.ops.forms import in_form
from eegjax.results.by_run import scores_by_run
from eegjax.results.manifest import Manifest
from eegjax.results.metrics import METRICS, scores
from eegjax.results.permutation import permutation_test
from eegjax.results.recalls import across_folds
from eegjax.results.record import PERMUTATION_COLUMNS, MemberResult, Record, people_of
from eegjax.runs.contents import Contents
from eegjax.runs.controls import run_controls
from eegjax.runs.plan import Plan
from eegjax.serialization import plain
from eegjax.splits.protocols import Split
from eegjax.training.calibration import failed_epoch, whole_history
from eegjax.training.learners.base import Job
from eegjax.training.learners.progress import device_name
from eegjax.training.member import Member, MemberName, kept_variables
from eegjax.training.scaler import Scaler


def predictor(plan: Plan) -> Callable[[MemberName, Any, Scaler], list[np.ndarray]]:
    """Returns a function that gives a member's probabilities for its validation trials and for its test trials."""
    config, splits = plan.config, {member.name: split for member, split in plan.members.items()}
    forward = Forward(plan.learner.recipe.model, config.preprocess.scale, config.preprocess.detrends)
    sessions = group_numbers(plan.trials, *SESSION)

    def predicted(name: MemberName, variables: Any, scaler: Scaler) -> list[np.ndarray]:
        split, (variables, scaler) = splits[name], jax.device_put((variables, scaler))
        predict = partial(session_probabilities, forward, variables, scaler, config.adaptation)
        signals = partial(clean_signals, plan.trials, cleanings=plan.cleaning.by_split[name[0], name[2]])
        with in_form(config.train.forms, jax.default_backend()):
            return [predict(signals(rows), sessions[rows]) for rows in (split.validation, split.test)]

    return predicted


def score(plan: Plan, job: Job) -> Contents:
    """Has each trained member predict its validation and test trials, and scores the predictions."""
    config, trials, checkpoint = plan.config, plan.trials, job.checkpointer.latest
    clips, labels = plan.units.numbers, np.atleast_2d(plan.labels.T)

    def result(member: Member, split: Split) -> MemberResult:
        state, y = checkpoint.states[member.name], labels[member.permutation]
        if "predicted" in state:  # its learner stores no weights, and has called `job.predict` itself
            validated, tested, _ = np.split(state["predicted"], np.cumsum([len(split.validation), len(split.test)]))
        else:
            validated, tested = job.predict(member.name, kept_variables(state), state["scaler"])
        validation = scores(y[split.validation], validated) if len(validated) else {}
        return MemberResult(
            subject=member.subject,
            seed=member.seed,
            fold=member.fold,
            train=split.train,
            validation=split.validation,
            test=split.test,
            labels=y[split.test],
            clips=clips[split.test],
            probabilities=tested,
            validation_scores=np.array([validation.get(metric, np.nan) for metric in METRICS]),
            history=whole_history(state),
            failed_epoch=failed_epoch(state),
            calibration=split.calibration,
        )

    members = [result(member, split) for member, split in plan.members.items() if not member.permutation]
    facts = {
        "n_params": plan.learner.n_params,
        **checkpoint.facts,
        "resumed_from_epoch": job.resumed_from_epoch,
        "device": device_name(),
        "published": published_score(config, len(trials.subjects)) if plan.from_files else None,
    }
    record = Record.of(plan.manifest, members, facts)
    further = {"controls": run_controls(record, config.preprocess, trials), "by_run": scores_by_run(record, trials)}
    record = replace(record, summary=record.summary | plain(further))
    if config.permutations:
        place = {(split.subject, split.fold): index for index, split in enumerate(plan.splits)}
        shuffled = sorted((m for m in plan.members if m.permutation), key=lambda m: place[m.subject, m.fold])
        found = [result(member, plan.members[member]) for member in shuffled]
        record = replace(record, permutations=_permutation_table(plan.manifest, shuffled, found))
        test = permutation_test(record)
        record = replace(record, summary=record.summary | {"permutation_p": test and test.p})
    return Contents(record, checkpoint, plan.seen, plan.code, None if plan.from_files else trials)


def _permutation_table(manifest: Manifest, members: list[Member], found: list[MemberResult]) -> pd.DataFrame:
    """Scores the members with shuffled labels. In a study of people, each row has the score over all people."""
    table = pd.DataFrame([{key: getattr(member, key) for key in PERMUTATION_COLUMNS[:3]} for member in members])
    if not manifest.of_people:
        rows = ({} if each.failed else scores(each.labels, each.probabilities) for each in found)
        table = table.join(pd.DataFrame(rows, columns=list(METRICS), dtype=float))
        return across_folds(table, [each.recalls for each in found], "permutation")
    overall = {}
    for permutation, rows_of in table.groupby("permutation").indices.items():
        people = people_of(manifest, (found[row] for row in rows_of))
        overall[permutation] = people.scores if people and len(people.subjects) == len(rows_of) else {}
    return table.join(pd.DataFrame(map(overall.get, table["permutation"]), columns=list(METRICS), dtype=float))
