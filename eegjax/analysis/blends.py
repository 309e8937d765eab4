"""Prediction transition curves (Kuang and Michoski, arXiv:2208.08161, Figure 7)."""

import itertools
from numbers import Integral

import numpy as np
import pandas as pd

from eegjax.analysis.inputs import labels, per_member, signals
from eegjax.data.trials import Trials
from eegjax.decoding.decoder import Decoder, TrainedMember
from eegjax.errors import UserError


def transitions(decoder: Decoder, trials: Trials, steps: int = 101) -> pd.DataFrame:
    """The probabilities along the straight line from a trial of one class to a trial of another, for all pairs.

    A class is stood for by the trial of median confidence among those that the decoder gets right, or else by its
    best. To choose them yourself, pass one trial per class.

    A row per member, pair, step and class: `start` and `end` (classes), `start_trial` and `end_trial` (indices),
    `blend` (from 0 to 1), `class` and `probability`.
    """
    if not isinstance(steps, Integral) or steps < 2:
        raise UserError(f"steps is {steps!r}. Give a whole number of 2 or more.")
    x, y, names = signals(decoder, trials), labels(decoder, trials, least_classes=2), decoder.classes
    predicted, blend = decoder.predict_proba(trials), np.linspace(0, 1, steps)

    def typical(label: int) -> int:
        ranked = np.flatnonzero(y == label)[np.argsort(predicted[y == label, label], kind="stable")]
        right = ranked[predicted[ranked].argmax(-1) == label]
        return int(right[len(right) // 2] if len(right) else ranked[-1])

    def curve(member: TrainedMember, start: int, end: int) -> pd.DataFrame:
        line = x[start] + blend[:, None, None].astype(np.float32) * (x[end] - x[start])
        along = decoder.apply.probabilities(member.variables, member.scaler, line)
        ends = {"start": names[y[start]], "end": names[y[end]], "start_trial": start, "end_trial": end}
        points = {"blend": blend.repeat(len(names)), "class": list(names) * steps, "probability": along.ravel()}
        return pd.DataFrame(ends | points)

    pairs = list(itertools.combinations(map(typical, np.unique(y)), 2))
    return per_member(decoder, lambda member: pd.concat([curve(member, *pair) for pair in pairs]))
