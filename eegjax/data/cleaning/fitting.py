"""Fits each subject's `Cleaning` to training trials, and applies it to any trials."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache, cached_property, lru_cache

import numpy as np
from jaxtyping import Bool, Float, Float32

from eegjax.data.channels import find_channels, has_channel
from eegjax.data.cleaning.bad_channels import BadChannels, Rows
from eegjax.data.cleaning.splines import interpolation
from eegjax.data.trials import Trials, rows_by
from eegjax.errors import UserError
from eegjax.preprocess.cleaning import Cleaning, Nested, nested
from eegjax.preprocess.settings import PreprocessSettings

#: This has the cleaning of each subject who needs one.
Cleanings = Mapping[str, Cleaning]


class Cleaner:
    """Fits cleanings to any training trials among `trials`. What several folds have in common is computed once."""

    def __init__(self, trials: Trials, preprocess: PreprocessSettings) -> None:
        self._trials, self._preprocess, self._rows = trials, preprocess, rows_by(trials.subject)
        judged = preprocess.bad_channels != "keep" and trials.deviation.size
        self._bad_channels = BadChannels(trials, preprocess) if judged else None
        suspects = trials.subject[self._bad_channels.suspect] if self._bad_channels else ()
        self._concerned = set(self._rows if preprocess.eog else suspects)
        # Folds often share one subject's rows, and the subjects whom one model serves share all. Bytes can be hashed.
        self._of, self._of_all = cache(self._fit_subject), lru_cache(maxsize=16)(self._fit_all)

    def fit(self, seen: Rows, tested: Iterable[str]) -> Cleanings:
        """Returns the cleanings that the `seen` trials give for their own subjects, and for the `tested` ones.

        A subject without seen trials has only the bad channels that are marked, and everyone's regression on the EOG.
        """
        if not self._concerned:
            return {}
        cleanings, trained, for_anyone = self._of_all(seen.astype(int).tobytes())
        new = self._concerned.intersection(tested) - trained
        others = {subject: replace(self._repair(subject, seen[:0]), eog=for_anyone.eog) for subject in new}
        return cleanings | {subject: cleaning for subject, cleaning in others.items() if cleaning}

    def for_anyone(self, seen: Rows) -> Cleaning:
        """Returns the cleaning for a person of whom nothing is known."""
        return self._of_all(seen.astype(int).tobytes())[2]

    def _fit_all(self, rows: bytes) -> tuple[dict[str, Cleaning], set[str], Cleaning]:
        """Returns the cleanings of the subjects in these rows, all those subjects, and the cleaning for anyone else."""
        seen = np.unique(np.frombuffer(rows, int))
        own = {subject: seen[places] for subject, places in rows_by(self._trials.subject[seen]).items()}
        fitted = {subject: self._of(subject, own[subject].tobytes()) for subject in own if subject in self._concerned}
        return {name: each for name, each in fitted.items() if each}, set(own), Cleaning(eog=self._regression(seen))

    def _fit_subject(self, subject: str, rows: bytes) -> Cleaning:
        own = np.frombuffer(rows, int)
        return replace(self._repair(subject, own), eog=self._regression(own))

    def _repair(self, subject: str, rows: Rows) -> Cleaning:
        """Returns the repair of the subject's bad channels, given the subject's training trials."""
        if self._bad_channels is None:
            return Cleaning()
        marks = self._trials.bad[self._rows[subject]]
        bad = self._bad_channels.among(rows) if len(rows) else marks.mean(axis=0) > 0.5
        # Loading has interpolated a marked channel within its file. Where it could not, the whole subject loses it.
        marked = marks.any(axis=0)
        bad |= marked & ~self._interpolable(marked)
        if bad.all():
            raise UserError(
                f"Every channel of subject {subject} is bad. Leave the subject out with data.subjects, or set "
                "preprocess.bad_channels=keep."
            )
        if not bad.any():
            return Cleaning()
        weights = np.zeros((bad.sum(), len(bad)))
        weights[:, ~bad] = interpolation(self._names(bad), self._names(~bad)).weights
        dropped = bad & ~self._interpolable(bad)
        if dropped.any():  # As the mean of the others, a dropped channel has no say in an average reference.
            weights[dropped[bad]] = (weights[~dropped[bad]].sum(axis=0) + ~bad) / (~dropped).sum()
        bad_rows, dropped_rows = (nested(np.flatnonzero(each)) for each in (bad, dropped))
        return Cleaning(bad_rows, dropped_rows, nested(weights), nested(self._in_reference[bad]))

    def _interpolable(self, bad: Bool[np.ndarray, " electrode"]) -> Bool[np.ndarray, " electrode"]:
        """Marks the bad channels that are to be interpolated."""
        placed = np.zeros_like(bad)
        if self._preprocess.bad_channels == "interpolate" and bad.any() and not bad.all():
            placed[bad] = interpolation(self._names(bad), self._names(~bad)).placed
        return placed

    def _names(self, marks: Bool[np.ndarray, " electrode"]) -> tuple[str, ...]:
        return tuple(self._trials.origins[0].electrodes[row] for row in np.flatnonzero(marks))

    @cached_property
    def _in_reference(self) -> Float[np.ndarray, " electrode"]:
        """Returns each electrode's share in the reference. A moving standardisation leaves no way to undo it."""
        electrodes, named = self._trials.origins[0].electrodes, self._preprocess.reference or ()
        named, shares = electrodes if named == ("average",) else named, np.zeros(len(electrodes))
        if named and not self._preprocess.moving_standardize:
            in_use = tuple(name for name in named if has_channel(name, electrodes))
            shares[list(find_channels(in_use, electrodes, ""))] = 1 / len(named)
        return shares

    def _regression(self, rows: Rows) -> Nested:
        """Returns the least-squares weights of the EOG channels in each electrode, for each band."""
        if not self._preprocess.eog:
            return ()
        with_eeg, with_eog = (each[rows].sum(axis=0) for each in self._products)
        return nested(with_eeg @ np.linalg.pinv(with_eog, rcond=1e-10, hermitian=True))

    @cached_property
    def _products(
        self,
    ) -> tuple[Float[np.ndarray, "trial band electrode eog"], Float[np.ndarray, "trial band eog eog"]]:
        """Returns for each trial the products of its EEG and of its EOG with its EOG, all without their means."""
        with_eeg, with_eog = [], []
        for eeg, eog in zip(
            _by_band(self._trials, self._trials.X), _by_band(self._trials, self._trials.eog), strict=True
        ):
            centred = (eog - eog.mean(axis=-1, keepdims=True, dtype=float)).transpose(0, 2, 1)
            with_eeg.append(eeg @ centred)
            with_eog.append(eog @ centred)
        return np.array(with_eeg), np.array(with_eog)


def clean_signals(trials: Trials, rows: Rows, cleanings: Cleanings) -> Float32[np.ndarray, "_row channel time"]:
    """Returns the signals of these trials, each after the cleaning of its subject."""
    X = trials.X[rows]
    if not cleanings or not len(rows):
        return X
    steps = cache(lambda subject: cleanings[subject].step(len(trials.origins[0].electrodes)))
    signals = zip(trials.subject[rows].tolist(), _by_band(trials, X), _by_band(trials, trials.eog[rows]), strict=True)
    for index, (subject, eeg, eog) in enumerate(signals):  # One at a time, as a step works in float64.
        if subject in cleanings:
            X[index] = steps(subject)(np.vstack([*np.concatenate([eeg, eog], axis=1)] if eog.size else [*eeg]))
    return X


def _by_band(
    trials: Trials, x: Float32[np.ndarray, "trial _row _time"]
) -> Float32[np.ndarray, "trial band _own _time"]:
    """Gives the bands of a filter bank an axis of their own."""
    n_bands = len(trials.channels) // len(trials.origins[0].electrodes)
    return x.reshape(len(x), n_bands, x.shape[1] // n_bands, x.shape[2])
