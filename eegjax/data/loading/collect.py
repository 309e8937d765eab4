"""Joins the windows of many recordings into trials, and checks that they fit together."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eegjax.data.events.classes import census, class_events, encode, label_key_advice, measurement_faults
from eegjax.data.in_memory import INPUT
from eegjax.data.loading.cut import Block, cut, output_channels
from eegjax.data.loading.windows import dropped_note
from eegjax.data.names import find_names, natural, ordered, select
from eegjax.data.recording import Entry, Recording, Source, blaming
from eegjax.data.settings import ARRAYS, TAGS, DataSettings
from eegjax.data.trials import Origin, Trials, rows_by, stacked
from eegjax.data.units import amplitude_note
from eegjax.errors import UserError
from eegjax.memory import REDUCE_TRIALS, require_memory
from eegjax.notes import Kind, Note
from eegjax.preprocess.settings import PreprocessSettings
from eegjax.wording import listing

#: Yields the entries, and may show how far their reading has come.
Watch = Callable[[list[Entry]], Iterable[Entry]]
_AS_RECORDED = PreprocessSettings(bad_channels="keep")


def window_tags(recording: Recording, block: Block, defaults: dict[str, str], clip: str) -> dict[str, np.ndarray]:
    """Subject, session, run, part and clip of each window. The `defaults` of the file's name win over its content."""
    tags = {}
    for tag in TAGS:
        inside = np.broadcast_to(np.asarray(recording.tags.get(tag, ""), str), len(recording.labels))[block.event]
        tags[tag] = np.full(len(inside), named) if (named := defaults.get(tag)) else inside
    if "clip" in recording.tags:
        tags["clip"] = np.char.add(np.char.add(tags["session"], "/"), tags["clip"])
    else:
        tags["clip"] = np.char.add(f"{clip}#", block.event.astype(str))
    return tags


class _SubjectsInside(BaseException):
    """Not an Exception, which would be taken for a damaged file."""


class Collection:
    """Gathers the windows of one recording after another, so that only one recording is in memory at a time."""

    def __init__(
        self, source: Source, data: DataSettings, preprocess: PreprocessSettings | None, subjects_inside: bool = False
    ) -> None:
        """Without `preprocess`, nothing is done but that all recordings take the rate of the first."""
        self.source, self.preprocess, self.asked_events = source, preprocess or _AS_RECORDED, data.events
        self.data = replace(data, events=None) if source.events_are_cues else data
        self.follows_first = preprocess is None
        #: Whether the files' content names the subjects, and not their names.
        self.subjects_inside = subjects_inside
        self.subjects_seen: set[str] = set()
        self.clips: Counter[tuple[str, str]] = Counter()
        self.first_has_names = True
        self.signals: list[np.ndarray] = []
        self.columns: dict[str, list[np.ndarray]] = defaultdict(list)
        self.origins: dict[Origin, int] = {}
        self.first: tuple[Entry, Block] | None = None
        self.notes: dict[Note, dict[str, None]] = defaultdict(dict)
        self.dropped: dict[str, Counter[str]] = defaultdict(Counter)
        self.events: Counter[str] = Counter()
        self.faults: dict[str, str] = {}
        self.n_files = 0

    def read(self, watch: Watch = iter) -> Trials:
        with suppress(_SubjectsInside):
            return self._read(watch)
        # Any file may then hold any subject, so what was chosen or tagged by name is read again.
        entries = sorted([*self.source.entries, *self.source.other_subjects], key=lambda entry: natural(entry.subject))
        source, data = replace(self.source, entries=entries), replace(self.data, events=self.asked_events)
        self.signals.clear()
        return Collection(source, data, None if self.follows_first else self.preprocess, True).read(watch)

    def _read(self, watch: Watch) -> Trials:
        entries = self.source.entries
        filled, empty, done, total = set(), [], 0, sum(entry.size for entry in entries)
        held = checked = 0
        for entry in watch(entries):
            before, events, dropped, advice = len(self.signals), Counter[str](), Counter[str](), ""
            with blaming(entry.name):
                for number, recording in enumerate(entry.read()):
                    if recording.names_subjects and not self.subjects_inside:
                        if done or self.source.other_subjects:
                            raise _SubjectsInside
                        self.subjects_inside = True
                    events.update(recording.labels)
                    dropped += self._add(entry, recording, number)
                    advice = label_key_advice(recording) if len(self.signals) == before and not dropped else ""
                    del recording
            self.events += events
            if len(self.signals) > before:
                filled.add((entry.subject, entry.session, entry.part))
            elif not (self.subjects_inside and self.data.subjects):
                empty.append((entry, self._why_empty(events, dropped, advice)))
            done += entry.size
            held += sum(signal.nbytes for signal in self.signals[before:])
            if held > 1.05 * checked:  # asking the system takes longer than reading a small file
                checked = held
                # While they are joined, the trials exist twice.
                require_memory(2 * held * total / max(done, 1), "Loading the trials", REDUCE_TRIALS, held)
        for entry, cause in empty:
            if (entry.subject, entry.session, entry.part) not in filled:
                raise UserError(f"{entry.name} gives no trials: {cause}")
            self.notes[Note(Kind.EMPTY_FILE, "Found no trials.")][Path(entry.name).name] = None
        return self._trials()

    def _why_empty(self, events: Counter[str], dropped: Counter[str], advice: str) -> str:
        if dropped:
            return f"they all {' or '.join(dropped)}. Check data.window, which counts in seconds, and data.reject."
        chosen = ", or data.subjects and data.sessions" if self.data.subjects or self.data.sessions else ""
        if not events and not advice and self.data.name == "files":
            return "it has no events. Put a table of them beside it, or {label} in data.pattern if it is one trial."
        if not events and advice:
            return f"it has no events.{advice}"
        held = f"It holds: {census(events)}. Change data.events{chosen}.{advice}"
        return f"no event fits data.events {self.asked_events}. {held}"

    def _add(self, entry: Entry, recording: Recording, number: int) -> Counter[str]:
        electrodes = self.first[1].origin.electrodes if self.first else None
        if self.first and recording.channels is None:
            recording = self._named_like_first(recording, *self.first)
        target = self.first[1].sfreq if self.first and self.follows_first else self.preprocess.sfreq
        block = cut(recording, self.data, self.preprocess, electrodes, target or self.source.sfreq)
        name = Path(entry.name).name
        named = vars(entry) | ({"subject": ""} if self.subjects_inside and "subject" in recording.tags else {})
        clip = f"{entry.session}/{entry.part}/{entry.run}/{name}/{number}"
        self.clips[named["subject"], clip] += 1  # left/1.csv and right/1.csv are two recordings
        tags = window_tags(
            recording, block, named, f"{clip}~{n}" if (n := self.clips[named["subject"], clip] - 1) else clip
        )
        keep = self._wanted(tags)
        self.subjects_seen.update(tags["subject"].tolist())
        for reason, count in block.dropped.items():
            self.dropped[reason][named["subject"]] += count
        if not keep.any():
            return block.dropped
        if self.first:
            self._check_alike(block, entry, *self.first)
        else:
            self.first_has_names = recording.channels is not None
            self.first = entry, replace(block, X=np.broadcast_to(np.float32(0), block.X.shape))  # takes no memory
        notes = [*block.notes, amplitude_note(float(np.median(block.amplitude)))]
        if self.preprocess.sfreq is None and block.sfreq != block.origin.sfreq:
            notes.append(Note(Kind.RESAMPLED, f"Resampled from {block.origin.sfreq:g} to {block.sfreq:g} Hz."))
        for note in filter(None, notes):
            self.notes[note][name] = None
        origin = np.full(len(keep), self.origins.setdefault(block.origin, len(self.origins)))
        self.signals.append(block.X if keep.all() else block.X[keep])
        columns = {**tags, "label": np.array(block.labels), "amplitude": block.amplitude, "origin": origin}
        columns |= block.columns | {"file_number": self.n_files + block.columns["file_number"]}
        self.n_files = int(columns["file_number"].max()) + 1
        self.faults = dict.fromkeys(block.faults, name) | self.faults
        for key, column in columns.items():
            self.columns[key].append(column[keep])
        return block.dropped

    def _named_like_first(self, recording: Recording, entry: Entry, first: Block) -> Recording:
        count, names = recording.signal.shape[-2], first.origin.channels
        if count != len(names):
            raise UserError(
                f"it has {count} channels without names, and {entry.name} has {len(names)}. "
                "Save the same channels in all files, or their names as 'channels'."
            )
        if first.origin.named and not self.first_has_names:
            return replace(recording, channels=names)
        if not first.origin.named or self.data.channels:
            return recording
        note = Note(Kind.GUESSED_CHANNELS, f"No channel names; assumed the order of {Path(entry.name).name}.")
        return replace(recording, channels=names, notes=(*recording.notes, note))

    def _wanted(self, tags: dict[str, np.ndarray]) -> np.ndarray:
        keep = (tags["part"] != "test") | (self.data.part == "all")
        for tag, wanted in (("subject", self.data.subjects), ("session", self.data.sessions)):
            if wanted and (present := set(tags[tag].tolist())):
                if tag == "session" and present == {""}:
                    select("data.sessions", wanted, present, "it")
                keep &= np.isin(tags[tag], [match or "" for match in find_names(wanted, present).values()])
        return keep

    def _check_alike(self, block: Block, entry: Entry, first_entry: Entry, first: Block) -> None:
        if not np.isclose(block.sfreq, first.sfreq, rtol=1e-6):
            raise UserError(
                f"subject {entry.subject} was recorded at {block.sfreq:g} Hz here, and {first_entry.name} at "
                f"{first.sfreq:g} Hz. Set preprocess.sfreq to resample all files to one rate."
            )
        starts_differ = self.data.window is None and abs(block.origin.start - first.origin.start) > 1 / block.sfreq
        if block.X.shape[-1] != first.X.shape[-1] or starts_differ:
            raise UserError(
                f"its trials have {block.X.shape[-1]} samples from {block.origin.start:g} s, and those of "
                f"{first_entry.name} {first.X.shape[-1]} from {first.origin.start:g} s. "
                "Set data.window to seconds that all files have."
            )

    def _trials(self) -> Trials:
        select("data.subjects", self.data.subjects, self.subjects_seen)
        if self.first is None:
            raise UserError(f"{self.data.path} gives no trials of these subjects. Check data.events and data.window.")
        first = self.first[1]
        columns: dict[str, Any] = {key: stacked(pieces) for key, pieces in self.columns.items()}
        subjects = select("data.subjects", self.data.subjects, columns["subject"])
        rows = rows_by(columns["subject"])
        sessions = {subject: ordered(columns["session"][rows[subject]]) for subject in subjects}
        for subject, held in sessions.items():
            select("data.sessions", self.data.sessions, held, f"subject {subject}")
        faults = [] if self.data.events else measurement_faults(columns["label"].tolist())
        classes, y, merged = self._classes(columns.pop("label"), columns["subject"], columns["part"])

        X = np.concatenate(self.signals) if len(self.signals) > 1 else self.signals[0]
        self.signals.clear()

        notes = [
            *self.source.notes,
            *merged,
            *(note.about_files(listing(names, 3)) for note, names in self.notes.items()),
        ]
        for reason, counts in self.dropped.items():
            shares = listing((f"{count} of subject {subject}" for subject, count in counts.items() if subject), 20)
            notes.append(dropped_note(counts.total(), reason, shares))
        notes += _incomplete_subjects(
            sessions, {subject: set(y[rows[subject]].tolist()) for subject in subjects}, classes
        )
        return Trials(
            X,
            y,
            first.sfreq,
            output_channels(first.origin.electrodes, self.preprocess),
            classes,
            origins=tuple(self.origins),
            simulated=self.data.name == "simulated",
            notes=tuple(notes),
            start=first.start,
            baseline_corrected=any(origin.baseline_corrected for origin in self.origins),
            faults=(*faults, *self._rate_faults(), *(f"{fault} ({name})." for fault, name in self.faults.items())),
            **columns,
        )

    def _rate_faults(self) -> list[str]:
        """Beside files that store their rate, data.sfreq may be meant for others that do not."""
        rates, given = sorted({origin.sfreq for origin in self.origins}), self.data.sfreq
        if not given or np.isclose(rates, given, rtol=1e-3).any():
            return []
        return [
            f"data.sfreq is {given:g}, but the files state a rate of {listing(f'{rate:g}' for rate in rates)} Hz. "
            f"Set data.sfreq=None. To resample them, set preprocess.sfreq={given:g}."
        ]

    def _classes(
        self, labels: np.ndarray, subject: np.ndarray, part: np.ndarray
    ) -> tuple[tuple[str, ...], np.ndarray, list[Note]]:
        where, present = self.data.path or (INPUT if self.data.name == ARRAYS else self.data.name), ordered(labels)
        if classes := tuple(class_events(self.data)) or tuple(c for c in self.source.classes or () if c in present):
            if missing := [name for name in classes if name not in present]:
                raise UserError(
                    f"data.events asks for {listing(missing)}, of which {where} gives no trial. "
                    f"It holds: {census(self.events)}."
                )
            y, notes = np.array([classes.index(label) for label in labels.tolist()], np.int32), list[Note]()
        else:
            classes, y, notes = encode(labels.tolist(), zip(subject.tolist(), part.tolist(), strict=True))
        if len(classes) < 2:
            raise UserError(
                f"All trials of {where} have the one class '{classes[0]}'. Decoding needs at least two classes: "
                "check the labels, data.label_key and data.events."
            )
        if (part == "train").any() and (unseen := np.setdiff1d(y, y[part != "test"])).size:
            for fault in measurement_faults(labels.tolist()):
                raise UserError(fault)
            kind = "trials" if self.data.name == ARRAYS else "files"
            raise UserError(
                f"The test {kind} of {where} hold the class {listing(classes[i] for i in unseen)}, but the training "
                f"{kind} hold only {census(labels[part != 'test'].tolist())}. Label all alike, or choose "
                "classes with data.events."
            )
        return classes, y, notes


def _incomplete_subjects(
    sessions: dict[str, tuple[str, ...]], labels: dict[str, set[int]], classes: tuple[str, ...]
) -> list[Note]:
    """A note for those who lack the same, and at most ten."""
    most, lacking = max(map(len, sessions.values())), defaultdict(list)
    for subject, held in sessions.items():
        if missing := [name for i, name in enumerate(classes) if i not in labels[subject]]:
            lacking[f"no trials of class {listing(missing)}"].append(subject)
        if len(held) < most:
            lacking[f"only session {listing(held)}, where others have {most}"].append(subject)
    notes = [
        Note(
            Kind.INCOMPLETE_SUBJECTS,
            f"Subject {names[0]} has {what}." if len(names) == 1 else f"Subjects {listing(names)} have {what}.",
            subjects=names,
        )
        for what, names in lacking.items()
    ]
    others = {name for names in list(lacking.values())[9:] for name in names}
    return (
        notes
        if len(notes) <= 10
        else [
            *notes[:9],
            Note(Kind.INCOMPLETE_SUBJECTS, f"Subjects {listing(ordered(others))} lack classes or sessions too."),
        ]
    )
