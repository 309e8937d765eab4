"""Places the onsets that MNE has saved apart from their recording, which need not count from its first sample."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from eegjax.errors import UserError


@dataclass(frozen=True)
class Start:
    """Says when a recording starts, in MNE's terms."""

    #: The number of its first sample, which is above 0 once the recording has been cropped.
    sample: int = 0
    #: The Unix time of sample 0, if the file has a date.
    date: float | None = None

    def seconds_to(
        self, onsets: Float[np.ndarray, " event"], origin: float | None, sfreq: float, length: int
    ) -> Float[np.ndarray, " event"]:
        """Returns the seconds from the first sample to onsets that count from the Unix time `origin`.

        Without an origin, MNE counts from sample 0 when it saves onsets, but from the first sample when it reads
        them. The reading under which more events lie inside the recording is then taken.
        """
        cropped = self.sample / sfreq
        if origin is not None and self.date is not None:
            return np.round(onsets + (origin - self.date), 6) - cropped
        if origin is not None:
            raise UserError(
                "its events are timed by a date, and the recording has none. Save them as a table whose column "
                "'onset' has the seconds from the first sample."
            )
        readings = onsets, onsets - cropped
        inside = [np.count_nonzero((seconds >= 0) & (seconds * sfreq < length)) for seconds in readings]
        if cropped and inside[0] == inside[1] > 0:
            raise UserError(
                "its onsets have no orig_time, so they may count from the recording's first sample or from "
                f"{cropped:g} s before it. Save them inside the recording, or as a table with a column 'sample'."
            )
        return readings[int(np.argmax(inside))]
