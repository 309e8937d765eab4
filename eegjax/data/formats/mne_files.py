"""Reads EDF, BDF, GDF, BrainVision, EEGLAB, FIF and BIDS files through MNE."""

import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np

from eegjax.data.channels import eeg_channels, is_scalp_site
from eegjax.data.encoding import restore_utf8
from eegjax.data.events.markers import BESIDE, with_events
from eegjax.data.formats.competition import competition_recording, is_competition_gdf
from eegjax.data.formats.eeglab import with_eeglab_events
from eegjax.data.formats.event_tables import markers_beside
from eegjax.data.formats.mne_internals import TRUNCATED, applied_scale, check_records, stated_units
from eegjax.data.formats.mne_objects import unlabelled
from eegjax.data.formats.physionet import physionet_recording
from eegjax.data.formats.readers import ending
from eegjax.data.recording import Events, Markers, Recording, Request
from eegjax.data.screening import named_as_other, with_counted_gaps
from eegjax.data.units import microvolts_per
from eegjax.errors import UserError
from eegjax.memory import require_memory_for_file
from eegjax.notes import Kind, Note
from eegjax.wording import listing

_BIDS_NAME = re.compile(r"sub-[^_]+_.*_eeg\.\w+")
#: Numbers without a unit that deviate by less than this are volts.
_VOLTS_BELOW = 1e-3


def read(path: Path, request: Request) -> list[Recording]:
    data, recording = request.data, _read_with_mne(path, ending(path), request)
    if ending(path) == ".gdf" and is_competition_gdf(recording):
        recording = competition_recording(recording, path, data, request.labelled)
    return [physionet_recording(recording, path) if data.name in ("physionet", "PhysionetMI") else recording]


def _read_with_mne(path: Path, kind: str, request: Request) -> Recording:
    """Reads a file with its units and events, and refuses one that MNE would read although it is truncated."""
    in_bids = bids_root(path) is not None
    with warnings.catch_warnings(record=True, action="always") as caught, _lower_case(path, kind) as readable:
        with mne.use_log_level("warning"):
            instance = _read_bids(path) if in_bids else _open(readable, kind)
            if kind in (".edf", ".bdf"):
                check_records(path, instance)
            if isinstance(instance, mne.io.BaseRaw):
                require_memory_for_file(8 * len(instance.ch_names) * int(instance.n_times), "its signals")
            recording = unlabelled(instance, request, applied_scale(instance, kind))
        complaints = [str(warning.message) for warning in caught]
    if any("Invalid tag" in complaint for complaint in complaints):
        raise UserError(TRUNCATED.format("it ends in the middle of a block"))
    if omitted := [text for text in complaints if re.match(r"Omitted \d+ annotation", text)]:
        if kind == ".vhdr":
            raise UserError(TRUNCATED.format("it has markers beyond the end of its .eeg file"))
        recording = recording.noted(
            Note(Kind.SKIPPED_EVENTS, f"Dropped {omitted[0].split()[1]} events that lie outside the recording.")
        )
    if units := stated_units(path, instance, kind):
        recording = _in_units(recording, units, request, typed_by_unit=kind == ".vhdr" and not in_bids)
    if kind == ".set":
        recording = with_eeglab_events(recording, path)
    if recording.epoched:
        return with_events(recording, recording.markers, request)
    beside = markers_beside(recording, path, request, first_sample=instance.first_samp)
    markers = _in_bids(beside, recording.markers) if in_bids else [*beside, *recording.markers]
    return with_counted_gaps(with_events(recording, markers, request))


def _in_units(recording: Recording, units: list[str], request: Request, typed_by_unit: bool) -> Recording:
    """Sets each channel's gain from its unit in the header. For an unknown unit, it guesses volts or microvolts."""
    names, factors = recording.channels or (), np.array([microvolts_per(unit) or np.nan for unit in units])
    scale = np.asarray(recording.scale)
    if typed_by_unit:  # MNE takes a BrainVision channel for no EEG if it does not know its unit.
        eeg = {name for name, factor in zip(names, factors, strict=True) if np.isfinite(factor) or is_scalp_site(name)}
        recording = replace(recording, not_eeg=tuple(name for name in recording.not_eeg if name not in eeg))
    if request.data.unit is not None:
        return recording
    eeg = {name for name in eeg_channels(names, recording.not_eeg) if not named_as_other(name)}
    doubtful = [row for row in np.flatnonzero(np.isnan(factors)) if names[row] in eeg]
    volts = bool(doubtful) and np.median(recording.signal[doubtful, :5000].std(axis=1) / scale[doubtful]) < _VOLTS_BELOW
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


def _in_bids(table: list[Markers], own: tuple[Markers, ...]) -> list[Markers]:
    """Returns the markers of a BIDS recording, whose annotations get their codes from its table of events.

    The annotations come from that table, but mne-bids numbers them by position if it gives no codes.
    """
    main = next((each for each in table if each.rank == BESIDE), None)

    def coded(annotations: Markers) -> Events:
        return replace(annotations.read(), aliases=main.read().aliases if main else {})

    own = tuple(replace(each, read=partial(coded, each)) if each.name == "annotations" else each for each in own)
    return [*(replace(each, rank=None) if each is main else each for each in table), *own]


def bids_root(path: Path) -> Path | None:
    """Returns the root of the BIDS data set that this file belongs to, or None."""
    if not _BIDS_NAME.fullmatch(path.name) or path.parent.name != "eeg":
        return None
    return next(
        (folder for folder in path.absolute().parents[2:4] if (folder / "dataset_description.json").exists()), None
    )


def _open(path: Path, kind: str) -> Any:
    if kind in (".fif", ".fif.gz"):
        if mne.what(path) == "epochs":
            return mne.read_epochs(path, proj=False, preload=False)
        return mne.io.read_raw_fif(path)
    if kind == ".set":
        try:
            return mne.io.read_raw_eeglab(path)
        except TypeError:  # MNE's way of saying that the file holds epochs.
            return mne.read_epochs_eeglab(path)
    if kind == ".vhdr":
        return mne.io.read_raw_brainvision(path)
    if kind == ".gdf":
        return mne.io.read_raw_gdf(path)
    # EDF+ asks for UTF-8, but older recorders write Latin-1.
    reader = mne.io.read_raw_edf if kind == ".edf" else mne.io.read_raw_bdf
    raw = reader(path, encoding="latin1")
    raw.annotations.rename({text: restore_utf8(text) for text in set(raw.annotations.description)})
    return raw


def _read_bids(path: Path) -> Any:
    import mne_bids

    return mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(path.absolute(), check=False), verbose="warning")


@contextmanager
def _lower_case(path: Path, kind: str) -> Iterator[Path]:
    """Yields a path whose ending is in lower case, as some of MNE's readers insist. It may be a temporary link."""
    if path.name.endswith(kind) or kind in (".edf", ".bdf", ".gdf"):
        yield path
        return
    stem = path.name[: -len(kind)]
    with tempfile.TemporaryDirectory() as folder:
        for file in path.absolute().parent.iterdir():
            if not file.name.startswith(stem) or not file.is_file():
                continue
            for name in (file.name, stem + file.name[len(stem) :].lower()):
                if not (link := Path(folder, name)).exists():
                    try:
                        link.symlink_to(file)
                    except OSError:
                        shutil.copyfile(file, link)
        yield Path(folder, stem + kind)
