"""The only place where test trials meet a model."""

from functools import partial

import jax
import numpy as np

from eegjax.data.trials import SESSION, clip_numbers, group_numbers
from eegjax.decoding.adaptation import session_probabilities
from eegjax.decoding.forward import Forward
from eegjax.ops.forms import in_form
from eegjax.results.metrics import METRICS, scores
from eegjax.results.record import MemberResult, Record
from eegjax.runs.checkpoints import Checkpoint
from eegjax.runs.contents import Contents
from eegjax.runs.plan import Plan
from eegjax.runs.progress import device_name
from eegjax.runs.published import published_score
from eegjax.training.member import kept_variables


def score(plan: Plan, checkpoint: Checkpoint, resumed_from_epoch: int) -> Contents:
    config, trials, members = plan.config, plan.trials, []
    forward, sessions = Forward(plan.recipe.model, config.preprocess.scale), group_numbers(trials, *SESSION)
    clips = clip_numbers(trials)
    for member, split in plan.members.items():
        state = checkpoint.states[member.name]
        variables, scaler = jax.device_put((kept_variables(state), state["scaler"]))
        predict = partial(session_probabilities, forward, variables, scaler, config.adaptation)
        with in_form(config.train.forms, jax.default_backend()):
            validated, tested = (predict(trials.X[rows], sessions[rows]) for rows in (split.validation, split.test))
        validation = scores(trials.y[split.validation], validated) if len(validated) else {}
        members.append(
            MemberResult(
                *member.name,
                *(split.train, split.validation, split.test),
                labels=trials.y[split.test],
                clips=clips[split.test],
                probabilities=tested,
                validation_scores=np.array([validation.get(metric, np.nan) for metric in METRICS]),
                history=state["history"],
                failed_epoch=int(state["failed_epoch"]) or None,
            )
        )
    facts = {
        "n_params": plan.n_params,
        **checkpoint.facts,
        "resumed_from_epoch": resumed_from_epoch,
        "device": device_name(),
        "published": published_score(config, len(trials.subjects)) if plan.from_files else None,
    }
    record = Record.of(plan.manifest, members, facts)
    return Contents(record, checkpoint, plan.seen, plan.code, None if plan.from_files else trials)
