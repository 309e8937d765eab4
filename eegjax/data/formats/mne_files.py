"""Reads the formats that MNE has a reader for, with their units and events, also from a BIDS data set."""

import re
import tempfile
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np

from eegjax.data.channels import eeg_channels, is_scalp_site
from eegjax.data.encoding import restore_utf8
from eegjax.data.events.classes import is_wanted
from eegjax.data.events.markers import BESIDE, with_events
from eegjax.data.formats.brainvision import brainvision_options
from eegjax.data.formats.companions import annotation_files
from eegjax.data.formats.competition import competition_recording, is_competition_gdf
from eegjax.data.formats.edf import Records, at_eeg_rate
from eegjax.data.formats.eeglab import with_eeglab_events
from eegjax.data.formats.event_tables import markers_beside
from eegjax.data.formats.mne_internals import TRUNCATED, applied_scale, stated_units
from eegjax.data.formats.mne_objects import annotation_markers, described, own_markers, projected, with_samples
from eegjax.data.formats.mne_readers import bids_root, in_lower_case, open_bids, open_file
from eegjax.data.formats.physionet import physionet_recording
from eegjax.data.formats.readers import BRAINVISION, ending
from eegjax.data.recording import Events, Markers, Recording, Request, blaming
from eegjax.data.screening import named_as_other, with_counted_gaps
from eegjax.data.timing.clock import Clock
from eegjax.data.timing.origin import Start
from eegjax.data.units import microvolts_per
from eegjax.errors import UserError
from eegjax.notes import Kind, Note
from eegjax.wording import listing

#: Numbers without a unit that deviate by less than this are volts.
_VOLTS_BELOW = 1e-3


def read(path: Path, request: Request) -> list[Recording]:
    """Reads a file, and refuses one that MNE would read although it is truncated."""
    kind, records = ending(path), Records(path) if ending(path) in (".edf", ".bdf") else None
    with warnings.catch_warnings(record=True, action="always") as caught, tempfile.TemporaryDirectory() as scratch:
        with mne.use_log_level("warning"):
            instance, recording = _signals(path, records, request, Path(scratch))
        complaints = " ".join(str(warning.message) for warning in caught)
    if re.search("Invalid tag|is likely truncated", complaints):
        raise UserError(TRUNCATED.format("it ends in the middle of a block"))
    clock = records.clock(recording.sfreq or 0.0, recording.signal.shape[-1]) if records else None
    if clock is None and (omitted := re.search(r"Omitted (\d+) annotation", complaints)):
        if kind in BRAINVISION:
            raise UserError(TRUNCATED.format("it has markers beyond the end of its .eeg file"))
        sentence = f"Dropped {omitted[1]} events that lie outside the recording."
        recording = recording.noted(Note(Kind.SKIPPED_EVENTS, sentence))
    if not recording.epoched:
        recording = recording if clock is None else clock.applied_to(recording)
        annotations = records.annotations() if records and clock else instance.annotations
        markers = own_markers(recording, instance, _decoded(annotations) if records else annotations, request, clock)
        recording = replace(recording, markers=tuple(markers))
    if kind == ".set":
        recording = with_eeglab_events(recording, path)
    if recording.epoched:
        return [with_events(recording, recording.markers, request)]
    beside = _beside(recording, instance, path, request, clock)
    from_table = bids_root(path) is not None and clock is None
    markers = _in_bids(beside, recording.markers, request) if from_table else [*beside, *recording.markers]
    recording = with_counted_gaps(with_events(recording, markers, request))
    if kind == ".gdf" and is_competition_gdf(recording):
        recording = competition_recording(recording, path, request.data, request.labelled)
    return [physionet_recording(recording, path) if request.data.name in ("physionet", "PhysionetMI") else recording]


def _signals(path: Path, records: Records | None, request: Request, scratch: Path) -> tuple[Any, Recording]:
    """Returns a file as MNE opens it, and as a recording that has its samples and units, but no events yet."""
    kind, in_bids, options = ending(path), bids_root(path) is not None, records.options() if records else {}
    readable = in_lower_case(path, scratch)
    if kind in BRAINVISION:
        options = brainvision_options(readable, request, scratch)
    instance = open_bids(path, options) if in_bids else open_file(readable, **options)
    main, others = projected(instance, request), dict[int, np.ndarray]()
    if kind in (".edf", ".bdf", ".gdf"):
        main, others = at_eeg_rate(instance, request.data.channels or (), partial(open_file, path, **options))
    recording = described(instance, main.info["sfreq"], request, applied_scale(instance, kind))
    if units := stated_units(path, instance, kind):
        recording = _in_units(recording, instance, units, request, typed_by_unit=kind in BRAINVISION and not in_bids)
    # What has a rate of its own, and is named after no place on the scalp, is another kind of signal.
    apart = [name for row, name in enumerate(recording.channel_names) if row in others and not is_scalp_site(name)]
    return instance, with_samples(replace(recording, not_eeg=(*recording.not_eeg, *apart)), main, others)


def _decoded(annotations: Any) -> Any:
    """Repairs the annotations of an EDF or BDF file, which were read as Latin-1."""
    return annotations.rename({text: restore_utf8(text) for text in set(annotations.description)})


def _beside(recording: Recording, raw: Any, path: Path, request: Request, clock: Clock | None) -> list[Markers]:
    """Returns the markers in the files beside a recording: tables, lists of events, and annotations."""
    date, sfreq = raw.info["meas_date"], recording.sfreq or 0.0
    start = Start(int(raw.first_samp), date and date.timestamp())
    markers = markers_beside(recording, path, request, clock, start)
    for file in annotation_files(path, request):
        with blaming(file.name):
            saved = mne.read_annotations(file) if ending(file) == ".fif" else _decoded(Records(file).annotations())
            origin = saved.orig_time and saved.orig_time.timestamp()
            seconds = start.seconds_to(saved.onset, origin, sfreq, recording.signal.shape[-1])
        found = annotation_markers(saved, seconds, sfreq, request.data, clock)
        markers += [replace(each, name=file.name, rank=BESIDE) if each.rank else each for each in found]
    return markers


def _in_units(recording: Recording, raw: Any, units: list[str], request: Request, typed_by_unit: bool) -> Recording:
    """Sets each channel's gain from its unit in the header. For an unknown unit, it guesses volts or microvolts."""
    names, factors = recording.channels or (), np.array([microvolts_per(unit) or np.nan for unit in units])
    scale = np.broadcast_to(recording.scale, len(names))
    if typed_by_unit:  # MNE takes a BrainVision channel for no EEG if it does not know its unit.
        eeg = {name for name, factor in zip(names, factors, strict=True) if np.isfinite(factor) or is_scalp_site(name)}
        recording = replace(recording, not_eeg=tuple(name for name in recording.not_eeg if name not in eeg))
    if request.data.unit is not None:
        return recording
    eeg = {name for name in eeg_channels(names, recording.not_eeg) if not named_as_other(name)}
    doubtful = [row for row in np.flatnonzero(np.isnan(factors)) if names[row] in eeg]
    deviations = raw.get_data(doubtful, 0, min(5000, raw.n_times)).std(axis=1) / scale[doubtful] if doubtful else [1]
    volts = np.median(deviations) < _VOLTS_BELOW
    gain = np.nan_to_num(factors, nan=1e6 if volts else 1.0) / scale
    recording = replace(recording, gain=np.where(np.isclose(gain, 1e6), 1e6, gain))
    if not doubtful:
        return recording
    named = listing(dict.fromkeys(f"'{units[row]}'" for row in doubtful))
    unit = "V" if volts else "µV"
    return recording.noted(
        Note(
            Kind.GUESSED_UNIT, f"The unit {named} is no voltage, and was taken as {unit}; data.unit sets it.", unit=unit
        )
    )


def _in_bids(table: list[Markers], own: tuple[Markers, ...], request: Request) -> list[Markers]:
    """Returns the markers of a BIDS recording, whose annotations get their names and codes from its table of events.

    The annotations come from that table. But mne-bids numbers them by position if it gives no codes, and it renames
    `right` to `right/20` in a run in which that comes with several values.
    """
    if (main := next((each for each in table if each.rank == BESIDE), None)) is None:
        return [*table, *own]

    def as_in_table(annotations: Markers) -> Events:
        events, rows = annotations.read(), main.read()
        names = set(rows.labels)
        split = {label: label.rpartition("/")[0] for label in set(events.labels) - names}
        plain = {label: name for label, name in split.items() if name in names and not is_wanted(label, request.data)}
        labels = tuple(plain.get(label, label) for label in events.labels)
        return replace(
            events, labels=labels, aliases=rows.aliases, gaps=events.gaps + rows.gaps, bad=events.bad + rows.bad
        )

    own = tuple(replace(each, read=partial(as_in_table, each)) if each.name == "annotations" else each for each in own)
    return [*(replace(each, rank=None) if each is main else each for each in table), *own]
