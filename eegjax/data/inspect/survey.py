"""Looks into each file of a folder, and describes what eegjax sees there."""

from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from eegjax.data.channels import eeg_channels
from eegjax.data.datasets.sources import open_source, with_defaults
from eegjax.data.events.classes import census, marker_labels
from eegjax.data.events.cues import Schedule
from eegjax.data.inspect.typical_trial import TypicalTrial, describe_trials
from eegjax.data.names import ordered
from eegjax.data.recording import Entry, Events, Recording, Source, blaming
from eegjax.data.settings import DataSettings
from eegjax.data.units import amplitude_note
from eegjax.errors import UserError
from eegjax.notes import Kind, Note
from eegjax.wording import count, listing

#: A proposal has a value for each config key, and a remark on it.
Proposal = dict[str, tuple[Any, str]]

#: Beyond so many bytes, only some files are opened.
MOST_BYTES = 2e9
_SHOWN, _MOST_SHOWN = 4, 24


@dataclass(frozen=True, eq=False)
class Summary:
    """Summarises one recording, without keeping its samples."""

    entry: Entry
    recording: Recording
    #: The events and the rank of each place that data.label_key could name.
    keys: dict[str, tuple[Events, int | None]]
    #: The deviation of each EEG channel, in microvolts.
    deviations: dict[str, float]

    @property
    def amplitude(self) -> float:
        return float(np.median([value for value in self.deviations.values() if value > 0] or [0]))

    def events(self, key: str | None) -> Events:
        """Returns the events that this data.label_key would give."""
        if not key:
            return Events(self.recording.labels, self.recording.onsets)
        return self.keys[key][0] if key in self.keys else Events(())


@dataclass
class Survey:
    """A survey holds the summaries of a folder's recordings, and the errors of those that could not be read."""

    source: Source
    opened: list[Entry]
    summaries: list[Summary] = field(default_factory=list)
    errors: list[UserError] = field(default_factory=list)
    #: These are filled in once the cues are known.
    trials: list[TypicalTrial] = field(default_factory=list)

    def tags(self, tag: str) -> tuple[str, ...]:
        """Returns the distinct values of a tag, from the files' names or else from their content."""
        inside = [summary for summary in self.summaries if tag in summary.recording.tags]
        overruled = tag == "subject" and any(summary.recording.names_subjects for summary in inside)
        inside = [summary for summary in inside if overruled or not getattr(summary.entry, tag)]
        told = {summary.entry.name for summary in inside}
        names = [getattr(entry, tag) for entry in self.source.entries if entry.name not in told]
        return ordered(
            filter(None, [*names, *(name for each in inside for name in np.ravel(each.recording.tags[tag]))])
        )


def survey(data: DataSettings) -> Survey:
    """Reads and summarises the recordings, or only some of them if the folder is large."""
    source = open_source(with_defaults(data), labelled=False)
    step = int(np.ceil(sum(entry.size for entry in source.entries) / MOST_BYTES))
    found = Survey(source, source.entries[:: max(step, 1)])
    for entry in found.opened:
        try:
            with blaming(_short(entry, data)):
                found.summaries += [_summarise(entry, recording) for recording in entry.read()]
        except UserError as error:
            found.errors.append(error)
    if found.errors and len(source.entries) == 1:
        raise found.errors[0]
    return found


def describe(found: Survey, data: DataSettings) -> list[str]:
    """Returns the lines that `eegjax inspect` prints about a survey."""
    entries = found.source.entries
    lines = [f"{data.path}: {count(len(entries), 'recording')}"]
    for tag in ("subject", "session", "run", "part"):
        if names := found.tags(tag):
            lines.append(f"{tag.capitalize()}s ({len(names)}): {listing(names, 6 if tag == 'run' else 30)}")
    lines += found.source.notes

    by_file: dict[str, list[Summary]] = {}
    for summary in found.summaries:
        by_file.setdefault(_short(summary.entry, data), []).append(summary)
    shown, kinds, previous = 0, set(), None
    for name, own in by_file.items():
        recording = own[-1].recording
        kind = recording.sfreq, recording.channels, tuple(own[-1].deviations), recording.epoched
        if shown < _SHOWN or (kind not in kinds and shown < _MOST_SHOWN):
            lines += ["", name, *(f"  {line}" for line in _of_file(own, same_channels=kind[1:3] == previous))]
            shown, previous = shown + 1, kind[1:3]
        kinds.add(kind)
    if more := len(by_file) - shown:
        lines += ["", f"{count(more, 'more recording')} read, but not shown; inspect one to see it."]
    if unopened := len(entries) - len(found.opened):
        lines += ["", f"{count(unopened, 'more recording')} not opened, as the folder is large."]
    lines += [line for error in found.errors[:_MOST_SHOWN] for line in ("", f"Cannot read {error}")]
    if len(found.errors) > _MOST_SHOWN:
        lines += ["", f"{len(found.errors) - _MOST_SHOWN} more cannot be read."]
    if len(by_file) > 1:
        lines += ["", f"All labels and events: {census(_labels(found.summaries), 100)}"]
    return lines + describe_trials(found.trials)


def schedules_of(summaries: list[Summary], key: str | None, sfreq: float | None = None) -> list[Schedule]:
    """Returns the events that this data.label_key gives in each continuous recording."""
    schedules = []
    for summary in summaries:
        events = summary.events(key)
        if not summary.recording.epoched and len(events.onsets):
            order = np.argsort(events.onsets, kind="stable")
            seconds = events.onsets[order] / (summary.recording.sfreq or sfreq or 1)
            schedules.append(Schedule(np.array(events.labels)[order], seconds))
    return schedules


def _short(entry: Entry, data: DataSettings) -> str:
    """Returns an entry's path below the data folder."""
    name, folder = Path(entry.name), Path(data.path or "")
    return str(name.relative_to(folder)) if folder in name.parents else name.name


def _summarise(entry: Entry, recording: Recording) -> Summary:
    names = recording.channel_names
    eeg, deviations = eeg_channels(names, recording.not_eeg), dict(zip(names, _deviations(recording), strict=True))
    ranks = {markers.name: markers.rank for markers in recording.markers}
    keys = {name: (events, ranks[name]) for name, events in marker_labels(recording).items()}
    without_samples = replace(recording, signal=np.broadcast_to(np.float32(0), recording.signal.shape), markers=())
    if not all(np.isfinite(deviations[name]) for name in eeg):
        without_samples = without_samples.noted(Note(Kind.NOT_FINITE, "It holds NaN or infinity."))
    return Summary(entry, without_samples, keys, {name: deviations[name] for name in eeg})


def _deviations(recording: Recording) -> np.ndarray:
    """Returns each channel's median deviation over some epochs or short stretches, which ignores slow drift."""
    signal = recording.signal
    if recording.epoched:
        pieces = list(signal[:: max(len(signal) // 20, 1)])
    else:
        pieces = [signal[:, i : i + 1000] for i in range(0, signal.shape[1], max(signal.shape[1] // 20, 1000))]
    with np.errstate(invalid="ignore"):
        deviations = [np.subtract(piece, piece[:, :1], dtype=float).std(axis=-1) for piece in pieces]
    return np.ma.median(np.ma.masked_invalid(deviations), axis=0).filled(np.nan) * recording.gain


def _labels(summaries: list[Summary]) -> Counter[str]:
    return Counter(label or "unlabelled" for summary in summaries for label in summary.recording.labels)


def _of_file(own: list[Summary], same_channels: bool) -> list[str]:
    """Returns the lines about the recordings of one file."""
    last, recording = own[-1], own[-1].recording
    rate = f"{recording.sfreq:g} Hz" if recording.sfreq else "no stored rate"
    samples = sum(summary.recording.signal.shape[-1] for summary in own)
    if recording.epoched:
        extent = f"{_labels(own).total()} epochs of {recording.signal.shape[-1]} samples from {recording.start:g} s"
        extent += f", stored as ({', '.join(recording.axes)})"
    else:
        extent = f"continuous, {samples / recording.sfreq:g} s" if recording.sfreq else f"continuous, {samples} samples"
    names = listing(last.deviations, 70) + ("" if recording.channels else " (the file names none)")
    lines = [f"{rate}, {extent}", f"{len(last.deviations)} EEG channels: {'as above' if same_channels else names}"]
    others = [name for name in recording.channel_names if name not in last.deviations]
    if others and not same_channels:
        lines.append(f"Left out: {listing(others, 70)}")
    lines.append(f"{'Labels' if recording.epoched else 'Events'}: {census(_labels(own))}")
    for name, (events, _) in last.keys.items():
        if Counter(events.labels) != Counter(recording.labels):
            lines.append(f"With data.label_key={name}: {census(events.labels, 8)}")
    notes: list[Note | None] = [note for summary in own for note in summary.recording.notes]
    if live := [value for value in last.deviations.values() if value > 0]:
        lines.append(f"Amplitude: {last.amplitude:.3g} µV (channels from {min(live):.3g} to {max(live):.3g})")
        notes.append(amplitude_note(last.amplitude))
    if flat := [name for name, value in last.deviations.items() if value == 0]:
        notes.append(Note(Kind.FLAT_CHANNELS, f"Flat channels: {listing(flat)}.", channels=flat))
    return lines + [note for note in dict.fromkeys(notes) if note]
