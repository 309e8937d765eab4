"""EDF, BDF, GDF, BrainVision, EEGLAB, FIF and BIDS files, and MNE's objects."""

import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
from jaxtyping import Float

from eegjax.data.channels import tidy
from eegjax.data.events import label_text, stretches
from eegjax.data.formats.competition import competition_recording, is_competition_gdf
from eegjax.data.formats.physionet import physionet_recording
from eegjax.data.formats.readers import ending
from eegjax.data.formats.tables import add_events, event_codes, events_file, with_events_file
from eegjax.data.formats.text import read_table
from eegjax.data.recording import Recording, Request
from eegjax.data.settings import DataSettings
from eegjax.errors import UserError
from eegjax.memory import require_memory_for_file
from eegjax.wording import listing

_SEAM = re.compile(r"(bad |edge )?boundary|edge|new segment.*|bad_acq_skip", re.IGNORECASE)
_STIM = re.compile(r"(sti(m\w*)?|status|trig\w*|trg|markers?|events?)[ _\d]*", re.IGNORECASE)
_BIDS_NAME = re.compile(r"sub-[^_]+_.*_eeg\.\w+")
TRUNCATED = "it is truncated: {}. Copy, export or download it again."


def read(path: Path, request: Request) -> list[Recording]:
    data, recording = request.data, _read_with_mne(path, ending(path), request.data)
    if ending(path) == ".gdf" and is_competition_gdf(recording):
        recording = competition_recording(recording, path, data, request.labelled)
    return [physionet_recording(recording, path) if data.name in ("physionet", "PhysionetMI") else recording]


def _read_with_mne(path: Path, kind: str, data: DataSettings) -> Recording:
    in_bids = bids_root(path) is not None
    with warnings.catch_warnings(record=True, action="always") as caught, _lower_case(path, kind) as readable:
        with mne.use_log_level("warning"):
            instance = _read_bids(path) if in_bids else _open(readable, kind)
            if kind in (".edf", ".bdf"):
                _check_records(path, instance)
            if isinstance(instance, mne.io.BaseRaw):
                require_memory_for_file(8 * len(instance.ch_names) * int(instance.n_times), "its signals")
            recording = from_mne(instance, data, _header_scale(instance, kind))
        complaints = [str(warning.message) for warning in caught]
    if any("Invalid tag" in complaint for complaint in complaints):
        raise UserError(TRUNCATED.format("it ends in the middle of a block"))
    if omitted := [text for text in complaints if re.match(r"Omitted \d+ annotation", text)]:
        if kind == ".vhdr":
            raise UserError(TRUNCATED.format("it has markers beyond the end of its .eeg file"))
        note = f"Dropped {omitted[0].split()[1]} events that lie outside the recording"
        recording = replace(recording, notes=(*recording.notes, note))
    if recording.epoched:
        return recording
    if in_bids and data.label_key is None:
        # mne-bids numbers events by position where the table gives no codes, so codes come from the table itself.
        table = events_file(path)
        return replace(recording, aliases=event_codes(read_table(table))) if table and recording.labels else recording
    return with_events_file(recording, path, data)


def from_mne(instance: Any, data: DataSettings, scale: float | Float[np.ndarray, " channel"] = 1.0) -> Recording:
    """Epochs or a Raw. `scale` is what MNE has multiplied the stored numbers by, which data.unit overrides."""
    epoched = isinstance(instance, mne.BaseEpochs)
    if not epoched and not isinstance(instance, mne.io.BaseRaw):
        raise UserError(f"it is an MNE {type(instance).__name__}. Give Epochs or a Raw.")
    names, types = tuple(map(tidy, instance.ch_names)), instance.get_channel_types()
    if len(set(names)) < len(names):
        names = tuple(instance.ch_names)
    bads = instance.info["bads"]
    recording = Recording(
        instance.get_data(picks=np.arange(len(names)), verbose="warning"),
        float(instance.info["sfreq"]),
        names,
        (),
        gain=1e6 if data.unit is None else data.microvolts() / scale,
        not_eeg=tuple(name for name, kind in zip(names, types, strict=True) if kind not in ("eeg", "csd")),
        notes=(f"The channels {listing(bads)} are marked as bad; data.channels can leave them out",) if bads else (),
    )
    if epoched:
        by_code = {code: name for name, code in instance.event_id.items()}
        labels = tuple(label_text(by_code[code]) for code in instance.events[:, 2])
        # MNE makes up the codes of EEGLAB's events.
        coded = "EEGLAB" not in type(instance).__name__
        aliases = {name: str(code) for code, name in by_code.items() if coded}
        return replace(recording, labels=labels, aliases=aliases, start=float(instance.tmin))

    stims = [i for i, name in enumerate(names) if types[i] == "stim" or _STIM.fullmatch(name)]
    stims = [i for i, name in enumerate(names) if name == data.label_key] or stims
    for i in sorted(stims, key=lambda i: names[i] in ("STI 014", "STI101")):
        codes = np.round(np.nan_to_num(recording.signal[i] / np.broadcast_to(scale, len(names))[i])).astype(int)
        # BioSemi keeps the amplifier's state in the bits above the trigger.
        codes = codes & 0xFFFF if names[i].lower() == "status" else codes
        labels, onsets, durations = stretches(codes)
        on = codes[onsets] != 0
        recording = add_events(recording, np.array(labels)[on].tolist(), onsets[on], durations[on])
        recording = replace(recording, not_eeg=(*recording.not_eeg, names[i]))
    return _with_annotations(recording, instance)


def bids_root(path: Path) -> Path | None:
    if not _BIDS_NAME.fullmatch(path.name) or path.parent.name != "eeg":
        return None
    return next(
        (folder for folder in path.absolute().parents[2:4] if (folder / "dataset_description.json").exists()), None
    )


def _with_annotations(recording: Recording, raw: Any) -> Recording:
    annotations, sfreq = raw.annotations, raw.info["sfreq"]
    texts = [label_text(text) for text in annotations.description]
    onsets = np.round((annotations.onset - raw.first_time) * sfreq).astype(int)
    durations = np.round(np.nan_to_num(annotations.duration) * sfreq).astype(int)
    gaps, bad, events = [], [], []
    for i, (text, onset, duration) in enumerate(zip(texts, onsets.tolist(), durations.tolist(), strict=True)):
        if _SEAM.fullmatch(text):
            # The duration of an EEGLAB boundary is that of data already removed.
            gaps.append((onset, onset + duration * (text.lower() == "bad_acq_skip")))
        elif re.match(r"bad(?![a-z])", text, re.IGNORECASE):
            bad.append((onset, onset + max(duration, 1)))
        elif text:
            events.append(i)
    recording = add_events(recording, [texts[i] for i in events], onsets[events], durations[events])
    return replace(recording, gaps=tuple(gaps), bad=tuple(bad))


def _open(path: Path, kind: str) -> Any:
    if kind in (".fif", ".fif.gz"):
        if mne.what(path) == "epochs":
            return mne.read_epochs(path, proj=False, preload=False)
        return mne.io.read_raw_fif(path)
    if kind == ".set":
        try:
            return mne.io.read_raw_eeglab(path)
        except TypeError:  # MNE's way of saying that the file holds epochs.
            return _eeglab_epochs(path)
    if kind == ".vhdr":
        return mne.io.read_raw_brainvision(path)
    if kind == ".gdf":
        return mne.io.read_raw_gdf(path)
    # EDF+ asks for UTF-8, but older recorders write Latin-1.
    reader = mne.io.read_raw_edf if kind == ".edf" else mne.io.read_raw_bdf
    try:
        return reader(path)
    except Exception as error:
        if "latin1" not in str(error):
            raise
        return reader(path, encoding="latin1")


def _eeglab_epochs(path: Path) -> Any:
    """MNE joins all events of an epoch into its name, as in `left/response`; the class is the one at time zero."""
    from pymatreader import read_mat

    epochs = mne.read_epochs_eeglab(path)
    if any("/" in name for name in epochs.event_id):
        variables = read_mat(path, ignore_fields=["data"])
        table = variables.get("EEG", variables)["epoch"]
        labels = [
            label_text(np.atleast_1d(types)[np.abs(np.atleast_1d(latencies).astype(float)).argmin()])
            for types, latencies in zip(table["eventtype"], table["eventlatency"], strict=True)
        ]
        epochs.event_id = {label: code for code, label in enumerate(dict.fromkeys(labels), 1)}
        epochs.events[:, 2] = [epochs.event_id[label] for label in labels]
    return epochs


def _read_bids(path: Path) -> Any:
    import mne_bids

    return mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(path.absolute(), check=False), verbose="warning")


def _header_scale(instance: Any, kind: str) -> float | Float[np.ndarray, " channel"]:
    if kind in (".edf", ".bdf", ".gdf"):
        return np.asarray(instance._raw_extras[0]["units"], float)
    if kind == ".vhdr":
        return np.array([channel["range"] for channel in instance.info["chs"]])
    return 1e-6 if kind == ".set" else 1.0


def _check_records(path: Path, raw: Any) -> None:
    """MNE reads on where records are missing, and joins records across pauses while their events keep true time."""
    extras = raw._raw_extras[0]
    with path.open("rb") as file:
        header = file.read(256)
        promised, held = int(header[236:244].strip(b" \0")), int(extras["n_records"])
        if promised > held:
            raise UserError(TRUNCATED.format(f"it holds {held} of the {promised} records that its header promises"))
        if header[195:197] != b"+D" or not len(extras["tal_idx"]):
            return
        sizes = np.asarray(extras["n_samps"]) * extras["dtype_byte"]
        starts = []
        for record in (0, held - 1):
            file.seek(int(extras["data_offset"] + record * sizes.sum() + sizes[: extras["tal_idx"][0]].sum()))
            starts.append(float(file.read(32).split(b"\x14")[0]))
    if abs(starts[1] - starts[0] - (held - 1) * float(header[244:252])) > 1 / raw.info["sfreq"]:
        raise UserError("it has pauses (EDF+D), across which events would shift. Export each stretch as its own file.")


@contextmanager
def _lower_case(path: Path, kind: str) -> Iterator[Path]:
    """Some of MNE's readers insist on lower-case endings, so they get links in a temporary folder."""
    if path.name.endswith(kind) or kind in (".edf", ".bdf", ".gdf"):
        yield path
        return
    stem = path.name[: -len(kind)]
    with tempfile.TemporaryDirectory() as folder:
        for file in path.absolute().parent.iterdir():
            for name in (file.name, stem + file.name[len(stem) :].lower()) if file.name.startswith(stem) else ():
                if file.is_file() and not (link := Path(folder, name)).exists():
                    try:
                        link.symlink_to(file)
                    except OSError:
                        shutil.copyfile(file, link)
        yield Path(folder, stem + kind)
