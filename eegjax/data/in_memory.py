"""Turns arrays and MNE Epochs into the fields of `Trials`, with the same checks that files get."""

import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Real, Shaped

from eegjax.data.channels import eye_channels, find_channels, has_channel, numbered, tidy
from eegjax.data.events.classes import encode, label_text, label_texts
from eegjax.data.formats.variables import label_values
from eegjax.data.recording import blaming
from eegjax.data.settings import ARRAYS, TAGS, DataSettings
from eegjax.data.units import amplitude_note, amplitudes
from eegjax.errors import UserError, unknown
from eegjax.notes import Kind, Note
from eegjax.values import coerce, require_distinct, split_list
from eegjax.wording import listing

#: Messages and notes use this in place of a file's name.
INPUT = "the input"


def is_mne(X: Any) -> bool:
    """Tells whether this is an MNE object, without importing MNE."""
    return hasattr(X, "info") and hasattr(X, "get_data")


def signals(X: Any, or_one: bool = False) -> Real[np.ndarray, "*trial channel time"]:
    """Returns X as a checked array of trials. With `or_one`, a single trial is accepted too."""
    if is_mne(X):
        raise UserError(f"X is an MNE {type(X).__name__}, and no array. Trials.from_epochs takes Epochs.")
    try:
        x = np.where(X.mask, np.nan, X.data) if np.ma.is_masked(X) else np.asarray(X)
    except ValueError:
        raise UserError("The trials in X differ in shape. Cut them to one length and one set of channels.") from None
    x = x.squeeze(x.shape.index(1, 1)) if x.ndim == 4 and 1 in x.shape[1:] else x
    if x.ndim not in (3, 2 if or_one else 3) or x.dtype.kind not in "fiu" or not x.size:
        raise UserError(f"X holds {x.dtype} of shape {x.shape}. Give numbers as (trials, channels, samples).")
    return x


def per_trial(name: str, values: Any, n_trials: int) -> Shaped[np.ndarray, " trial"]:
    """Returns one value for each trial, from a single value or a sequence. `name` is for the messages of errors."""
    from pandas import isna

    given, values = values, np.asarray(values, object)
    if values.shape not in ((), (n_trials,), (n_trials, 1)):
        raise UserError(f"{name} has the shape {values.shape}, and X has {n_trials} trials. Give each trial one value.")
    if isna(values).any():
        raise UserError(f"{name} holds missing values. Leave out the trials that have none.")
    return np.resize(given, n_trials)


def array_fields(
    X: Any, y: Any, sfreq: Any, channels: Iterable[str] | None, tags: Mapping[str, Any], tmin: float, unit: Any
) -> dict[str, Any]:
    """Checks the arguments of `Trials.from_arrays`, and returns the fields of the trials."""
    if sfreq is None:
        raise UserError("An array does not say its sampling rate. Give it in Hz, as in sfreq=250.")
    source, x = DataSettings(ARRAYS, sfreq=sfreq, unit=unit), signals(X)
    channels = split_list("channels", channels) if isinstance(channels, str) else channels
    names = numbered(x.shape[1]) if channels is None else tuple(tidy(label_text(name)) for name in channels)
    require_distinct("channels", names)
    if len(names) != x.shape[1] or (channels is None and x.shape[1] > x.shape[2]):
        named = "" if channels is None else f", and channels names {len(names)}"
        raise UserError(
            f"X has the shape {x.shape}, which is {x.shape[1]} channels of {x.shape[2]} samples{named}. "
            "Transpose it to (trials, channels, samples), or give each channel one name in channels=."
        )
    with np.errstate(over="ignore"):
        x = np.multiply(x, source.microvolts(), out=np.empty(x.shape, np.float32), dtype=float)
    if not (finite := np.isfinite(x).all(axis=-1)).all():
        trial, row = np.argwhere(~finite)[0]
        raise UserError(f"Channel {names[row]} holds NaN or infinity in X[{trial}]. Repair or remove that trial.")

    given = {"y": label_values(np.asarray(y), "y") if np.ndim(y) > 1 else y} | dict(tags)
    texts = {"y": np.array(label_texts(per_trial("y", given.pop("y"), len(x))))}
    for name, values in given.items():
        if values is not None:
            texts[name] = np.array([*map(_text, per_trial(name, values, len(x)))])
    if np.isin(np.char.lower(texts["y"]), ("", "nan")).any():
        raise UserError("y holds labels that are empty or NaN. Leave out the trials that have none.")
    if other_parts := set(texts.get("part", np.array([])).tolist()) - {"train", "test", ""}:
        raise unknown("part", min(other_parts), ("train", "test"))
    texts.setdefault("subject", np.full(len(x), "1"))
    classes, indices, notes = encode(texts.pop("y").tolist())
    amplitude = amplitudes(np.array([(trial - trial[:, :1]).std(axis=-1, dtype=float) for trial in x]))
    if warning := amplitude_note(float(np.median(amplitude))):
        notes.append(warning.about_files(INPUT))
    fields = {"X": x, "y": indices, "sfreq": source.sfreq, "channels": names, "classes": classes, **texts}
    return fields | {
        "amplitude": amplitude,
        "notes": tuple(notes),
        "start": coerce("tmin", tmin, float),
        "source": source,
    }


def _text(value: Any) -> str:
    """Returns a tag as text. A subject "01" keeps its zero, as it would in a file's name."""
    return unicodedata.normalize("NFC", value) if isinstance(value, str) else label_text(value)


def epochs_fields(epochs: Any, label_key: str | None, tags: Mapping[str, Any]) -> dict[str, Any]:
    """Checks the arguments of `Trials.from_epochs`, and returns the fields of the trials."""
    if other_tags := tags.keys() - set(TAGS):
        raise unknown("argument", min(other_tags), [*TAGS, "label_key"])
    if isinstance(epochs, Mapping) and ("subject" in tags or not epochs):
        raise UserError("Give either a dictionary from subjects to their Epochs, or Epochs and subject=.")
    parts: list[dict[str, Any]] = []
    for subject, own in epochs.items() if isinstance(epochs, Mapping) else [(None, epochs)]:
        if not is_mne(own) or not hasattr(own, "event_id"):
            raise UserError(f"Got a {type(own).__name__}. Give MNE Epochs, or a dictionary from subjects to Epochs.")
        with blaming(INPUT if subject is None else f"Subject {subject}"):
            part = _read_epochs(own, label_key, parts[0] if parts else None)
        parts.append(part if subject is None else part | {"subject": [subject] * len(part["y"])})
    columns = {
        name: np.concatenate([part.get(name, [""] * len(part["y"])) for part in parts])
        for name in ("X", "y", *TAGS)
        if any(name in part for part in parts)
    }
    X, y, (sfreq, _, tmin) = columns.pop("X"), columns.pop("y"), parts[0]["times"]
    fields = array_fields(X, y, sfreq, parts[0]["channels"], columns | dict(tags), tmin, "uV")
    notes = dict.fromkeys(note for part in parts for note in part["notes"])
    fields |= {name: np.concatenate([part[name] for part in parts]) for name in ("position", "bad")}
    if len({part["eog_channels"] for part in parts}) == 1:
        fields |= {"eog": np.concatenate([part["eog"] for part in parts]), "eog_channels": parts[0]["eog_channels"]}
    corrected = any(part["baseline_corrected"] for part in parts)
    return fields | {"notes": (*notes, *fields["notes"]), "baseline_corrected": corrected}


def _read_epochs(epochs: Any, label_key: str | None, first: dict[str, Any] | None) -> dict[str, Any]:
    """Reads one subject's Epochs, which must have the channels and times of the `first` subject's."""
    from eegjax.data.formats.mne_objects import from_mne

    epochs.drop_bad(verbose="error")  # until then their number is unknown
    if not len(epochs):
        raise UserError("the Epochs are empty. See their drop_log.")
    recording, metadata = from_mne(epochs, DataSettings()), {} if epochs.metadata is None else epochs.metadata
    if label_key is not None and label_key not in metadata:
        raise UserError(f"label_key is '{label_key}', but the metadata has: {listing(metadata, 30) or 'no columns'}.")
    names = recording.channels or ()
    eeg = tuple(name for name in names if name not in recording.not_eeg)
    channels = first["channels"] if first else eeg
    if not channels:
        raise UserError("no channel is of the type EEG. Mark them with epochs.set_channel_types.")
    remedy = "Pick the channels that all subjects have, as mne.equalize_channels does."
    rows = list(find_channels(channels, names, remedy))
    if first and (extra := [name for name in eeg if not has_channel(name, first["names"])]):
        raise UserError(f"the first subject lacks its channels {listing(extra)}. {remedy}")
    eog = tuple(name for name in eye_channels(names, recording.eog) if name in recording.not_eeg)
    times = recording.sfreq, len(epochs.times), round(recording.start, 6)
    if first and times != first["times"]:
        raise UserError(
            f"its rate, samples and tmin are {times}, and the first subject's {first['times']}. "
            "Resample and crop all Epochs alike."
        )
    notes = list(recording.notes)
    if left_out := [name for row, name in enumerate(names) if row not in rows]:
        notes.append(Note(Kind.LEFT_OUT_CHANNELS, f"Left out the channels {listing(left_out)}.", channels=left_out))
    return {tag: np.asarray(metadata[tag], object) for tag in TAGS if tag in metadata} | {
        "X": (recording.signal[:, rows] * 1e6).astype(np.float32),
        "y": np.asarray(recording.labels if label_key is None else metadata[label_key], object),
        "channels": channels,
        "names": names,
        "eog": (recording.signal[:, list(map(names.index, eog))] * 1e6).astype(np.float32),
        "eog_channels": eog,
        "times": times,
        "position": epochs.events[:, 0],
        "bad": np.tile(np.asarray(recording.bad_channels)[rows], (len(epochs), 1)),
        "baseline_corrected": recording.baseline_corrected,
        "notes": notes,
    }
