"""Preprocessing new data for a trained decoder, as its training data was."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from eegjax.data.channels import tidy
from eegjax.data.datasets.patterns import label_in
from eegjax.data.datasets.sources import window_start, with_defaults
from eegjax.data.events.classes import census, class_index, classify, is_wanted, label_text
from eegjax.data.formats.readers import read_file
from eegjax.data.in_memory import is_mne, signals
from eegjax.data.loading.collect import window_tags
from eegjax.data.loading.cut import Block, cut, plan_steps
from eegjax.data.loading.given import as_recording, rows_in_source
from eegjax.data.loading.load import read_trials
from eegjax.data.loading.windows import dropped_note
from eegjax.data.recording import Recording, Request, blaming
from eegjax.data.settings import AXES, TAGS, DataSettings
from eegjax.data.trials import Origin, Trials, tuples
from eegjax.errors import UserError
from eegjax.notes import Kind, Note
from eegjax.preprocess.settings import PreprocessSettings
from eegjax.preprocess.step import Step
from eegjax.wording import listing

# Units differ by factors of 1,000; people, amplifiers and artefacts by far less.
AMPLITUDE_TOLERANCE = 100.0
NEEDS_CHANNELS = "The decoder needs every channel that it was trained on."


@dataclass(frozen=True)
class Layout:
    """What the training data looked like, after preprocessing and (as `source`) before."""

    channels: tuple[str, ...]
    sfreq: float
    n_samples: int
    classes: tuple[str, ...]
    #: The typical deviation before preprocessing, in microvolts.
    amplitude: float
    source: Origin
    #: Whether all files had their channels in one order, so that an array without names can be trusted to.
    one_order: bool = True

    @classmethod
    def of(cls, trials: Trials) -> "Layout":
        """Pass one subject's trials where subjects' files differ in rate or channel order."""
        origins = [trials.origins[i] for i in np.unique(trials.origin)]
        one_order = len({tuple(name.casefold() for name in origin.channels) for origin in origins}) <= 1
        amplitude = float(np.median(trials.amplitude))
        return cls(trials.channels, trials.sfreq, trials.X.shape[-1], trials.classes, amplitude, origins[0], one_order)

    def change(self, now: "Layout", names: bool = True) -> str | None:
        """The first thing that checksums would not show. Without `names`, channels may have been renamed."""
        facts = {
            "classes": (list(self.classes), list(now.classes)),
            "channels": (list(self.channels), list(now.channels)),
            "sfreq": (self.sfreq, now.sfreq),
            "the files' rate": (self.source.sfreq, now.source.sfreq),
            "the number of samples": (self.n_samples, now.n_samples),
        }
        if not names and len(now.channels) == len(self.channels):
            del facts["channels"]
        return next((f"{key} was {was} and is now {new}" for key, (was, new) in facts.items() if was != new), None)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Layout":
        return cls(**tuples({**values, "source": Origin.from_dict(values["source"])}))


def prepare(
    source: Any,
    layout: Layout,
    data: DataSettings,
    preprocess: PreprocessSettings,
    sfreq: float | None = None,
    channels: Sequence[str] | None = None,
) -> Trials:
    """Preprocessed trials from an array, Trials, MNE Epochs, an MNE Raw or a file.

    `sfreq` and `channels` describe a source that does not state them; they default to the training files'.
    An array or Epochs gives one trial per row. Files and Raw are cut, chosen and rejected as in training.
    """
    if isinstance(source, Trials) and not len(source):
        raise UserError("There are no trials to work on. Give at least one.")
    if isinstance(source, Trials) and source.source and (rows := rows_in_source(source)[0]) is not None:
        read = read_trials(source.source, preprocess)
        if (source.classes, read.channels, read.X.shape[-1]) == (layout.classes, layout.channels, layout.n_samples):
            return replace(read.take(rows), y=source.y, classes=source.classes, notes=())
    data = with_defaults(data)
    is_file = isinstance(source, str | os.PathLike)
    name = require_file(source) if is_file else "The input"
    blocks, tags = [], []
    with blaming(name):
        if is_file:
            recordings, data = read_like_training(name, layout, data)
        elif isinstance(source, Trials):
            recordings, data = [as_recording(source)], replace(data, events=None, classes=None)
        elif is_mne(source):
            recordings = [_from_mne(source, layout, data)]
        else:
            recordings = [_from_array(source, layout, data, sfreq, channels)]
        for number, recording in enumerate(recordings):
            recording = described(recording, layout, sfreq, channels)
            recording, settings = fitted(recording, layout, data, every_row=not is_file and recording.epoched)
            if is_file or is_mne(source):
                require_like_baseline(layout, preprocess, recording.baseline_corrected)
            like_training = layout.source.electrodes, layout.sfreq, NEEDS_CHANNELS, _lead(layout, data)
            blocks.append(cut(recording, settings, preprocess, *like_training))
            for fault in blocks[-1].faults:
                raise UserError(f"{fault[0].lower()}{fault[1:]}.")
            tags.append(window_tags(recording, blocks[-1], {}, str(number)))
        return _trials(blocks, tags, layout, data)


def require_file(source: Any) -> str:
    if not Path(name := os.fspath(source)).expanduser().is_file():
        raise UserError(f"{name} is not a file. Give the path of one recording.")
    return name


def read_like_training(name: str, layout: Layout, data: DataSettings) -> tuple[Iterable[Recording], DataSettings]:
    """The recordings of a file, and the settings that choose its events."""
    path = Path(name).expanduser()
    label = label_in(data.pattern, path.absolute()) if data.name == "files" else None
    request = Request(replace(data, part="all"), False, layout.source.axes, label and label_text(label))
    unwanted = label is not None and not is_wanted(label, data)
    return read_file(path, request), replace(data, events=None, classes=None) if unwanted else data


def steps_from(layout: Layout, preprocess: PreprocessSettings, sfreq: float) -> tuple[tuple[str, ...], list[Step]]:
    """The channels that a decoder's steps take from a signal of this rate, and the steps."""
    electrodes = layout.source.electrodes
    named = () if preprocess.reference == ("average",) else preprocess.reference or ()
    names = tuple(dict.fromkeys([*electrodes, *named]))
    rows, steps = plan_steps(preprocess, names, list(range(len(electrodes))), sfreq, layout.sfreq)
    return tuple(names[row] for row in rows), steps


def unlike_amplitude(amplitude: float, layout: Layout) -> str | None:
    """Both amplitudes, if only a wrong unit explains their ratio."""
    if layout.amplitude / AMPLITUDE_TOLERANCE <= amplitude <= layout.amplitude * AMPLITUDE_TOLERANCE:
        return None
    return f"about {amplitude:.2g} µV, and that of the training data {layout.amplitude:.2g} µV"


def require_like_baseline(layout: Layout, preprocess: PreprocessSettings, baseline_corrected: bool) -> None:
    """Refuses a signal that still has its offset, if the decoder neither met one in training nor removes it."""
    if layout.source.baseline_corrected and not baseline_corrected and not preprocess.removes_offset:
        raise UserError(
            "The decoder was trained on baseline-corrected Epochs, and this signal still has its offset. Give Epochs "
            "with the same baseline, or train with preprocess.detrend=true or a high-pass filter."
        )


def _lead(layout: Layout, data: DataSettings) -> float:
    """Returns the seconds of signal that the training windows had before them."""
    return window_start(data, layout.source) - layout.source.start if layout.source.n_samples else np.inf


def _from_mne(source: Any, layout: Layout, data: DataSettings) -> Recording:
    from eegjax.data.formats.mne_objects import from_mne

    recording = from_mne(source, data)
    # An object read from a file with a wrong header is in data.unit, and any other in volts.
    deviation = np.median(recording.signal[..., : layout.n_samples].std(axis=-1))
    gains = np.array([1e6, data.microvolts(1e6)])
    with np.errstate(all="ignore"):
        return replace(recording, gain=gains[np.abs(np.log(gains * deviation / layout.amplitude)).argmin()])


def _from_array(
    source: Any, layout: Layout, data: DataSettings, sfreq: float | None, channels: Sequence[str] | None
) -> Recording:
    signal, origin = signals(source, or_one=True), layout.source
    rate = sfreq or origin.sfreq
    counts = {len(channels)} if channels is not None else {len(origin.channels), len(origin.electrodes)}
    lengths = {round(layout.n_samples / layout.sfreq * rate), round((origin.n_samples or 0) / origin.sfreq * rate)}
    readings = []
    for axes in (origin.axes, AXES):
        full = signal if signal.ndim == 3 else np.expand_dims(signal, axes.index("trial"))
        readings.append(full.transpose([axes.index(axis) for axis in AXES]))
    best = max(reversed(readings), key=lambda x: (x.shape[1] in counts, x.shape[2] in lengths, x is readings[0]))
    return Recording(best, None, None, ("",) * len(best), gain=data.microvolts(), start=origin.start)


def described(recording: Recording, layout: Layout, sfreq: float | None, channels: Sequence[str] | None) -> Recording:
    """Fills in the rate and the channel names."""
    origin = layout.source
    counts = (len(origin.channels), len(origin.electrodes)) if channels is None else (len(channels),)
    if recording.channels is None and recording.signal.shape[-2] not in counts:
        recording = _only_eeg(recording)
    count = recording.signal.shape[-2]
    if sfreq is not None and not 0 < sfreq < np.inf:
        raise UserError(f"sfreq is {sfreq}. Give the rate in Hz.")
    names = recording.channels or (None if channels is None else tuple(map(str, channels)))
    if names is not None and len(names) != count:
        raise UserError(f"it has {count} channels, but {len(names)} names were given. Give each channel one name.")
    if names is not None and not origin.named and not set(origin.electrodes) <= set(names):
        # The training files had no names, so only the position can count.
        names = None
    elif names is None and not layout.one_order:
        raise UserError("the training files differed in their channel order, so give the names of these channels.")
    if names is None:
        names = next((known for known in (origin.channels, origin.electrodes) if len(known) == count), None)
    if names is None:
        raise UserError(
            f"it has {count} channels, but the decoder was trained on {len(origin.electrodes)}: "
            f"{listing(origin.electrodes, 70)}. Give these, as (trials, channels, samples)."
        )
    if recording.sfreq and sfreq and not np.isclose(recording.sfreq, sfreq, rtol=1e-3):
        raise UserError(f"it states a rate of {recording.sfreq:g} Hz, and sfreq is {sfreq:g}. Leave sfreq out.")
    given = None if channels is None else [tidy(str(name)).casefold() for name in channels]
    if recording.channels and given and given != [tidy(name).casefold() for name in recording.channels]:
        raise UserError(f"it names its channels {listing(recording.channels)}, unlike the given ones. Leave those out.")
    return replace(recording, sfreq=recording.sfreq or sfreq or origin.sfreq, channels=names)


def _only_eeg(recording: Recording) -> Recording:
    """Of a file without names, whose other columns would be miscounted."""
    rows = [row for row, name in enumerate(recording.channel_names) if name not in recording.not_eeg]
    gain = np.broadcast_to(recording.gain, recording.signal.shape[-2])[rows]
    return replace(recording, signal=recording.signal[..., rows, :], gain=gain, not_eeg=())


def with_events(recording: Recording, layout: Layout, data: DataSettings) -> DataSettings:
    """Where nothing else says which events of a continuous recording are cues, the decoder's classes do."""
    unsaid = data.events is None and not recording.epoched and recording.classes is None
    return replace(data, events=layout.classes) if unsaid else data


def fitted(recording: Recording, layout: Layout, data: DataSettings, every_row: bool) -> tuple[Recording, DataSettings]:
    """The recording and settings under which `cut` gives windows of the trained length."""
    rate = recording.sfreq or layout.source.sfreq
    seconds, length = layout.n_samples / layout.sfreq, recording.signal.shape[-1]
    start = window_start(data, layout.source)
    settings = replace(data, window=(start, start + seconds), sfreq=None, channels=layout.source.electrodes)
    settings = with_events(recording, layout, settings)
    classes = classify(recording, settings)
    if not recording.epoched:
        if recording.labels and all(name is None for name in classes):
            raise UserError(
                f"no event fits {settings.events or recording.classes}. It holds: {census(recording.labels)}."
            )
        if recording.labels:
            return recording, settings
        onsets = np.arange(0, length - round(seconds * rate) + 1, round(seconds * rate))
        note = Note(
            Kind.CONSECUTIVE_WINDOWS,
            f"There are no events, so the recording was cut into consecutive windows of {seconds:g} s.",
        )
        tiled = replace(recording, labels=("",) * len(onsets), onsets=onsets, durations=None, tags={}).noted(note)
        return tiled, replace(settings, window=(0.0, seconds), stride=None)

    if every_row or all(name is None for name in classes):
        recording = replace(recording, labels=tuple(name or "" for name in classes), classes=None)
        settings = replace(settings, events=None, classes=None)
    if every_row:
        settings = replace(settings, reject=None, stride=None)
    whole = round((layout.source.n_samples or 0) / layout.source.sfreq * rate)
    if length == round(seconds * rate):
        recording = replace(recording, start=start)
    elif length != whole and not any(recording.labels) and recording.start == layout.source.start:
        raise UserError(
            f"its trials have {length} samples, but the decoder takes {seconds:g} s, which is "
            f"{round(seconds * rate)} samples at {rate:g} Hz. Cut them, or give their sfreq."
        )
    return recording, settings


def _trials(blocks: list[Block], tags: list[dict[str, np.ndarray]], layout: Layout, data: DataSettings) -> Trials:
    dropped = [f"{count} trials that {reason}" for block in blocks for reason, count in block.dropped.items()]
    labels = [label for block in blocks for label in block.labels]
    if not labels:
        cause = f"it has only {listing(dropped)}" if dropped else "it is shorter than one window"
        raise UserError(f"{cause}. Give a recording with whole trials.")
    amplitudes = np.concatenate([block.amplitude for block in blocks])
    if unlike := unlike_amplitude(float(np.median(amplitudes)), layout):
        raise UserError(
            f"its amplitude is {unlike}. "
            f"Check the units: arrays are taken to be in {data.unit or 'microvolts'}, and MNE objects in volts."
        )
    index = {label: class_index(layout.classes, label) for label in set(labels)}
    notes = [note for block in blocks for note in block.notes]
    notes += [dropped_note(n, reason) for block in blocks for reason, n in block.dropped.items()]
    if foreign := sorted(label for label, place in index.items() if label and place < 0):
        notes.append(
            Note(
                Kind.UNKNOWN_LABELS,
                f"The labels {listing(foreign)} are not among the decoder's classes, and count as unknown.",
                labels=foreign,
            )
        )
    return Trials(
        np.concatenate([block.X for block in blocks]) if len(blocks) > 1 else blocks[0].X,
        np.array([index[label] for label in labels], np.int32),
        layout.sfreq,
        layout.channels,
        layout.classes,
        amplitude=amplitudes,
        checksum=np.concatenate([block.columns["checksum"] for block in blocks]),
        cue_checksum=np.concatenate([block.columns["cue_checksum"] for block in blocks]),
        origins=(blocks[0].origin,),
        notes=tuple(dict.fromkeys(notes)),
        start=blocks[0].start,
        **{tag: np.concatenate([block[tag] for block in tags]) for tag in TAGS},  # type: ignore[arg-type]
    )
