"""Fits the cleaning of each split of a run, says what it found, and stores it for the run's decoders."""

from collections import defaultdict
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np

from eegjax.data.cleaning.fitting import Cleaner, Cleanings
from eegjax.data.cleaning.ica import SUBJECT, read_ica
from eegjax.data.loading.layout import Layout
from eegjax.data.names import ordered
from eegjax.data.trials import Trials, rows_by
from eegjax.errors import UserError
from eegjax.files import short_hash
from eegjax.notes import Kind, Note
from eegjax.preprocess.cleaning import Cleaning, Components
from eegjax.preprocess.settings import PreprocessSettings
from eegjax.results.manifest import ALL_FOLDS, EVERYONE, DataManifest
from eegjax.serialization import plain
from eegjax.splits.protocols import Split
from eegjax.wording import listing


class RunCleaning:
    """Holds in `by_split` the cleanings that the training trials of each subject and fold give."""

    def __init__(self, trials: Trials, preprocess: PreprocessSettings, splits: list[Split]) -> None:
        self._trials, self._preprocess, self._splits = trials, preprocess, splits
        self._cleaner = Cleaner(trials, preprocess)
        self.by_split: dict[tuple[str, int], Cleanings] = {
            (split.subject, split.fold): self._cleaner.fit(split.seen, [split.subject]) for split in splits
        }

    @cached_property
    def notes(self) -> list[Note]:
        """Notes the channels that were repaired, unless loading has done so, and an ICA that the user gave."""
        interpolated, dropped = defaultdict[str, set[int]](set), defaultdict[str, set[int]](set)
        for subject, cleaning in (each for own in self.by_split.values() for each in own.items() if each[1].bad):
            interpolated[subject].update(set(cleaning.bad) - set(cleaning.dropped))
            dropped[subject].update(cleaning.dropped)
        for subject, rows in rows_by(self._trials.subject).items():
            interpolated[subject] -= set(np.flatnonzero(self._trials.bad[rows].all(axis=0)).tolist())
        repaired = {Kind.INTERPOLATED_CHANNELS: interpolated, Kind.DROPPED_CHANNELS: dropped}
        notes = [self._note(kind, rows) for kind, rows in repaired.items() if any(rows.values())]
        if self._preprocess.ica:
            sentence = "The ICA was fitted outside this run. Make sure that it never saw the test trials."
            notes.append(Note(Kind.GIVEN_ICA, sentence))
        return notes

    def _note(self, kind: Kind, rows: dict[str, set[int]]) -> Note:
        electrodes = self._trials.origins[0].electrodes
        names = {
            subject: [electrodes[row] for row in sorted(rows[subject])] for subject in ordered(rows) if rows[subject]
        }
        whose = listing((f"{listing(own, last=' and ')} of subject {subject}" for subject, own in names.items()), 10)
        sentence = (
            f"{'Left out' if kind is Kind.DROPPED_CHANNELS else 'Interpolated'} {whose}: marked as bad, or flat or far "
            "louder than the other channels in most training trials. preprocess.bad_channels=keep keeps them."
        )
        return Note(kind, sentence, channels=sorted({name for own in names.values() for name in own}), subjects=names)

    def to_store(self) -> dict[str, Any]:
        """Returns the fields of a `DataManifest` that hold the cleaning."""
        pattern = self._preprocess.ica or ""
        subjects = self._trials.subjects if SUBJECT in pattern else [EVERYONE]
        icas = {subject: asdict(read_ica(pattern, subject)) for subject in subjects} if pattern else {}
        cleanings, repairs = {}, {}
        for (subject, fold), own in self.by_split.items():
            cleanings[f"{subject}/{fold}"] = own.get(subject)
            if bad := sorted((name, each.bad, each.dropped) for name, each in own.items() if each.bad):
                repairs[f"{subject}/{fold}"] = short_hash(bad)
        cleanings |= self._of_all_folds()
        stored = {name: asdict(cleaning) for name, cleaning in cleanings.items() if cleaning}
        return plain({"icas": icas, "cleanings": stored, "repairs": repairs})

    def _of_all_folds(self) -> dict[str, Cleaning | None]:
        """Returns the cleanings for decoders that join all folds, and for those that belong to no subject."""
        if not any(self.by_split.values()):
            return {}
        cleanings, by_subject = dict[str, Cleaning | None](), defaultdict(list)
        for split in self._splits:
            by_subject[split.subject].append(split)
        for subject, splits in by_subject.items():
            seen = np.concatenate([split.seen for split in splits])
            cleanings[f"{subject}/{ALL_FOLDS}"] = self._cleaner.fit(seen, [subject]).get(subject)
            if subject == self._splits[0].subject:  # Where one model serves all, `Run.decoder` takes this subject's.
                folds = {ALL_FOLDS: seen} | {str(split.fold): split.seen for split in splits}
                cleanings |= {f"{EVERYONE}/{fold}": self._cleaner.for_anyone(rows) for fold, rows in folds.items()}
        return cleanings


def with_cleaning(layout: Layout, stored: DataManifest, subject: str, fold: int | None) -> Layout:
    """Returns the layout with the stored ICA and cleaning of this subject, or of a new person for `EVERYONE`."""
    ica = stored.icas.get(subject) or stored.icas.get(EVERYONE)
    if stored.icas and not ica:
        raise UserError(f"Each subject has an ICA of their own. Choose one of: {listing(stored.icas, 30)}.")
    cleaning = stored.cleanings.get(f"{subject}/{ALL_FOLDS if fold is None else fold}", {})
    return replace(layout, ica=Components.from_dict(ica) if ica else None, cleaning=Cleaning.from_dict(cleaning))


def with_other_ica(stored: DataManifest, pattern: str | None) -> str | None:
    """Returns the first file of preprocess.ica that no longer removes what it did in the stored run, or None."""
    for subject, ica in stored.icas.items():
        if pattern and not Components.from_dict(ica).equals(read_ica(pattern, subject)):
            return pattern.replace(SUBJECT, subject)
    return None
