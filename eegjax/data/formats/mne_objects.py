"""Turns MNE's Raw and Epochs into recordings."""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import mne
import numpy as np
from jaxtyping import Float

from eegjax.data.channels import tidy
from eegjax.data.events.classes import cell_label, label_texts
from eegjax.data.events.markers import ANNOTATED, channel_markers, field_markers, with_events
from eegjax.data.recording import Events, Markers, Recording, Request
from eegjax.data.settings import DataSettings
from eegjax.errors import UserError

_SEAM = re.compile(r"(bad |edge )?boundary|edge|new segment.*|bad_acq_skip", re.IGNORECASE)


def from_mne(instance: Any, data: DataSettings) -> Recording:
    """Returns Epochs or a Raw in memory as a labelled recording. They may lack what data.label_key names."""
    request = Request(data, labelled=False)
    recording = unlabelled(instance, request)
    return with_events(recording, recording.markers, request)


def unlabelled(instance: Any, request: Request, scale: float | Float[np.ndarray, " channel"] = 1.0) -> Recording:
    """Returns Epochs or a Raw as a recording that has its markers, but no labels yet.

    `scale` is the factor by which MNE has multiplied the stored numbers, which data.unit overrides.
    """
    epoched, data = isinstance(instance, mne.BaseEpochs), request.data
    if not epoched and not isinstance(instance, mne.io.BaseRaw):
        raise UserError(f"it is an MNE {type(instance).__name__}. Give Epochs or a Raw.")
    names, types = tuple(map(tidy, instance.ch_names)), instance.get_channel_types()
    if len(set(names)) < len(names):
        names = tuple(instance.ch_names)
    recording = Recording(
        instance.get_data(picks=np.arange(len(names)), verbose="warning"),
        float(instance.info["sfreq"]),
        names,
        (),
        gain=1e6 if data.unit is None else data.microvolts() / scale,
        scale=scale,
        not_eeg=tuple(name for name, kind in zip(names, types, strict=True) if kind not in ("eeg", "csd")),
        eog=tuple(name for name, kind in zip(names, types, strict=True) if kind == "eog"),
        bad_channels=np.isin(instance.ch_names, instance.info["bads"]),
    )
    if epoched:
        return _with_epochs(recording, instance)
    stims = [name for name, kind in zip(names, types, strict=True) if kind == "stim"]
    recording = _with_annotations(recording, instance)
    return replace(recording, markers=(*recording.markers, *channel_markers(recording, request, stims)))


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


def _with_annotations(recording: Recording, raw: Any) -> Recording:
    """Adds the annotations of a Raw as gaps, bad stretches and markers."""
    annotations, sfreq = raw.annotations, raw.info["sfreq"]
    texts = label_texts(annotations.description)
    onsets = np.round((annotations.onset - raw.first_time) * sfreq).astype(int)
    durations = np.round(np.nan_to_num(annotations.duration) * sfreq).astype(int)
    gaps, bad, rows = [], [], []
    for i, (text, onset, duration) in enumerate(zip(texts, onsets.tolist(), durations.tolist(), strict=True)):
        if _SEAM.fullmatch(text):
            # The duration of an EEGLAB boundary is that of data already removed.
            gaps.append((onset, onset + duration * (text.lower() == "bad_acq_skip")))
        elif re.match(r"bad(?![a-z])", text, re.IGNORECASE):
            bad.append((onset, onset + max(duration, 1)))
        elif text:
            rows.append(i)
    events = Events(tuple(texts[i] for i in rows), onsets[rows], durations[rows])
    extras = [annotations.extras[i] for i in rows]
    fields = {key: [own.get(key) for own in extras] for key in dict.fromkeys(key for own in extras for key in own)}
    markers = [Markers("annotations", lambda: events, ANNOTATED), *field_markers(fields, events)] if rows else []
    return replace(recording, gaps=tuple(gaps), bad=tuple(bad), markers=tuple(markers))
