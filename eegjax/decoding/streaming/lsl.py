"""This module opens the Lab Streaming Layer stream that is read, and the one that is published."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from eegjax.data.units import stream_microvolts
from eegjax.errors import UserError
from eegjax.wording import listing

#: A stream that has been found gets at least and at most this many seconds for each answer.
_REPLY_SECONDS = 2.0, 5.0
_SEARCH_SECONDS = 0.5


class StreamLost(Exception):
    """No usable samples come. `problem` continues the sentence "The stream …", and `remedy` says what to check."""

    def __init__(self, problem: str, remedy: str, was_found: bool = True) -> None:
        self.problem, self.remedy, self.was_found = problem, remedy, was_found


class StreamHeader(NamedTuple):
    """Holds what a sender says of its stream."""

    sfreq: float
    #: The channels' names, or None unless all channels have one.
    channels: tuple[str, ...] | None
    #: The microvolts per number for each channel, or None where the stream names no unit of voltage.
    gains: tuple[float | None, ...]


def load_pylsl() -> Any:
    """Imports pylsl, or raises a `UserError` that says how to install it."""
    try:
        import pylsl
    except ImportError:
        raise UserError("`eegjax live` needs pylsl. Install eegjax with its extra: pip install '.[live]'.") from None
    except (OSError, RuntimeError) as error:
        raise UserError(f"pylsl cannot load liblsl. Install it, and name its file in PYLSL_LIB. {error}") from None
    return pylsl


class Inlet:
    """Reads the stream of this name, whose samples queue from `open` on.

    `seconds` is how long the caller can still wait, and `earlier` is the inlet that this one replaces.
    """

    def __init__(self, lsl: Any, name: str, seconds: float, earlier: "Inlet | None") -> None:
        self.errors, self.seconds = (lsl.util.LostError, lsl.util.TimeoutError), np.clip(seconds, *_REPLY_SECONDS)
        self.found: Any = _find(lsl, name, earlier and earlier.found)
        self.is_open = False
        # Without recovery, liblsl reports a loss, and a sender that returns with other channels is checked anew.
        self.inlet = lsl.StreamInlet(self.found, recover=False)
        self.header = _header(lsl, name, self._ask(self.inlet.info, self.seconds))

    def open(self) -> None:
        self.clock_offset()
        self._ask(self.inlet.open_stream, self.seconds)
        self.is_open = True

    def pull(self, seconds: float) -> tuple[Float[np.ndarray, "channel sample"], Float[np.ndarray, " sample"]]:
        """Waits up to `seconds` for samples, and returns all that have come, with the sender's time stamps."""
        samples, stamps = self._ask(self.inlet.pull_chunk, seconds, min_samples=1, as_numpy=True)
        return np.asarray(samples, float).reshape(len(stamps), len(self.header.gains)).T, np.asarray(stamps, float)

    def clock_offset(self) -> float:
        """Returns the seconds to add to the sender's clock to get this machine's.

        `pull` does not add it to the stamps, since its updates would then look like gaps.
        """
        return self._ask(self.inlet.time_correction, self.seconds)

    def _ask(self, call: Any, *arguments: Any, **options: Any) -> Any:
        try:
            return call(*arguments, **options)
        except self.errors:
            problem = "went away" if self.is_open else f"is offered by {self.found.hostname()}, but cannot be reached"
            raise StreamLost(problem, "Check that no firewall blocks the TCP and UDP ports from 16572 up.") from None


def open_outlet(lsl: Any, name: str, classes: tuple[str, ...], step: float) -> Any:
    """Opens the stream on which decisions are published, with one channel for each class."""
    info = lsl.StreamInfo(name, "Probabilities", len(classes), 1 / step, "float32", f"eegjax {name}")
    info.set_channel_labels(list(classes))
    return lsl.StreamOutlet(info)


def _find(lsl: Any, name: str, earlier: Any) -> Any:
    """Searches once. A restarted sender is preferred to the `earlier` one, which may hang and still be on offer."""

    def rank(info: Any) -> tuple[bool, ...]:
        succeeds = (info.source_id() == earlier.source_id(), info.uid() != earlier.uid()) if earlier else ()
        return bool(info.nominal_srate()), *succeeds

    present = lsl.resolve_streams(_SEARCH_SECONDS)  # all of them: a name may hold what a query would take for syntax
    if not (found := [info for info in present if info.name() == name]):
        others = listing(sorted({f"'{info.name()}'" for info in present})) or "none"
        remedy = f"Streams found: {others}. Start the sender, and check the name and the firewall."
        raise StreamLost("is not on the network", remedy, was_found=False)
    if len(best := [info for info in found if rank(info) == max(map(rank, found))]) > 1:
        raise UserError(f"{len(best)} streams are called '{name}'. Stop all but one, or rename them.")
    return best[0]


def _header(lsl: Any, name: str, info: Any) -> StreamHeader:
    if info.channel_format() == lsl.cf_string or not info.nominal_srate():
        raise UserError(f"The stream '{name}' has no regular samples, as with markers. Give --stream the EEG's name.")
    count, labels, units = info.channel_count(), info.get_channel_labels() or [], info.get_channel_units() or []
    gains = tuple(stream_microvolts(unit or "") for unit in units) if len(units) == count else (None,) * count
    return StreamHeader(info.nominal_srate(), tuple(labels) if len(labels) == count and all(labels) else None, gains)
