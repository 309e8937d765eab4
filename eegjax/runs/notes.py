"""What every result must say about how its run was set up."""

from typing import Any

import numpy as np
from jaxtyping import Int

from eegjax.config.schema import Config
from eegjax.data.trials import SESSION, Trials, clip_numbers, group_numbers
from eegjax.decoding.adaptation import LEAST_TRIALS
from eegjax.errors import UserError
from eegjax.models.shapes import least_samples
from eegjax.runs.metric import Metrics
from eegjax.splits.protocols import Split
from eegjax.training.member import Recipe
from eegjax.wording import listing


def recipe_notes(config: Config, recipe: Recipe, trials: Trials) -> list[str]:
    notes, model = [], recipe.model
    resized = any("size" in option for option, _ in config.model.changed_options)
    if model.designed_for and not resized and abs(model.sfreq / model.designed_for - 1) > 0.05:
        notes.append(
            f"The default kernel lengths of {config.model.name} were chosen for {model.designed_for:g} Hz, and these "
            f"trials are at {model.sfreq:g} Hz. {_resampling_advice(model, trials)}"
        )
    return notes


def _resampling_advice(model: Any, trials: Trials) -> str:
    rate, (_, n_channels, n_samples) = model.designed_for, trials.X.shape
    advice, left = f"preprocess.sfreq={rate:g} resamples them", int(n_samples * rate / model.sfreq)
    if left < n_samples and (least := least_samples(model.clone(sfreq=rate), n_channels, left - 1)) and least > left:
        return f"{advice}, and then needs a data.window of {np.ceil(100 * least / rate) / 100:g} s or more."
    return f"{advice}."


def adaptation_notes(config: Config, trials: Trials, splits: list[Split]) -> list[str]:
    methods = ("the alignment (preprocess.align)", "the batch norms (train.adapt_batch_norm)")
    if not (used := [method for method, on in zip(methods, config.adaptation[:2], strict=True) if on]):
        return []
    if config.adaptation.online:
        clips = clip_numbers(trials)
        if sorted_for := {s.subject: None for s in splits if _sorted_by_class(trials.y[s.test], clips[s.test])}:
            raise UserError(
                f"The test trials of subject {listing(sorted_for)} come class by class, so online adaptation would "
                "take each class for the new normal. Give them in their recorded order, or set "
                "train.adapt_online=false."
            )
        return [
            "Reads unlabelled test trials: one by one in their order, those of each session so far fit "
            f"{' and '.join(used)}. No later trial changes an earlier decision."
        ]
    notes = [
        f"Reads unlabelled test trials: each test session's own statistics fit {' and '.join(used)}. Compare only with "
        "results that do so too."
    ]
    sessions = group_numbers(trials, *SESSION)
    if any(
        np.unique(sessions[split.test], return_counts=True)[1].min(initial=LEAST_TRIALS) < LEAST_TRIALS
        for split in splits
    ):
        notes.append(f"Test sessions of fewer than {LEAST_TRIALS} trials keep the statistics of the training trials.")
    return notes


def _sorted_by_class(labels: Int[np.ndarray, " trial"], clips: Int[np.ndarray, " trial"]) -> bool:
    """Whether the class changes less than a quarter as often as it would in a random order."""
    y = labels[np.sort(np.unique(clips, return_index=True)[1])]
    expected = len(y) * (1 - np.sum((np.bincount(y) / max(len(y), 1)) ** 2))
    return bool(np.count_nonzero(np.diff(y)) < expected / 4)


def imbalance_notes(
    config: Config, trials: Trials, splits: list[Split], metrics: Metrics, can_weigh: bool
) -> list[str]:
    advice = []
    if metrics.imbalanced and metrics.test == "accuracy":
        advice.append("Accuracy rewards naming the commonest; metric=balanced_accuracy does not.")
    if metrics.training_imbalanced and can_weigh and config.train.class_weight == "none":
        epochs = ", and in judging epochs" if config.train.needs_validation else ""
        advice.append(f"train.class_weight=balanced weighs them equally in training{epochs}.")
    if not advice or not config.split.tests:
        return []
    parts = [(split.subject, part, getattr(split, part)) for split in splits for part in ("train", "test")]

    def evenness(rows: Int[np.ndarray, " _row"]) -> float:
        sizes = np.unique(trials.y[rows], return_counts=True)[1]
        return sizes.min() / sizes.max() if len(sizes) > 1 else 1.0

    subject, part, rows = min(parts, key=lambda each: evenness(each[2]))
    shares = zip(trials.classes, np.bincount(trials.y[rows]) / len(rows), strict=False)
    named = listing((f"{name} {share:.0%}" for name, share in shares if share), 4)
    where = f"the {'training' if part == 'train' else 'test'} trials for subject {subject}"
    return [" ".join([f"The classes are imbalanced (at worst {named} of {where}).", *advice])]
