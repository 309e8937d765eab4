"""Turns MNE's Raw and Epochs into recordings."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import mne
import numpy as np
from jaxtyping import Float

from eegjax.data.channels import tidy
from eegjax.data.events.classes import cell_label, label_texts
from eegjax.data.events.markers import ANNOTATED, channel_markers, field_markers, with_events
from eegjax.data.events.marks import is_mark, without_marks
from eegjax.data.recording import Events, Markers, Recording, Request
from eegjax.data.scratch import empty_signal, is_long, time_pieces
from eegjax.data.settings import DataSettings
from eegjax.data.timing.clock import Clock
from eegjax.errors import UserError
from eegjax.notes import Kind, Note
from eegjax.preprocess.cleaning import Components
from eegjax.wording import listing


def from_mne(instance: Any, data: DataSettings, projectors: bool = True) -> Recording:
    """Returns Epochs or a Raw in memory as a labelled recording. They may lack what data.label_key names."""
    if not isinstance(instance, mne.BaseEpochs | mne.io.BaseRaw):
        raise UserError(f"it is an MNE {type(instance).__name__}. Give Epochs or a Raw.")
    request = Request(data, labelled=False, projectors=projectors)
    if isinstance(instance, mne.BaseEpochs):
        instance.drop_bad(verbose="error")  # as reading them would
    recording = with_samples(described(instance, instance.info["sfreq"], request), projected(instance, request), {})
    if recording.epoched:
        return with_events(recording, recording.markers, request)
    return with_events(recording, own_markers(recording, instance, instance.annotations, request), request)


def projected(instance: Any, request: Request) -> Any:
    """Returns a copy with its pending projectors applied, as MNE would on cutting or reading epochs."""
    return instance.copy().apply_proj(verbose="error") if _pending(instance, request) else instance


def _pending(instance: Any, request: Request) -> list[str]:
    return [each["desc"] for each in instance.info["projs"] if request.projectors and not each["active"]]


def _projection(instance: Any, names: tuple[str, ...]) -> Components | None:
    """Returns what the projectors remove from the EEG, so that a decoder can do the same to a stream."""
    impulses = mne.io.RawArray(np.eye(len(names)), instance.info, verbose="error")
    matrix = impulses.apply_proj(verbose="error").get_data(np.arange(len(names)))
    rows = np.flatnonzero(np.equal(instance.get_channel_types(), "eeg") & (matrix.diagonal() < 1 - 1e-12))
    return Components.of(tuple(names[row] for row in rows), matrix[np.ix_(rows, rows)]) if len(rows) else None


def with_samples(recording: Recording, instance: Any, others: Mapping[int, Float[np.ndarray, " time"]]) -> Recording:
    """Reads the samples into the recording, a long Raw piece by piece. `others` are the rows that it lacks."""
    if recording.epoched or not (others or is_long(len(instance.ch_names), int(instance.n_times))):
        return replace(recording, signal=instance.get_data(np.arange(len(instance.ch_names)), verbose="warning"))
    signal = empty_signal(len(recording.channel_names), int(instance.n_times))
    rows = np.setdiff1d(np.arange(len(signal)), list(others))
    for piece in time_pieces(len(signal), 0, signal.shape[1]):
        signal[rows, piece] = instance.get_data(np.arange(len(rows)), piece.start, piece.stop, verbose="warning")
    for row, samples in others.items():
        signal[row] = samples
    return replace(recording, signal=signal)


def described(
    instance: Any, sfreq: float, request: Request, scale: float | Float[np.ndarray, " channel"] = 1.0
) -> Recording:
    """Returns Epochs or a Raw as a recording that has neither samples nor labels yet.

    `scale` is the factor by which MNE has multiplied the stored numbers, which data.unit overrides.
    """
    data = request.data
    names, types = tuple(map(tidy, instance.ch_names)), instance.get_channel_types()
    if len(set(names)) < len(names):
        names = tuple(instance.ch_names)
    recording = Recording(
        np.empty((0, len(names), 0) if isinstance(instance, mne.BaseEpochs) else (len(names), 0)),
        float(sfreq),
        names,
        (),
        gain=1e6 if data.unit is None else data.microvolts() / scale,
        scale=scale,
        not_eeg=tuple(name for name, kind in zip(names, types, strict=True) if kind not in ("eeg", "csd")),
        eog=tuple(name for name, kind in zip(names, types, strict=True) if kind == "eog"),
        bad_channels=np.isin(instance.ch_names, instance.info["bads"]),
    )
    if pending := _pending(instance, request):
        recording = replace(recording, projection=_projection(instance, names))
        sentence = f"Applied the projectors that MNE had stored: {listing(pending)}."
        recording = recording.noted(Note(Kind.APPLIED_PROJECTORS, sentence, projectors=pending))
    return _with_epochs(recording, instance) if recording.epoched else recording


def _with_epochs(recording: Recording, epochs: Any) -> Recording:
    """Adds the time axis of the Epochs, and their event names and metadata as markers."""
    by_code = {code: name for name, code in epochs.event_id.items()}
    labels = label_texts(by_code[code] for code in epochs.events[:, 2])
    # MNE makes up the codes of EEGLAB's events.
    aliases = {name: str(code) for code, name in by_code.items() if "EEGLAB" not in type(epochs).__name__}
    columns: dict[str, Iterable[Any]] = (
        {} if epochs.metadata is None else {str(k): v for k, v in epochs.metadata.items()}
    )
    names = Markers("events", partial(Events, labels, aliases=aliases), ANNOTATED, ("event_id",))
    tags = {tag: np.array([*map(cell_label, columns[tag])]) for tag in ("subject", "session", "run") if tag in columns}
    return replace(
        recording,
        labels=("",) * len(labels),
        start=float(epochs.tmin),
        baseline_corrected=epochs.baseline is not None,
        places=np.stack([np.zeros(len(labels), int), epochs.events[:, 0]], axis=1),
        tags={tag: values for tag, values in tags.items() if len(set(values)) > 1},
        markers=(*field_markers(columns), names),
    )


def own_markers(
    recording: Recording, raw: Any, annotations: Any, request: Request, clock: Clock | None = None
) -> list[Markers]:
    """Returns markers for the annotations and the stim channels of a Raw."""
    types = zip(recording.channel_names, raw.get_channel_types(), strict=True)
    lines = channel_markers(recording, request, [name for name, kind in types if kind == "stim"])
    seconds = annotations.onset - raw.first_time
    return [*annotation_markers(annotations, seconds, recording.sfreq or 0.0, request.data, clock), *lines]


def annotation_markers(
    annotations: Any, seconds: Float[np.ndarray, " event"], sfreq: float, data: DataSettings, clock: Clock | None
) -> list[Markers]:
    """Returns markers for annotations that lie so many `seconds` after the first sample, and for their extras."""
    if not (texts := label_texts(annotations.description)):
        return []
    onsets = seconds * sfreq if clock is None else clock.after(seconds * sfreq)
    # A boundary lies between two samples, and so does an event in a pause.
    between = np.isin(onsets + 0.5, () if clock is None else clock.gaps) | [*map(is_mark, texts)]
    durations = np.round(np.nan_to_num(annotations.duration) * sfreq).astype(int)
    rows = Events(texts, np.where(between, onsets, np.round(onsets)), durations)
    events = without_marks(rows.only([*map(bool, texts)]), data)
    extras = [own for own, kept in zip(annotations.extras, np.isin(texts, events.labels), strict=True) if kept]
    fields = {key: [own.get(key) for own in extras] for key in dict.fromkeys(key for own in extras for key in own)}
    return [Markers("annotations", lambda: events, ANNOTATED), *field_markers(fields, events)]
