"""Holds all that needs MNE's private parts, so that a new release of MNE can break only this file.

MNE does not say which units the header of an EDF, BDF, GDF or BrainVision file states, nor whether records are missing.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from eegjax.data.encoding import restore_utf8
from eegjax.errors import UserError

#: This environment variable moves the folder in which MNE stores its settings.
MNE_HOME_VARIABLE = "_MNE_FAKE_HOME_DIR"
TRUNCATED = "it is truncated: {}. Copy, export or download it again."
_GDF_UNITS = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV"}


def applied_scale(instance: Any, kind: str) -> float | Float[np.ndarray, " channel"]:
    """Returns the factor by which MNE has multiplied the stored numbers."""
    if kind in (".edf", ".bdf", ".gdf"):
        return np.asarray(instance._raw_extras[0]["units"], float)
    if kind == ".vhdr":
        return np.array([channel["range"] for channel in instance.info["chs"]])
    return 1e-6 if kind == ".set" else 1.0


def stated_units(path: Path, instance: Any, kind: str) -> list[str] | None:
    """Returns each channel's unit as the header spells it. MNE knows a few spellings, and takes any other for volts."""
    if kind == ".vhdr":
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


def check_records(path: Path, raw: Any) -> None:
    """Refuses an EDF or BDF file that lacks records or has pauses.

    MNE would read on where records are missing, and join records across pauses while their events keep true time.
    """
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
