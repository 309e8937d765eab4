"""Reads units as files spell them, and checks that amplitudes are plausible for scalp EEG."""

import re
import unicodedata

import numpy as np
from jaxtyping import Float

from eegjax.notes import Kind, Note

#: The deviation of scalp EEG lies between these numbers of microvolts.
PLAUSIBLE = (0.1, 1000.0)
# These are the spellings of µ in lower case: itself, its UTF-8, Shift JIS, GBK and DOS bytes read as Latin-1, and what
# is left when a conversion loses it.
_MICRO = "u|μ|âμ|î1⁄4|\x83ê|ƒê|¦ì|æ|\\?+|\ufffd+|mi[ck]ro|mu|m[ck]|мк"
_PREFIXES = {"": 1e6, "m|milli|м": 1e3, _MICRO: 1.0, "n|nano": 1e-3}


def microvolts_per(unit: str) -> float | None:
    """Returns the microvolts in one such unit, or None if it is no voltage."""
    text = re.sub(r"[\s\0_.\-\[\]()]", "", unicodedata.normalize("NFKC", unit).casefold())
    return next((factor for prefix, factor in _PREFIXES.items() if re.fullmatch(f"({prefix})(v|volts?|в)", text)), None)


def stream_microvolts(unit: str) -> float | None:
    """Returns the microvolts in a unit of the Lab Streaming Layer, live or in an XDF file.

    Some senders write only the power of ten: -6 for microvolts, and 0 for volts.
    """
    return 10.0 ** (int(unit) + 6) if re.fullmatch(r"0|-[369]", unit.strip()) else microvolts_per(unit)


def amplitudes(deviations: Float[np.ndarray, "window channel"]) -> Float[np.ndarray, " window"]:
    """Returns each window's median deviation over the channels that are not flat."""
    flat = (deviations == 0).sum(axis=1)
    return np.sort(deviations, axis=1)[np.arange(len(deviations)), (flat + deviations.shape[1] - 1) // 2]


def amplitude_note(amplitude: float) -> Note | None:
    """Returns a note if scalp EEG cannot have this amplitude in microvolts."""
    if amplitude == 0 or PLAUSIBLE[0] <= amplitude <= PLAUSIBLE[1]:
        return None
    order = float(10 ** np.round(np.log10(amplitude)))
    sentence = (
        f"Amplitudes of the order of {order:g} µV are implausible for EEG. "
        "Check the units, and set data.unit (for arrays, unit=) to V, mV, uV, nV or the microvolts per count."
    )
    return Note(Kind.IMPLAUSIBLE_AMPLITUDE, sentence, microvolts=order)
