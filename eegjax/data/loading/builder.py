"""Joins the windows of many recordings into one `Trials`, and checks that they fit together."""

from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Bool

from eegjax.data.channels import eeg_channels, has_channel
from eegjax.data.cleaning.ica import read_ica
from eegjax.data.datasets.sessions import select_sessions, sessions_meant
from eegjax.data.events.classes import measurement_faults
from eegjax.data.events.ends import UNENDED, end_labels, require_ends
from eegjax.data.loading.cut import PICK_SHARED, CutRecording, cut, output_channels, window_tags
from eegjax.data.loading.labels import encode_labels, incomplete_subjects
from eegjax.data.loading.windows import dropped_note
from eegjax.data.names import find_names, ordered, select
from eegjax.data.recording import Entry, Recording, Source
from eegjax.data.settings import DataSettings
from eegjax.data.trials import Origin, Trials, rows_by, stacked
from eegjax.data.units import amplitude_note
from eegjax.errors import UserError
from eegjax.notes import Kind, Note
from eegjax.preprocess.cleaning import Components
from eegjax.preprocess.settings import PreprocessSettings
from eegjax.wording import listing

_AS_RECORDED = PreprocessSettings(bad_channels="keep")


class TrialsBuilder:
    """Takes recordings with `add`, keeps only their windows, and joins those with `build`.

    The first recording that gives trials sets the channels and their order. If `preprocess` is None, it also sets the
    rate, and nothing but resampling is done.
    """

    def __init__(
        self, source: Source, data: DataSettings, preprocess: PreprocessSettings | None, subjects_in_content: bool
    ) -> None:
        self.source, self.preprocess = source, preprocess or _AS_RECORDED
        self.data = replace(data, events=None) if source.events_are_cues else data
        #: Whether the files' content names the subjects, and not their names.
        self.subjects_in_content = subjects_in_content
        #: The size of all windows so far.
        self.n_bytes = 0
        self._takes_first_rate = preprocess is None
        self._first: tuple[Entry, CutRecording] | None = None
        self._first_has_names = True
        self._signals: list[np.ndarray] = []
        self._columns: dict[str, list[np.ndarray]] = defaultdict(list)
        self._origins: dict[Origin, int] = {}
        self._n_files = 0
        self._clips: Counter[tuple[str, str]] = Counter()
        self._events: Counter[str] = Counter()
        self._ends_seen: set[str] = set()
        self._subjects_seen: set[str] = set()
        self._files_by_note: dict[Note, dict[str, None]] = defaultdict(dict)
        self._file_by_fault: dict[str, str] = {}
        self._dropped_by_reason: dict[str, Counter[str]] = defaultdict(Counter)

    def add(self, entry: Entry, recording: Recording, number: int) -> Counter[str]:
        """Cuts a file's `number`-th recording, keeps the wanted windows, and returns how many were dropped and why."""
        electrodes, target = None, self.preprocess.sfreq
        if self._first:
            electrodes = self._first[1].origin.electrodes
            if self._takes_first_rate:
                target = self._first[1].sfreq
            if recording.channels is None:
                recording = self._named_like_first(recording, *self._first)
        subject = "" if self.subjects_in_content and "subject" in recording.tags else entry.subject
        icas = self._icas(recording, subject)
        windows = cut(recording, self.data, self.preprocess, electrodes, target or self.source.sfreq, icas=icas)

        named = {"subject": subject, "session": entry.session, "run": entry.run, "part": entry.part}
        tags = window_tags(recording, windows, named, self._new_clip(entry, subject, number))
        keep = self._wanted(tags)
        self._events.update(recording.labels)
        self._ends_seen.update(end_labels(recording, self.data))
        self._subjects_seen.update(tags["subject"].tolist())
        for reason, count in windows.dropped.items():
            self._dropped_by_reason[reason][subject] += count
        if not keep.any():
            return windows.dropped

        if self._first:
            self._check_alike(entry, windows, *self._first)
            windows = replace(windows, faults=(*windows.faults, *self._montage_faults(recording, *self._first)))
        else:
            self._first_has_names = recording.channels is not None
            shape_only = np.broadcast_to(np.float32(0), windows.X.shape)
            self._first = entry, replace(windows, X=shape_only)
        self._store(windows, tags, keep, Path(entry.name).name)
        return windows.dropped

    def add_note(self, note: Note, file_name: str) -> None:
        """Adds a note about a file. Equal notes about several files become one."""
        self._files_by_note[note][file_name] = None

    def build(self) -> Trials:
        """Returns all windows as trials, after checking that they hold the subjects, sessions and classes asked for."""
        select("data.subjects", self.data.subjects, self._subjects_seen)
        if self._first is None:
            raise UserError(f"{self.data.path} gives no trials of these subjects. Check data.events and data.window.")
        self._check_ends()
        first = self._first[1]
        columns: dict[str, Any] = {key: stacked(pieces) for key, pieces in self._columns.items()}
        subjects = select("data.subjects", self.data.subjects, columns["subject"])
        rows = rows_by(columns["subject"])
        sessions = {subject: ordered(columns["session"][rows[subject]]) for subject in subjects}
        for subject, held in sessions.items():
            select_sessions("data.sessions", self.data.sessions, held, f"subject {subject}")

        labels = columns.pop("label")
        classes, y, merged = encode_labels(
            labels, columns["subject"], columns["part"], self.data, self.source.classes, self._events
        )
        faults = [] if self.data.events else measurement_faults(labels.tolist())
        faults += self._rate_faults()
        faults += [f"{fault} ({name})." for fault, name in self._file_by_fault.items()]

        notes = [*self.source.notes, *merged]
        notes += [note.about_files(listing(names, 3)) for note, names in self._files_by_note.items()]
        for reason, counts in self._dropped_by_reason.items():
            shares = listing((f"{count} of subject {subject}" for subject, count in counts.items() if subject), 20)
            notes.append(dropped_note(counts.total(), reason, shares))
        notes += incomplete_subjects(sessions, {name: set(y[rows[name]].tolist()) for name in subjects}, classes)

        X = np.concatenate(self._signals) if len(self._signals) > 1 else self._signals[0]
        self._signals.clear()
        return Trials(
            X,
            y,
            first.sfreq,
            output_channels(first.origin.electrodes, self.preprocess),
            classes,
            origins=tuple(self._origins),
            simulated=self.data.name == "simulated",
            notes=tuple(notes),
            start=first.start,
            baseline_corrected=any(origin.baseline_corrected for origin in self._origins),
            faults=tuple(faults),
            **columns,
        )

    def _named_like_first(self, recording: Recording, entry: Entry, first: CutRecording) -> Recording:
        """Gives a recording without channel names those of the first recording, where that is safe."""
        count, names = recording.signal.shape[-2], first.origin.channels
        if count != len(names):
            raise UserError(
                f"it has {count} channels without names, and {entry.name} has {len(names)}. "
                "Save the same channels in all files, or their names as 'channels'."
            )
        if first.origin.named and not self._first_has_names:
            return replace(recording, channels=names)
        if not first.origin.named or self.data.channels:
            return recording
        note = Note(Kind.GUESSED_CHANNELS, f"No channel names; assumed the order of {Path(entry.name).name}.")
        return replace(recording, channels=names).noted(note)

    def _icas(self, recording: Recording, subject: str) -> list[Components | None]:
        """Returns the ICA for each epoch of the recording, and None for a subject who was not asked for."""
        if not (pattern := self.preprocess.ica):
            return []
        subjects = np.resize(np.asarray(subject or recording.tags.get("subject", ""), str), recording.n_epochs).tolist()
        wanted = set(find_names(self.data.subjects, set(subjects)).values() if self.data.subjects else subjects)
        icas = {name: read_ica(pattern, name) for name in wanted if name is not None}
        return list(map(icas.get, subjects))

    def _montage_faults(self, recording: Recording, first_entry: Entry, first: CutRecording) -> list[str]:
        """Returns a fault if the first recording lacks some EEG channels of this one. The reverse is an error."""
        own = () if self.data.channels else eeg_channels(recording.channels or (), recording.not_eeg)
        if extra := [name for name in own if not has_channel(name, first.origin.channels)]:
            lacking = f"{first_entry.name} lacks the channels {listing(extra)}, which another file has"
            return [f"{lacking}. {PICK_SHARED.removesuffix('.')}"]
        return []

    def _new_clip(self, entry: Entry, subject: str, number: int) -> str:
        """Returns a name for this recording that no other of the subject has, not even left/1.csv and right/1.csv."""
        clip = f"{entry.session}/{entry.part}/{entry.run}/{Path(entry.name).name}/{number}"
        n_before = self._clips[subject, clip]
        self._clips[subject, clip] += 1
        return f"{clip}~{n_before}" if n_before else clip

    def _wanted(self, tags: dict[str, np.ndarray]) -> Bool[np.ndarray, " window"]:
        """Marks the windows that data.part, data.subjects and data.sessions ask for."""
        keep = (tags["part"] != "test") | (self.data.part == "all")
        if wanted := self.data.subjects:
            found = find_names(wanted, set(tags["subject"].tolist()))
            keep &= np.isin(tags["subject"], [match or "" for match in found.values()])
        if wanted := self.data.sessions:
            if (present := set(tags["session"].tolist())) == {""}:
                select("data.sessions", wanted, present, "it")
            keep &= np.isin(tags["session"], [own for name in wanted for own in sessions_meant(name, present)])
        return keep

    def _check_ends(self) -> None:
        """Refuses an end event that no file has. It may be in files that were not chosen, if no trial misses it."""
        chosen = self.data.subjects or self.data.sessions or self.data.part != "all"
        if not chosen or not self._ends_seen or UNENDED in self._dropped_by_reason:
            lacking = [event for event in self.data.end_events or () if event not in self._ends_seen]
            require_ends(lacking, self._events, self.data.path or "the data")

    def _check_alike(self, entry: Entry, windows: CutRecording, first_entry: Entry, first: CutRecording) -> None:
        """Refuses windows whose rate, length or start differs from those of the first recording."""
        if not np.isclose(windows.sfreq, first.sfreq, rtol=1e-6):
            raise UserError(
                f"subject {entry.subject} was recorded at {windows.sfreq:g} Hz here, and {first_entry.name} at "
                f"{first.sfreq:g} Hz. Set preprocess.sfreq to resample all files to one rate."
            )
        if len(windows.origin.eog) != len(first.origin.eog) or not all(
            has_channel(name, first.origin.eog) for name in windows.origin.eog
        ):
            raise UserError(
                f"it has the EOG channels {listing(windows.origin.eog)}, and {first_entry.name} "
                f"{listing(first.origin.eog)}. Set preprocess.eog to channels that all files have."
            )
        starts_differ = self.data.window is None and abs(windows.origin.start - first.origin.start) > 1 / windows.sfreq
        if windows.X.shape[-1] != first.X.shape[-1] or starts_differ:
            raise UserError(
                f"its trials have {windows.X.shape[-1]} samples from {windows.origin.start:g} s, and those of "
                f"{first_entry.name} {first.X.shape[-1]} from {first.origin.start:g} s. "
                "Set data.window to seconds that all files have."
            )

    def _store(
        self, windows: CutRecording, tags: dict[str, np.ndarray], keep: Bool[np.ndarray, " window"], file_name: str
    ) -> None:
        """Stores the windows that `keep` marks, with their notes and faults."""
        notes = [*windows.notes, amplitude_note(float(np.median(windows.amplitude)))]
        if self.preprocess.sfreq is None and windows.sfreq != windows.origin.sfreq:
            notes.append(Note(Kind.RESAMPLED, f"Resampled from {windows.origin.sfreq:g} to {windows.sfreq:g} Hz."))
        for note in filter(None, notes):
            self.add_note(note, file_name)
        self._file_by_fault = dict.fromkeys(windows.faults, file_name) | self._file_by_fault

        self._signals.append(windows.X if keep.all() else windows.X[keep])
        self.n_bytes += self._signals[-1].nbytes
        known = replace(windows.origin, labelled_by_table=self.source.labelled_by_table)
        origin = np.full(len(keep), self._origins.setdefault(known, len(self._origins)))
        columns = {**tags, "label": np.array(windows.labels), "amplitude": windows.amplitude, "origin": origin}
        columns |= windows.columns | {"file_number": self._n_files + windows.columns["file_number"]}
        self._n_files = int(columns["file_number"].max()) + 1
        for key, column in columns.items():
            self._columns[key].append(column[keep])

    def _rate_faults(self) -> list[str]:
        """Returns a fault if data.sfreq is the rate of no file. It may be meant for only those that store none."""
        rates, given = sorted({origin.sfreq for origin in self._origins}), self.data.sfreq
        if not given or np.isclose(rates, given, rtol=1e-3).any():
            return []
        return [
            f"data.sfreq is {given:g}, but the files state a rate of {listing(f'{rate:g}' for rate in rates)} Hz. "
            f"Set data.sfreq=None. To resample them, set preprocess.sfreq={given:g}."
        ]
