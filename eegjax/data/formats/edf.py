"""Reads what MNE gets wrong or leaves out in EDF, BDF and GDF files: trigger codes, pauses, and mixed rates."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mne
import numpy as np
from jaxtyping import Float

from eegjax.data.channels import eeg_channels, is_scalp_site, tidy
from eegjax.data.events.markers import may_hold_codes
from eegjax.data.formats.mne_internals import TRUNCATED, samples_per_record
from eegjax.data.formats.readers import ending
from eegjax.data.screening import named_as_other
from eegjax.data.timing.clock import Clock
from eegjax.errors import UserError

#: These are the bytes that each field of the header takes for one signal.
_FIELDS = {"label": 16, "sensor_and_unit": 88, "lowest": 8, "other_limits": 24, "filters": 80, "samples": 8}


class Records:
    """Gives the header of an EDF or BDF file, and the annotations in its records."""

    def __init__(self, path: Path) -> None:
        self.path, width = path, 3 if ending(path) == ".bdf" else 2
        with path.open("rb") as file:
            self.head = file.read(256)
            count = int(self.head[252:].strip(b" \0"))
            self.fields = {
                name: [file.read(size).decode("latin-1").strip(" \0") for _ in range(count)]
                for name, size in _FIELDS.items()
            }
        self.edges = np.cumsum([0, *(width * int(samples) for samples in self.fields["samples"])])
        self.offset = 256 * (count + 1)
        self.count = int((path.stat().st_size - self.offset) // self.edges[-1])
        if (promised := int(self.head[236:244].strip(b" \0"))) > self.count:  # MNE would read what is there.
            raise UserError(
                TRUNCATED.format(f"it holds {self.count} of the {promised} records that its header promises")
            )

    def options(self) -> dict[str, Any]:
        """Returns the arguments with which MNE reads the file rightly.

        MNE cuts the decimals off a trigger's values, so that 1.99998 becomes 1. In a BDF file it also ignores their
        scale, which is right for BioSemi, but not where a program has fitted the range to the codes.
        """
        triggers = zip(self.fields["label"], self.fields["lowest"], strict=True)
        signed = any(name.lower() in ("status", "trigger") and lowest.startswith("-") for name, lowest in triggers)
        # EDF+ asks for UTF-8, but older recorders write Latin-1.
        return {"encoding": "latin1", "stim_channel": "auto" if signed and ending(self.path) == ".bdf" else None}

    def annotations(self) -> Any:
        """Returns all annotations. A Raw drops those beyond its samples, and a whole file could show false ones."""
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder, "annotations.edf")).write_bytes(b"".join(self._texts()))
            return mne.read_annotations(file, encoding="latin1")

    def clock(self, sfreq: float, length: int) -> Clock | None:
        """Returns the pauses between the records of an EDF+D file, or None. MNE joins the records across them."""
        if self.head[195:197] != b"+D" or not any(texts := self._texts()):
            return None
        starts, size = np.array([float(text.split(b"\x14")[0]) for text in texts]), length // self.count
        pauses = np.diff(starts) * sfreq - size
        if (pauses < -1).any():
            raise UserError("its records (EDF+D) overlap in time. Export each stretch as its own file.")
        lost = np.zeros(length)
        lost[size::size] = np.where(pauses > 0.5, pauses, 0)
        return Clock(rows := np.arange(length), rows, lost) if lost.any() else None

    def _texts(self) -> list[bytes]:
        """Returns the bytes of each record's annotations."""
        rows = [i for i, name in enumerate(self.fields["label"]) if name in ("EDF Annotations", "BDF Annotations")]
        with self.path.open("rb") as file:

            def text(record: int, row: int) -> bytes:
                file.seek(self.offset + record * self.edges[-1] + self.edges[row])
                return file.read(self.edges[row + 1] - self.edges[row])

            return [b"".join(text(record, row) for row in rows) for record in range(self.count)]


def at_eeg_rate(
    raw: Any, chosen: tuple[str, ...], reopen: Callable[..., Any]
) -> tuple[Any, dict[int, Float[np.ndarray, " time"]]]:
    """Returns a Raw of the channels that have the EEG's rate, and each other channel at that rate, under its row.

    MNE would resample all to the fastest, and let the codes on a slow channel ring. If data.channels has `chosen` some
    channels, the fastest of those gives the rate.
    """
    names, sizes = np.array(raw.ch_names), samples_per_record(raw)
    if len(set(sizes)) == 1:
        return raw, {}
    picked = np.isin([tidy(name).casefold() for name in names], [tidy(name).casefold() for name in chosen])
    typed = [name for name, kind in zip(names, raw.get_channel_types(), strict=True) if kind == "eeg"]
    likely = [name for name in typed if eeg_channels([tidy(name)]) and not named_as_other(name)]
    if (sure := picked if picked.any() else np.array([*map(is_scalp_site, names)])).any():
        size = sizes[sure].max()
    else:  # Of two rates that are equally common, the faster is taken.
        usual = sizes[np.isin(names, likely or names)].tolist()
        size = max(usual, key=lambda own: (usual.count(own), own))
    if ending(Path(raw.filenames[0])) == ".gdf":  # MNE reads the wrong channels of a GDF file that lacks some.
        groups = {own: _undone(raw, names[sizes == own].tolist(), sizes.max() / own) for own in set(sizes)}
    else:
        groups = {own: reopen(include=names[sizes == own].tolist(), exclude_after_unique=True) for own in set(sizes)}
    main, others = groups.pop(size), {}
    for own, group in groups.items():
        for index, row in enumerate(np.flatnonzero(sizes == own).tolist()):
            signal = group.get_data(picks=[index])[0]
            if may_hold_codes(names[row], signal):  # A slow code is held, and a brief one is not lost.
                others[row] = np.maximum.reduceat(signal, np.arange(main.n_times) * own // size)
            else:
                others[row] = mne.filter.resample(signal, size, own, npad="auto")
    return main, others


def _undone(raw: Any, names: list[str], factor: float) -> Any:
    """Returns these channels at their own rate, from which MNE has upsampled them by this factor."""
    signal = mne.filter.resample(raw.get_data(names), down=factor, npad=0) if factor > 1 else raw.get_data(names)
    return mne.io.RawArray(signal, mne.create_info(names, raw.info["sfreq"] / factor))
