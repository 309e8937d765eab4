"""This module checks the analyses' inputs, divides trials into bands and windows, and joins the members' tables."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from eegjax.data.trials import Trials
from eegjax.decoding.decoder import Decoder, TrainedMember
from eegjax.errors import UserError

MEMBER = ["subject", "seed", "fold"]
#: Each span is (start, stop) in Hz or in seconds, and excludes its stop.
Spans = Sequence[tuple[float, float]]

_BAND_EDGES = (0.0, 4.0, 8.0, 13.0, 20.0, 30.0, 45.0)


def require_trials(trials: Any) -> None:
    """Raises a `UserError` unless `trials` is a `Trials` with at least one trial."""
    if not isinstance(trials, Trials):
        raise UserError(
            f"An analysis takes Trials, and this is of type {type(trials).__name__}. "
            "Pass run.trials(subject) or decoder.preprocess(X)."
        )
    if not len(trials):
        raise UserError("There are no trials to analyse. Give at least one.")


def signals(decoder: Decoder, trials: Trials) -> Float[np.ndarray, "trial channel time"]:
    """Returns the trials as the array that the decoder's model sees, preprocessing them if needed."""
    require_trials(trials)
    return decoder.signals(decoder.preprocess(trials))


def labels(decoder: Decoder, trials: Trials, least_classes: int = 1) -> Int[np.ndarray, " trial"]:
    """Returns the trials' class indices, after checking that each has one of the decoder's classes."""
    require_trials(trials)
    if trials.classes != decoder.classes:
        raise UserError(
            f"These trials have the classes {trials.classes}, and the decoder has {decoder.classes}. "
            "Read the recording with decoder.preprocess."
        )
    if unlabelled := int((trials.y < 0).sum()):
        raise UserError(
            f"This analysis needs labels, and {unlabelled} trials lack one. Use trials.take(trials.y >= 0)."
        )
    if len(np.unique(trials.y)) < least_classes:
        raise UserError("This analysis compares classes, and the trials hold only one. Give trials of at least two.")
    return trials.y


def per_member(decoder: Decoder, table: Callable[[TrainedMember], pd.DataFrame]) -> pd.DataFrame:
    """Joins the tables of all members into one, whose first columns say which member a row belongs to."""
    tables = {(member.subject, member.seed, member.fold): table(member) for member in decoder.members}
    return pd.concat(tables, names=MEMBER).reset_index(MEMBER).reset_index(drop=True)


def electrodes(decoder: Decoder) -> dict[str, str]:
    """Maps each channel to its electrode. They differ where `preprocess.bank` has made several channels of each."""
    names = decoder.layout.source.electrodes if decoder.config.preprocess.bank else decoder.channels
    return {channel: names[row % len(names)] for row, channel in enumerate(decoder.channels)}


def frequency_bins(
    bands: Spans | None, n_samples: int, sfreq: float
) -> dict[tuple[float, float], Bool[np.ndarray, " frequency"]]:
    """Returns for each band a mask of its bins in a real FFT. The default bands cover all bins."""
    frequencies, highest = np.fft.rfftfreq(n_samples, 1 / sfreq), sfreq / 2
    edges = [*(edge for edge in _BAND_EDGES if edge < highest), highest]
    spans = list(pairwise(edges)) if bands is None else _checked("bands", bands)
    bins = {(low, high): (frequencies >= low) & ((frequencies < high) | (high >= highest)) for low, high in spans}
    if bands is not None and (empty := [band for band, inside in bins.items() if not inside.any()]):
        raise UserError(
            f"bands holds {empty[0]}, but {n_samples} samples at {sfreq:g} Hz resolve only steps of "
            f"{sfreq / n_samples:.3g} Hz up to {highest:g} Hz. Widen or lower the band."
        )
    return {band: inside for band, inside in bins.items() if inside.any()}


def time_samples(
    windows: int | Spans, n_samples: int, sfreq: float
) -> dict[tuple[float, float], Bool[np.ndarray, " time"]]:
    """Returns for each window a mask of its samples.

    `windows` is a count of equal ones, or seconds from the trial's start.
    """
    seconds = n_samples / sfreq
    if isinstance(windows, Integral) and 1 <= int(windows) <= n_samples:
        edges = np.linspace(0, seconds, int(windows) + 1).tolist()
        windows = list(pairwise(edges))
    samples, masks = np.arange(n_samples), {}
    for start, stop in _checked("windows", windows):
        masks[start, stop] = (samples >= round(start * sfreq)) & (samples < round(stop * sfreq))
        if round(stop * sfreq) > n_samples or not masks[start, stop].any():
            raise UserError(
                f"windows holds {(start, stop)}, but the trials span 0 to {seconds:g} s. Choose one within."
            )
    return masks


def span_name(span: tuple[float, float], unit: str) -> str:
    """Formats a span as in `8–13 Hz`."""
    return f"{round(span[0], 2):g}–{round(span[1], 2):g} {unit}"


def _checked(key: str, spans: Any) -> list[tuple[float, float]]:
    try:
        pairs = [(float(start), float(stop)) for start, stop in spans]
    except (TypeError, ValueError):
        pairs = []
    if not pairs or not all(0 <= start < stop < np.inf for start, stop in pairs):
        raise UserError(f"{key} is {spans!r}. Give (start, stop) pairs with 0 ≤ start < stop, as in [(1, 2), (2, 4)].")
    return pairs
