"""Whether numbers can be scalp EEG in microvolts."""

import numpy as np
from jaxtyping import Float

#: The deviations, in microvolts, between which a signal passes.
PLAUSIBLE = (0.1, 1000.0)


def amplitudes(deviations: Float[np.ndarray, "window channel"]) -> Float[np.ndarray, " window"]:
    """The median over the channels that are not flat."""
    flat = (deviations == 0).sum(axis=1)
    return np.sort(deviations, axis=1)[np.arange(len(deviations)), (flat + deviations.shape[1] - 1) // 2]


def unit_warning(amplitude: float) -> str | None:
    if amplitude == 0 or PLAUSIBLE[0] <= amplitude <= PLAUSIBLE[1]:
        return None
    return (
        f"Amplitudes of the order of {10 ** np.round(np.log10(amplitude)):g} µV are implausible for EEG. "
        "Check the units, and set data.unit (for arrays, unit=) to V, mV, uV, nV or the microvolts per count"
    )
