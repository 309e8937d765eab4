"""Makes the notes on a run's sampling rate, adaptation and class balance."""

from typing import Any

import numpy as np
from jaxtyping import Int

from eegjax.config.schema import Config
from eegjax.data.trials import SESSION, Trials, group_numbers, is_study_of_people
from eegjax.decoding.adaptation import LEAST_TRIALS
from eegjax.models.shapes import least_samples
from eegjax.notes import Kind, Note
from eegjax.runs.metric import Metrics
from eegjax.splits.protocols import Split
from eegjax.wording import listing


def rate_notes(config: Config, model: Any, trials: Trials) -> list[Note]:
    """Notes a model whose default kernel lengths were chosen for another sampling rate."""
    resized = any("size" in option for option, _ in config.model.changed_options)
    if not model.designed_for or resized or abs(model.sfreq / model.designed_for - 1) <= 0.05:
        return []
    sentence = (
        f"The default kernel lengths of {config.model.name} were chosen for {model.designed_for:g} Hz, and these "
        f"trials are at {model.sfreq:g} Hz. {_resampling_advice(model, trials)}"
    )
    return [Note(Kind.OTHER_RATE, sentence, designed_for=model.designed_for, sfreq=model.sfreq)]


def _resampling_advice(model: Any, trials: Trials) -> str:
    rate, (_, n_channels, n_samples) = model.designed_for, trials.X.shape
    advice, left = f"preprocess.sfreq={rate:g} resamples them", int(n_samples * rate / model.sfreq)
    if left < n_samples and (least := least_samples(model.clone(sfreq=rate), n_channels, left - 1)) and least > left:
        return f"{advice}, and then needs a data.window of {np.ceil(100 * least / rate) / 100:g} s or more."
    return f"{advice}."


def adaptation_notes(config: Config, trials: Trials, splits: list[Split]) -> list[Note]:
    """Notes that the run reads unlabelled test trials, if it does."""
    methods = ("the alignment (preprocess.align)", "the batch norms (train.adapt_batch_norm)")
    if not (used := [method for method, on in zip(methods, config.adaptation[:2], strict=True) if on]):
        return []
    if config.adaptation.online:
        return [
            Note(
                Kind.READS_TEST_TRIALS,
                "Reads unlabelled test trials: one by one in their order, those of each session so far fit "
                f"{' and '.join(used)}. No later trial changes an earlier decision.",
                online=True,
            )
        ]
    notes = [
        Note(
            Kind.READS_TEST_TRIALS,
            f"Reads unlabelled test trials: each test session's own statistics fit {' and '.join(used)}. Compare "
            "only with results that do so too.",
            online=False,
        )
    ]
    sessions = group_numbers(trials, *SESSION)
    if any(
        np.unique(sessions[split.test], return_counts=True)[1].min(initial=LEAST_TRIALS) < LEAST_TRIALS
        for split in splits
    ):
        notes.append(
            Note(
                Kind.SHORT_SESSIONS,
                f"Test sessions of fewer than {LEAST_TRIALS} trials keep the statistics of the training trials.",
            )
        )
    return notes


def people_note(trials: Trials) -> Note:
    """Says that this is a study of people, and how many each class has."""
    counts = np.bincount(trials.y[np.unique(trials.subject, return_index=True)[1]], minlength=len(trials.classes))
    sizes = dict(zip(trials.classes, counts.tolist(), strict=True))
    sentence = (
        f"Every subject has one class ({listing(f'{name} {n}' for name, n in sizes.items())}), so this is a study of "
        "people: each weighs the same, and gets one decision from all their windows."
    )
    return Note(Kind.STUDY_OF_PEOPLE, sentence, sizes=sizes)


def imbalance_notes(
    config: Config, trials: Trials, splits: list[Split], metrics: Metrics, can_weigh: bool
) -> list[Note]:
    """Notes imbalanced classes, if the metric or the training does not allow for them."""
    advice, kind = [], Kind.IMBALANCED_TRAINING
    if metrics.imbalanced and metrics.test == "accuracy":
        kind = Kind.IMBALANCED_TEST
        advice.append("Accuracy rewards naming the commonest; metric=balanced_accuracy does not.")
    if metrics.training_imbalanced and can_weigh and config.train.class_weight == "none":
        epochs = ", and in judging epochs" if config.train.needs_validation else ""
        advice.append(f"train.class_weight=balanced weighs them equally in training{epochs}.")
    if not advice or not config.split.tests:
        return []
    if is_study_of_people(trials):
        return [Note(kind, " ".join(["The classes differ in their number of people.", *advice]))]
    parts = [(split.subject, part, getattr(split, part)) for split in splits for part in ("train", "test")]

    def evenness(rows: Int[np.ndarray, " _row"]) -> float:
        sizes = np.unique(trials.y[rows], return_counts=True)[1]
        return sizes.min() / sizes.max() if len(sizes) > 1 else 1.0

    subject, part, rows = min(parts, key=lambda each: evenness(each[2]))
    shares = zip(trials.classes, np.bincount(trials.y[rows]) / len(rows), strict=False)
    named = listing((f"{name} {share:.0%}" for name, share in shares if share), 4)
    where = f"the {'training' if part == 'train' else 'test'} trials for subject {subject}"
    return [Note(kind, " ".join([f"The classes are imbalanced (at worst {named} of {where}).", *advice]))]
