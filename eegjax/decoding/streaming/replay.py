"""This module plays a file through a decoder's stream, as if it were live."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from eegjax.data.datasets.sources import window_start, with_defaults
from eegjax.data.events.classes import class_index, classify
from eegjax.data.events.ends import trial_ends
from eegjax.data.loading.new_recordings import described, fitted, read_like_training, require_file, with_events
from eegjax.data.loading.windows import nearest_sample, stretches
from eegjax.data.recording import Recording, blaming
from eegjax.data.settings import DataSettings
from eegjax.decoding.decoder import Decoder
from eegjax.decoding.streaming.decisions import Cue, Decision, Replay
from eegjax.decoding.streaming.stream import Stream
from eegjax.errors import UserError
from eegjax.notes import Kind, Note

_CHUNK = 10_000


def replay(
    decoder: Decoder, file: str | Path, step: float, sfreq: float | None = None, channels: Sequence[str] | None = None
) -> Replay:
    """Streams a file through the decoder, and returns the decisions and cues. A gap separates recordings and epochs."""
    layout, name = decoder.layout, require_file(file)
    with blaming(name):
        read, data = read_like_training(name, layout, with_defaults(decoder.config.data))
        recordings = [described(recording, layout, sfreq, channels) for recording in read]
        if len({(recording.sfreq, recording.channels) for recording in recordings}) != 1:
            raise UserError("a stream has one rate and one set of channels, and it has not. Save one recording of it.")
        stream = decoder.stream(step, sfreq=recordings[0].sfreq, channels=recordings[0].channels, unit="uV")
        player = _Player(decoder, data, stream)
        for recording in recordings:
            if recording.epoched:
                player.play_epochs(recording)
            else:
                player.play(recording)
        if not player.decisions:
            raise UserError(
                f"it gives no decision at a step of {step:g} s. Give a longer recording, or lower the step."
            )
    notes = [note for recording in recordings for note in recording.notes]
    if any(recording.epoched for recording in recordings):
        notes.append(
            Note(
                Kind.PLAYED_EPOCHS, "The file holds epochs. They were played one after another, with a gap after each."
            )
        )
    cues, notes = sorted(player.cues), list(dict.fromkeys(notes))
    return Replay(decoder.classes, player.decisions, cues, stream.sfreq, stream.step, player.trained_lag, notes)


class _Player:
    def __init__(self, decoder: Decoder, data: DataSettings, stream: Stream) -> None:
        self.layout, self.data, self.stream = decoder.layout, data, stream
        self.trained_lag = window_start(data, self.layout.source) + self.layout.n_samples / self.layout.sfreq
        self.decisions: list[Decision] = []
        self.cues: list[Cue] = []

    def play(self, recording: Recording) -> None:
        origin, rate = self.stream.n_samples, self.stream.sfreq
        for start, stop in stretches(recording).tolist():
            self._push(recording, recording.signal[:, start:stop], origin + start)
        durations = np.zeros(len(recording.labels)) if recording.durations is None else recording.durations
        cues = self._labels(recording, with_events(recording, self.layout, self.data))
        ends = (origin + trial_ends(recording, [event for event, _ in cues], self.data)) / rate
        for event, label in cues:
            onset = (origin + recording.onsets[event]) / rate
            time = onset - recording.start
            if np.isnan(ends[event]):
                self.cues.append(Cue(time, label, max(time + self.trained_lag, onset + durations[event] / rate)))
            else:
                self.cues.append(Cue(time, label, ends[event], ends[event]))

    def play_epochs(self, recording: Recording) -> None:
        """Plays the epochs one by one, each placed so that a decision falls where the training's window ends."""
        (recording, data), rate = fitted(recording, self.layout, self.data, every_row=False), self.stream.sfreq
        lag, step = round((self.trained_lag - recording.start) * rate), self.stream.step * rate
        for event, label in self._labels(recording, data):
            start = nearest_sample(math.ceil((self.stream.n_samples + lag) / step - 1e-9) * step) - lag
            self._push(recording, recording.signal[event], start)
            time = start / rate - recording.start
            self.cues.append(Cue(time, label, time + self.trained_lag, self.stream.n_samples / rate))

    def _push(self, recording: Recording, signal: np.ndarray, start: int) -> None:
        self.decisions += self.stream.skip(start - self.stream.n_samples)
        gain = np.broadcast_to(np.asarray(recording.gain, float), len(signal))[:, None]
        for first in range(0, signal.shape[1], _CHUNK):
            self.decisions += self.stream.push(signal[:, first : first + _CHUNK] * gain)

    def _labels(self, recording: Recording, data: DataSettings) -> list[tuple[int, int]]:
        """Returns the event index and the class index of each event that is a cue."""
        names = enumerate(classify(recording, data))
        return [(event, class_index(self.layout.classes, name)) for event, name in names if name is not None]
