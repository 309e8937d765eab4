"""A `Stream` runs a decoder on a signal that arrives in chunks."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from eegjax.data.channels import find_channels
from eegjax.data.datasets.sources import window_start, with_defaults
from eegjax.data.loading.layout import NEEDS_CHANNELS, require_like_baseline, steps_from
from eegjax.data.loading.new_recordings import described
from eegjax.data.loading.restarts import memory_of, starts_from_rest
from eegjax.data.loading.windows import nearest_sample
from eegjax.data.recording import Recording, blaming
from eegjax.decoding.streaming.decisions import Decision
from eegjax.decoding.streaming.faults import GAP, FaultDetector, Raw, fill_forward, invalid_as_nan, rejections
from eegjax.decoding.streaming.online import OnlineAdapter
from eegjax.errors import UserError
from eegjax.preprocess.cleaning import Cleaning
from eegjax.preprocess.moving import MovingStandardize
from eegjax.preprocess.step import Step
from eegjax.preprocess.steps import through
from eegjax.wording import series


class Stream:
    """Classifies a signal that arrives in chunks. `Decoder.stream` makes one.

    `sfreq` is the chunks' rate, `window` the samples per decision, and `n_samples` counts all that were pushed or
    skipped.
    """

    def __init__(
        self, decoder: Any, step: float, sfreq: float | None, channels: Sequence[str] | None, unit: Any
    ) -> None:
        config, layout = decoder.config, decoder.layout
        self.sfreq = layout.source.sfreq if sfreq is None else _positive("sfreq", sfreq, "the rate in Hz")
        self.step = _positive("step", step, "the seconds between decisions, such as 0.1")
        if self.step * self.sfreq < 1 - 1e-9:
            raise UserError(f"step is {step:g} s, less than a sample at {self.sfreq:g} Hz. Raise it.")
        self._needed, self._steps = steps_from(layout, config.preprocess, self.sfreq)
        _require_causal(decoder, self._steps)
        require_like_baseline(layout, config.preprocess, False)
        _warn_of_epochs(decoder, self._steps)
        self.window, self.n_samples = round(layout.n_samples / layout.sfreq * self.sfreq), 0
        self._layout, data = layout, with_defaults(config.data)
        self._gain = (data if unit is None else replace(data, unit=unit)).microvolts()
        memory, from_rest = math.ceil(memory_of(self._steps) * self.sfreq), any(map(starts_from_rest, self._steps))
        unfiltered_limit = data.reject if data.reject_on == "recorded" else None
        self._limit = None if unfiltered_limit else data.reject
        self._fault_detector = FaultDetector(
            layout, self._needed, self.sfreq, self.window, memory, from_rest, unfiltered_limit
        )
        #: data.reject judges what so many of the steps give.
        self._n_filters = len(
            steps_from(replace(layout, cleaning=Cleaning()), config.preprocess.in_microvolts, self.sfreq)[1]
        )
        self._rows: list[int] | None = None
        if channels is not None:
            self._find_rows(len(channels), channels)

        def followers() -> list[OnlineAdapter]:
            members = jax.device_put([(member.variables, member.scaler) for member in decoder.members])
            return [
                OnlineAdapter(decoder.apply, variables, scaler, decoder.adaptation) for variables, scaler in members
            ]

        # A dry run on noise does all compiling, filter design and importing now. Its state is thrown away.
        noise = np.random.default_rng(0).normal
        through(self._steps, noise(size=(len(self._needed), self.window)))
        for follower in followers():
            follower.probabilities(noise(size=(len(layout.channels), layout.n_samples)).astype(np.float32), 1.0)
        self._followers = followers()
        #: The next decision falls due at this multiple of the step.
        self._number = max(int((self.window - 1) / (self.step * self.sfreq)), 1)
        while self._due < self.window:
            self._number += 1
        self._restart()

    def __repr__(self) -> str:
        return f"<Stream at {self.sfreq:g} Hz: every {self.step:g} s on {self.window} samples, {self.n_samples} so far>"

    def push(self, chunk: ArrayLike) -> list[Decision]:
        """Takes any number of new samples (channel, sample), and returns the decisions that fell due."""
        x, decisions = self._microvolts(chunk), []
        while x.shape[1] >= (wanted := self._due - self.n_samples):
            self._pending.append(x[:, :wanted])
            x, self.n_samples = x[:, wanted:], self._due
            decisions.append(self._decide())
            self._number += 1
        if x.size:
            self._pending.append(x)
            self.n_samples += x.shape[1]
        return decisions

    def skip(self, n_samples: int = 0) -> list[Decision]:
        """Reports a gap of `n_samples` lost samples, or 0 if unknown, and returns the decisions that fall in it.

        The filters restart after it, as at a gap in a file.
        """
        if not isinstance(n_samples, Integral) or n_samples < 0:
            raise UserError(
                f"n_samples is {n_samples!r}. Give the whole number of lost samples, or 0 if it is unknown."
            )
        self.n_samples, decisions = self.n_samples + int(n_samples), []
        while self._due <= self.n_samples:
            decisions.append(self._unclassified(self._due, (GAP,)))
            self._number += 1
        self._restart()
        return decisions

    @property
    def _due(self) -> int:
        return nearest_sample(self._number * self.step * self.sfreq)

    def _restart(self) -> None:
        self._fault_detector.restart()
        self._start, self._n_out, self._new_share = self.n_samples, 0, 1.0
        self._pending: list[Raw] = []
        self._states: list[Any] = [None] * len(self._steps)
        self._last = np.zeros((len(self._needed), 1))
        self._out = np.empty((len(self._layout.channels), 0), np.float32)
        self._filtered: list[Raw] = []

    def _microvolts(self, chunk: ArrayLike) -> Raw:
        try:
            x = np.asarray(chunk)
        except ValueError:
            x = np.empty((), object)
        if x.dtype.kind not in "iuf" or x.ndim not in (1, 2):
            raise UserError("The chunk is no array of numbers. Give one of the shape (channel, sample).")
        if self._rows is None and len(x):
            self._find_rows(len(x), None)
        if not x.size:
            return np.empty((len(self._needed), 0))
        if len(x) != self._n_channels:
            raise UserError(
                f"The chunk has the shape {x.shape}, and this stream takes ({self._n_channels} channels, samples). "
                "Transpose it if the samples come first."
            )
        return invalid_as_nan(x.reshape(len(x), -1)[self._rows] * np.float64(self._gain))

    def _find_rows(self, count: int, channels: Sequence[str] | None) -> None:
        with blaming("The stream, whose chunks are (channel, sample)"):
            names = described(Recording(np.empty((count, 0)), None, None, ()), self._layout, None, channels).channels
            self._rows, self._n_channels = list(find_channels(self._needed, names, NEEDS_CHANNELS)), count

    def _decide(self) -> Decision:
        # Samples are preprocessed only here, so that no rounding depends on how they were cut into chunks.
        new, now = np.hstack(self._pending), self.n_samples
        self._pending.clear()
        self._advance(new)
        faults, usable = self._fault_detector.update(new)
        first = nearest_sample((now - self.window - self._start) * self._layout.sfreq / self.sfreq) - self._n_out
        if usable and self._limit:
            faults += rejections(self._filtered[0][:, first:][:, : self._layout.n_samples], self._layout, self._limit)
        # After a start or a fault, a whole window is new to the adaptation. Otherwise only one step of it is.
        weight, self._new_share = self._new_share, 1.0 if faults else min(self.step * self.sfreq / self.window, 1.0)
        if not usable:
            return self._unclassified(now, faults)
        x = self._out[:, first:][:, : self._layout.n_samples]
        probabilities = np.mean([each.probabilities(x, 0.0 if faults else weight) for each in self._followers], axis=0)
        if not np.isfinite(probabilities).all():
            return self._unclassified(now, faults or ("the model gave NaN",))
        return Decision(now, probabilities, None if faults else self._layout.classes[probabilities.argmax()], faults)

    def _advance(self, new: Raw) -> None:
        x = fill_forward(new, self._last)
        self._last = x[:, -1:]
        outputs = [x]
        for index, step in enumerate(self._steps):
            if x.shape[1]:  # a short step may give the resampler too little for a sample
                self._states[index], x = step.advance(self._states[index], x)
            outputs.append(x)
        if x.shape[1]:
            self._n_out += x.shape[1]
            kept = self._layout.n_samples + 2 * math.ceil(self._layout.sfreq / self.sfreq) + 2
            self._out = np.hstack([self._out, x[:, -kept:]], dtype=np.float32)[:, -kept:]
            if self._limit:
                self._filtered = [np.hstack([*self._filtered, outputs[self._n_filters]])[:, -kept:]]

    def _unclassified(self, sample: int, faults: tuple[str, ...]) -> Decision:
        return Decision(sample, np.full(len(self._layout.classes), np.nan, np.float32), None, faults)


def _positive(name: str, value: Any, meaning: str) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1e9:
        raise UserError(f"{name} is {value!r}. Give {meaning}.")
    return float(value)


def _require_causal(decoder: Any, steps: list[Step]) -> None:
    ahead = list(dict.fromkeys(step.describe()["name"] for step in steps if step.looks_ahead))
    remedies = []
    if ahead and decoder.config.preprocess.causal:
        remedies.append(f"Give it {decoder.sfreq:g} Hz, or train into a new folder with preprocess.resampler=causal.")
    elif ahead:
        remedies.append("Train with the config live, or with preprocess.causal=true.")
    if decoder.adaptation and not decoder.adaptation.online:
        ahead.append("the adaptation to a whole session")
        remedies.append("Set train.adapt_online=true, or stream decoder.adapted(calibration_trials).")
    if ahead:
        raise UserError(
            f"This decoder cannot stream, as these look at later samples: {series(ahead)}. {' '.join(remedies)}"
        )


def _warn_of_epochs(decoder: Any, steps: list[Step]) -> None:
    source = decoder.layout.source
    restarted = [step for step in steps if starts_from_rest(step) or isinstance(step, MovingStandardize)]
    if source.n_samples and window_start(decoder.config.data, source) - source.start < memory_of(restarted) / 2:
        warnings.warn(
            "This decoder was trained on epochs, at whose start its filters or its moving standardisation began from "
            "rest. In a stream they run on, so it meets another signal. Train on continuous recordings, or with "
            "preprocess.settled=true and no moving standardisation.",
            stacklevel=4,
        )
