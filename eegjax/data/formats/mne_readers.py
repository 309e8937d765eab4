"""Chooses MNE's reader for a file, and mends what some readers are known to get wrong."""

import re
import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import mne
import numpy as np

from eegjax.data.channels import is_scalp_site
from eegjax.data.formats.readers import ending, holds_recording, stem
from eegjax.data.units import microvolts_per
from eegjax.errors import UserError

_BIDS_NAME = re.compile(r"sub-[^_]+_.*_eeg\.\w+")


def bids_root(path: Path) -> Path | None:
    """Returns the root of the BIDS data set that this file belongs to, or None."""
    if not _BIDS_NAME.fullmatch(path.name) or path.parent.name != "eeg":
        return None
    return next(
        (folder for folder in path.absolute().parents[2:4] if (folder / "dataset_description.json").exists()), None
    )


def open_bids(path: Path, options: dict[str, Any]) -> Any:
    import mne_bids

    place = mne_bids.get_bids_path_from_fname(path.absolute(), check=False)
    return mne_bids.read_raw_bids(place, dict(options), verbose="warning")


def open_file(path: Path, **options: Any) -> Any:
    """Returns a file as a Raw or as Epochs, as a rule without reading its samples."""
    if not holds_recording(path):
        raise UserError(
            f"it is no {ending(path)} recording that can be read by itself. Name its header, such as a .vhdr or .lay "
            "file, or put the files that belong to it beside it."
        )
    try:
        return _READERS.get(ending(path), mne.io.read_raw)(path, **options)
    except (RuntimeError, ImportError) as error:
        if not (missing := re.search(r"(?:pip install|No module named) '?([\w-]+)", str(error))):
            raise
        raise UserError(f"MNE needs a further package to read this format: pip install {missing[1]}") from None


def in_lower_case(path: Path, scratch: Path) -> Path:
    """Returns a path whose ending is in lower case, as some of MNE's readers insist. It may be a link in `scratch`."""
    kind, name = ending(path), stem(path)
    if path.name.endswith(kind) or kind in (".edf", ".bdf", ".gdf") or path.is_dir():
        return path
    for file in path.absolute().parent.iterdir():
        if file.name.startswith(name) and file.is_file():
            for link in (scratch / file.name, scratch / (name + file.name[len(name) :].lower())):
                if not link.exists():
                    try:
                        link.symlink_to(file)
                    except OSError:
                        shutil.copyfile(file, link)
    return scratch / (name + kind)


def _fif(path: Path) -> Any:
    if mne.what(path) == "epochs":
        return mne.read_epochs(path, proj=False, preload=False)
    # MNE would unpack a compressed file from its start for each piece.
    return mne.io.read_raw_fif(path, preload=ending(path) == ".fif.gz")


def _eeglab(path: Path) -> Any:
    try:
        return mne.io.read_raw_eeglab(path)
    except TypeError:  # MNE's way of saying that the file holds epochs.
        return mne.read_epochs_eeglab(path)


def _cnt(path: Path) -> Any:
    """Opens a file of ANT Neuro or of Neuroscan, which share their ending."""
    with path.open("rb") as file:
        if file.read(4) in (b"RIFF", b"RF64"):
            return mne.io.read_raw_ant(path)
    try:
        return mne.io.read_raw_cnt(path)
    except RuntimeError as error:
        if "data_format" not in str(error):
            raise
        raise UserError(
            "it is truncated, or its header does not tell whether its samples have 16 or 32 bits. Copy it again, or "
            "open it with mne.io.read_raw_cnt and the right data_format, and save it as FIF."
        ) from None


def _egi(path: Path) -> Any:
    """Opens a file of EGI. MNE gives an event as a channel too, and as an annotation for each of its samples."""
    raw = mne.io.read_raw_egi(path, events_as_annotations=True)
    samples = np.round(raw.annotations.onset * raw.info["sfreq"]).tolist()
    events = list(zip(samples, raw.annotations.description, strict=True))
    known = set(events)
    raw.annotations.delete([i for i, (sample, name) in enumerate(events) if (sample - 1, name) in known])
    return raw.pick([i for i, kind in enumerate(raw.get_channel_types()) if kind != "stim"])


def _nihon_kohden(path: Path) -> Any:
    raw = mne.io.read_raw_nihon(path)
    # MNE takes every name with a Z for no EEG, even CZ.
    raw.set_channel_types({name: "eeg" for name in raw.ch_names if is_scalp_site(name)}, on_unit_change="ignore")
    # It misplaces the samples of a piece that spans a pause.
    return raw.load_data() if "BAD boundary" in raw.annotations.description else raw


def _dat(path: Path) -> Any:
    """Opens a file of Curry or of BCI2000, whose counts MNE gives without their offsets, gains and names."""
    with path.open("rb") as file:
        if not (length := re.search(rb"HeaderLen= *(\d+)", start := file.read(100))):
            return mne.io.read_raw_curry(path)
        header = (start + file.read(int(length[1]) - len(start))).decode("latin-1")
    if not hasattr(mne.io, "read_raw_bci2k"):
        raise UserError("it is a file of BCI2000, which takes a newer MNE: pip install 'mne>=1.13'.")
    raw = mne.io.read_raw_bci2k(path, preload=True)
    lists = {name: rest.split()[: int(count)] for name, count, rest in re.findall(r"(\w+)= +(\d+) (.*)", header)}
    offsets, gains = np.array(lists["SourceChOffset"], float), np.array([*map(_microvolts, lists["SourceChGain"])])
    count = raw.get_channel_types().count("eeg")
    raw.apply_function(lambda x: (x - offsets[:count, None]) * gains[:count, None] * 1e-6, "eeg", channel_wise=False)
    return raw.rename_channels(
        dict(zip(raw.ch_names[:count], map(unquote, lists.get("ChannelNames", [])), strict=False))
    )


def _microvolts(gain: str) -> float:
    """Reads a gain of BCI2000, such as `0.1` or `0.1muV`."""
    number = gain.rstrip("munV")
    return float(number) * (microvolts_per(gain[len(number) :]) or 1.0)


_READERS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys((".fif", ".fif.gz"), _fif),
    **dict.fromkeys((".mff", ".raw"), _egi),
    ".gdf": partial(mne.io.read_raw_gdf, stim_channel=None),  # else MNE cuts the decimals off a trigger's values
    ".set": _eeglab,
    ".cnt": _cnt,
    ".eeg": _nihon_kohden,
    ".dat": _dat,
    ".data": partial(mne.io.read_raw_nicolet, ch_type="eeg"),
}
