"""This module computes prediction transition curves (Kuang and Michoski, arXiv:2208.08161, Figure 7)."""

import itertools
from numbers import Integral

import numpy as np
import pandas as pd

from eegjax.analysis.inputs import labels, per_member, signals
from eegjax.data.trials import Trials
from eegjax.decoding.decoder import Decoder, TrainedMember
from eegjax.errors import UserError


def transitions(decoder: Decoder, trials: Trials, steps: int = 101) -> pd.DataFrame:
    """Returns the probabilities as a trial of one class is blended into a trial of another, for all pairs of classes.

    Each class uses its correctly classified trial of median confidence, or else its best. To choose yourself, pass one
    trial per class.

    The columns are `start` and `end` (classes), `start_trial` and `end_trial` (indices), `blend` (from 0 to 1), `class`
    and `probability`.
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
