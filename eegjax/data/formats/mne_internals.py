"""Holds all that needs MNE's private parts, so that a new release of MNE can break only this file.

MNE does not say which units the header of an EDF, BDF, GDF or BrainVision file states, nor each channel's rate.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from eegjax.data.encoding import restore_utf8
from eegjax.data.formats.readers import BRAINVISION

#: This environment variable moves the folder in which MNE stores its settings.
MNE_HOME_VARIABLE = "_MNE_FAKE_HOME_DIR"
TRUNCATED = "it is truncated: {}. Copy, export or download it again."
_GDF_UNITS = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV"}


def applied_scale(instance: Any, kind: str) -> float | Float[np.ndarray, " channel"]:
    """Returns the factor by which MNE has multiplied the stored numbers."""
    if kind in (".edf", ".bdf", ".gdf"):
        return np.asarray(instance._raw_extras[0]["units"], float)
    if kind in BRAINVISION:
        return np.array([channel["range"] for channel in instance.info["chs"]])
    if kind in (".fif", ".fif.gz") or _left_in_microvolts(instance, kind):
        return 1.0
    return 1e-6 if kind == ".set" else np.where(np.equal(instance.get_channel_types(), "stim"), 1.0, 1e-6)


def _left_in_microvolts(instance: Any, kind: str) -> bool:
    """Tells whether MNE gives microvolts for volts, as it does for eXimia, and for EGI's files of whole numbers."""
    return kind in (".nxe", ".raw") and instance.info["chs"][0]["cal"] > 1e-5


def stated_units(path: Path, instance: Any, kind: str) -> list[str] | None:
    """Returns each channel's unit as the header spells it. MNE knows a few spellings, and takes any other for volts."""
    if _left_in_microvolts(instance, kind):
        return ["uV"] * len(instance.ch_names)
    if kind in BRAINVISION:
        section = path.read_bytes().partition(b"[Channel Infos]")[2].partition(b"\n[")[0]
        fields = [[*line.strip().split(b","), b"", b"", b""] for line in re.findall(rb"(?im)^ch\d+=(.*)$", section)]
        if len(fields) != len(instance.ch_names):
            return None
        return [_field_text(own[3]) or "uV" for own in fields]
    if kind not in (".edf", ".bdf", ".gdf"):
        return None
    with path.open("rb") as file:
        head = file.read(256)
        count = int.from_bytes(head[252:254], "little") if kind == ".gdf" else int(head[252:].strip(b" \0"))
        block = file.read(104 * count)[96 * count :]
    if kind == ".gdf" and float(head[4:8]) >= 1.9:
        codes = np.frombuffer(block[6 * count :], "<u2").tolist()
        units = [_GDF_UNITS.get(code) or _field_text(block[6 * i : 6 * i + 6]) for i, code in enumerate(codes)]
    else:
        units = [_field_text(block[8 * i : 8 * i + 8]) for i in range(count)]
    return [units[i] for i in instance._raw_extras[0]["sel"]]


def _field_text(field: bytes) -> str:
    """Reads a field of a header in the way that channel names are read."""
    return restore_utf8(field.decode("latin-1")).strip(" \0")


def samples_per_record(raw: Any) -> Int[np.ndarray, " channel"]:
    """Returns how many samples each channel has in a record of an EDF, BDF or GDF file."""
    return np.asarray(raw._raw_extras[0]["n_samps"])[raw._raw_extras[0]["sel"]]
