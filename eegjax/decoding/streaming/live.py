"""This module runs a decoder on one Lab Streaming Layer stream, and publishes its decisions as another."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Float

from eegjax.data.loading.layout import AMPLITUDE_TOLERANCE
from eegjax.decoding.decoder import Decoder
from eegjax.decoding.streaming.clock import SenderClock
from eegjax.decoding.streaming.decisions import Decision
from eegjax.decoding.streaming.faults import AMPLITUDE
from eegjax.decoding.streaming.losses import JITTER, LossFinder
from eegjax.decoding.streaming.lsl import Inlet, StreamHeader, StreamLost, open_outlet
from eegjax.decoding.streaming.stream import Stream
from eegjax.errors import UserError
from eegjax.wording import listing

#: In seconds, these are the silence after which the sender counts as gone, and the signal after which its rate and its
#: unit are judged.
_SILENCE, _JUDGED_AFTER, _UNIT_AFTER = 2.0, 5.0, 2.0
_RATE_TOLERANCE = 0.05


@dataclass
class LiveStatistics:
    """Counts a live session's decisions, faults, lost samples and outages, and sums up its lag."""

    n_decisions: int = 0
    n_faulty: int = 0
    n_lost: int = 0
    n_outages: int = 0
    #: Seconds from the last sample of a window to the publishing of its decision.
    lag: float = math.nan
    total_lag: float = 0.0
    most_lag: float = 0.0


@dataclass
class Live:
    """Decodes the stream called `name`, and publishes the probabilities as the stream `publish_as`.

    `tell` is called with each message for the user. `gain` and `channels` override what the stream says of itself.
    """

    lsl: Any
    decoder: Decoder
    name: str
    publish_as: str
    step: float
    tell: Callable[[str], None]
    gain: float | None = None
    channels: Sequence[str] | None = None
    #: A decision that is more than this many seconds old is out of date.
    max_lag: float = 1.0

    def __post_init__(self) -> None:
        self.tally, self._told, self._paused = LiveStatistics(), set[str](), False
        self._header: StreamHeader | None = None
        self._stream: Stream
        self._clock: SenderClock
        self._outlet: Any = None

    def decisions(self, timeout: float, wait: float, duration: float = math.inf) -> Iterator[Decision]:
        """Publishes and yields each decision.

        The stream has `timeout` seconds to be opened, and `wait` seconds to come back.
        """
        inlet, end, patience, since = None, math.inf, timeout, time.monotonic()
        while (now := time.monotonic()) < end:
            try:
                inlet = self._connect(min(since + patience, end) - now, inlet)
                end = min(end, time.monotonic() + duration)
                yield from self._decode(inlet, end)
            except StreamLost as lost:
                if inlet and not self._paused:
                    self._pause(f"The stream {lost.problem}. Waiting up to {wait:g} s for it.")
                    patience, since = wait, time.monotonic()
                elif not inlet and lost.was_found:
                    patience = min(patience, duration)
                if since + patience <= time.monotonic() < end:
                    message = f"The stream '{self.name}' {lost.problem}. Gave up after {patience:g} s. {lost.remedy}"
                    raise UserError(message) from None

    def _connect(self, seconds: float, earlier: Inlet | None) -> Inlet:
        """Opens the stream anew. After a silent loss, the `earlier` inlet would never learn that it is dead."""
        inlet = Inlet(self.lsl, self.name, seconds, earlier)
        self._set_up(inlet.header)
        inlet.open()
        if not earlier or inlet.found.uid() != earlier.found.uid():
            self._clock = SenderClock()
        return inlet

    def _set_up(self, header: StreamHeader) -> None:
        """Sets up decoding for a sender with this header.

        If the sender returns unchanged, what was adapted to it is kept.
        """
        if header == self._header:
            return
        decoder, channels, count = self.decoder, self.channels or header.channels, len(header.gains)
        if channels is not None and len(channels) != count:
            raise UserError(f"The stream has {count} channels, and --channels names {len(channels)}. Name them all.")
        self._stream = decoder.stream(self.step, sfreq=header.sfreq, channels=channels, unit="uV")
        self._stream.push(np.empty((count, 0)))
        usual = decoder.config.data.microvolts()
        self._gains = np.array([self.gain or gain or usual for gain in header.gains])[:, None]
        self._header, self._n_unlike = header, 0.0
        self._outlet = self._outlet or open_outlet(self.lsl, self.publish_as, decoder.classes, self.step)
        self.tell(f"Reading '{self.name}': {count} channels at {header.sfreq:g} Hz. Publishing '{self.publish_as}'.")
        if header.sfreq != decoder.layout.source.sfreq:
            self.tell(
                f"The training files had {decoder.layout.source.sfreq:g} Hz. The model gets {decoder.sfreq:g} Hz."
            )
        if channels is None:
            order = listing(decoder.layout.source.electrodes)
            self.tell(
                f"The stream names no channels, so they are taken as in training: {order}. --channels names them."
            )
        if not self.gain and not any(header.gains):
            self.tell(f"The stream names no unit of voltage, so a number is taken for {usual:g} µV. --unit sets it.")

    def _decode(self, inlet: Inlet, end: float) -> Iterator[Decision]:
        """Decodes until `end`. Samples that are over `max_lag` old count as lost, so no backlog is worked through."""
        finder, heard, first = LossFinder(self._stream.sfreq), time.monotonic(), math.nan
        lost = silent = StreamLost("sends nothing", "Check the sender and the network.")
        late = StreamLost(f"comes over {self.max_lag:g} s late", "Check the network, or raise --step or --max-lag.")
        while time.monotonic() < end:
            x, stamps = inlet.pull(0.1)
            if len(stamps):
                offset, now = inlet.clock_offset(), self.lsl.local_clock()
                offset += self._clock.follow(stamps[-1] + offset, now)
                if self._clock.shift:
                    self._tell_once(
                        "The stream's stamps are from another clock, so the lag counts from its first chunk."
                    )
                if not (fresh := self._clock.age(stamps + offset, now) <= self.max_lag).all():
                    self._tell_once(f"Signal that {late.problem} is left out. {late.remedy}")
                    x, stamps, lost = x[:, fresh], stamps[fresh], late
            if not len(stamps):
                if time.monotonic() - heard > max(_SILENCE, self.max_lag):
                    raise lost
                continue
            if self._paused:
                self.tell("The stream is back.")
            heard, self._paused, lost = time.monotonic(), False, silent
            first = stamps[0] if math.isnan(first) else first
            for decision, stamp in self._through_stream(x * self._gains, stamps, finder):
                self._check_unit(decision)
                yield self._publish(decision, stamp + offset)
            if finder.n_samples >= _JUDGED_AFTER * self._stream.sfreq > finder.n_samples - len(stamps):
                self._check_rate(finder, stamps[-1] - first)

    def _through_stream(
        self, x: Float[np.ndarray, "channel sample"], stamps: Float[np.ndarray, " sample"], finder: LossFinder
    ) -> Iterator[tuple[Decision, float]]:
        """Pushes samples into the stream, and yields each decision with the time stamp of its window's last sample.

        Decisions that fell within a gap are out of date, and are left out.
        """
        start = 0
        for stop, n_lost in [*finder.gaps(stamps), (len(stamps), None)]:
            origin = self._stream.n_samples - start
            for decision in self._stream.push(x[:, start:stop]):
                yield decision, stamps[decision.sample - 1 - origin]
            if n_lost is not None:
                self._stream.skip(n_lost)
                self.tally.n_lost += n_lost
            start = stop

    def _publish(self, decision: Decision, stamp: float) -> Decision:
        """Publishes and returns the decision, with a fault if it has become too old while it was computed."""
        if self._clock.age(stamp, self.lsl.local_clock()) > self.max_lag:
            decision = replace(decision, label=None, faults=(*decision.faults, "late"))
        self._outlet.push_sample((decision.probabilities * (math.nan if decision.faults else 1)).tolist(), stamp)
        tally, lag = self.tally, self.lsl.local_clock() - stamp
        tally.n_decisions += 1
        tally.n_faulty += bool(decision.faults)
        tally.lag, tally.most_lag = lag, max(tally.most_lag, lag)
        tally.total_lag += lag
        return decision

    def _pause(self, message: str) -> None:
        """Reports an outage, and publishes NaN to tell the receivers that the last decision no longer holds."""
        self.tell(message)
        self._paused = True
        self.tally.n_outages += 1
        self._stream.skip()
        self._outlet.push_sample([math.nan] * len(self.decoder.classes), self.lsl.local_clock())

    def _check_unit(self, decision: Decision) -> None:
        """Raises a `UserError` if the amplitude is unlike the training's from the start, which suggests a wrong unit.

        Once any window has had a plausible amplitude, an implausible one is only a fault.
        """
        if np.isfinite(decision.probabilities).all():
            self._n_unlike = -math.inf
        self._n_unlike += AMPLITUDE in decision.faults
        if self._n_unlike * self.step >= _UNIT_AFTER:
            raise UserError(
                f"The signal of '{self.name}' is over {AMPLITUDE_TOLERANCE:g} times larger or smaller than the "
                "training data. Check the electrodes, and give --unit: V, mV, uV, nV, or the microvolts per count."
            )

    def _check_rate(self, finder: LossFinder, seconds: float) -> None:
        measured, stated = (finder.n_samples - 1) / max(seconds, 1e-9), self._stream.sfreq
        if abs(measured / stated - 1) > _RATE_TOLERANCE:
            self._tell_once(
                f"The stream states {stated:g} Hz, but its stamps give {measured:.4g} Hz. Unless samples were lost, "
                "every frequency is off: correct the sender."
            )
        if finder.jitters:
            self._tell_once(f"The stream's stamps jitter, so only losses of over {JITTER:g} s are noticed.")

    def _tell_once(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            self.tell(message)
