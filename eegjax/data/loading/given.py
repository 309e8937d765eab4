"""Checks and preprocesses trials that the caller gives, in place of the files that a config names."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from eegjax.data.channels import numbered
from eegjax.data.datasets.sessions import select_sessions
from eegjax.data.datasets.sources import with_defaults
from eegjax.data.in_memory import INPUT, is_mne, per_trial, signals
from eegjax.data.loading import cache
from eegjax.data.loading.collect import collect_trials
from eegjax.data.loading.load import read_trials
from eegjax.data.loading.snapshot import has_same_labels, unchanged_rows
from eegjax.data.names import select
from eegjax.data.recording import CONTENT_KEYS, Entry, Recording, Source
from eegjax.data.settings import ARRAYS, COMMON, TAGS, DataSettings
from eegjax.data.trials import Snapshot, Trials
from eegjax.errors import UserError
from eegjax.notes import Kind, Note
from eegjax.preprocess.settings import PreprocessSettings
from eegjax.values import coerce

#: These keys of `data` say how to read, which for given trials is done. The others choose among them, and cut them.
_READING = ("name", "path", "pattern", "accept_licence", *CONTENT_KEYS)
_CHOOSING = ("subjects", "sessions", "part")


def as_trials(given: Any, settings: Mapping[str, Any]) -> Trials:
    """Checks what `fit` or `compare` was given, and that their `settings` do not ask to read it otherwise."""
    if is_mne(given) or isinstance(given, Mapping):
        given = Trials.from_epochs(given)
    if not isinstance(given, Trials):
        raise UserError(f"trials is a {type(given).__name__}. Give Epochs, or Trials as from Trials.from_arrays.")
    for key in _READING:
        if f"data.{key}" not in settings:
            continue
        value = coerce(f"data.{key}", settings[f"data.{key}"], DataSettings.__annotations__[key])
        if not given.source or replace(given.source, **{key: value}).with_absolute_path() != given.source:
            raise UserError(
                f"data.{key} says how to read files, but these trials have been read. Give it to eegjax.load_trials, "
                "or its counterpart to Trials.from_arrays."
            )
    x = signals(given.X)
    columns: dict[str, Any] = {name: per_trial(name, getattr(given, name), len(x)) for name in ("y", *TAGS)}
    if columns["y"].dtype.kind not in "iu" or not np.isin(columns["y"], range(len(given.classes))).all():
        raise UserError("Every y must be an index into classes. Leave out unlabelled trials: take(trials.y >= 0).")
    if len(given.channels) != x.shape[1]:
        raise UserError(f"X has {x.shape[1]} channels, and channels names {len(given.channels)}. Give each one name.")
    given = replace(given, channels=tuple(map(str, given.channels)), classes=tuple(map(str, given.classes)))
    return replace(
        given, X=x, **{name: values.astype(np.int32 if name == "y" else str) for name, values in columns.items()}
    )


def preprocess_given(
    given: Trials, data: DataSettings, preprocess: PreprocessSettings
) -> tuple[DataSettings, Trials, bool]:
    """Selects and preprocesses the given trials as the config asks.

    Returns the settings that now describe the data, the trials, and whether reading files by those settings gives the
    same trials. Trials that `load_trials` gave and that are unchanged are preprocessed from their files.
    """
    source = given.source or DataSettings(ARRAYS)
    asked = {
        key: value
        for key, value in vars(data).items()
        if key not in _READING and value not in (getattr(DataSettings, key), getattr(source, key))
    }
    if asked.keys() & {"events", "classes"}:
        asked |= {"events": data.events, "classes": data.classes}
    data = replace(source, **asked)
    cutting = {key: value for key, value in asked.items() if key not in (*_CHOOSING, "participants")}
    keep = _chosen(given, DataSettings(**{key: value for key, value in asked.items() if key in _CHOOSING}))
    rows, whole = rows_in_source(given)
    if whole:
        return data, read_trials(data, preprocess), True

    given = given if keep.all() else given.take(keep)
    if rows is not None and not cutting:
        present, y = np.unique(given.y, return_inverse=True)
        classes, tags = tuple(given.classes[index] for index in present), {tag: getattr(given, tag) for tag in TAGS}
        read = read_trials(source, preprocess).take(rows[keep])
        return data, replace(read, y=y.astype(np.int32), classes=classes, **tags), False

    if cutting.get("channels") == COMMON:  # All given trials have the same channels.
        del cutting["channels"]
    settings = replace(DataSettings(ARRAYS, channels=("all",) if source.channels else None), **cutting)
    entry = Entry(INPUT, lambda: [as_recording(given, preprocess)], "")
    trials = collect_trials(Source([entry], classes=given.classes), settings, preprocess)
    notes = [*given.notes, *trials.notes]
    if replace(preprocess, bad_channels="interpolate").before_windows != PreprocessSettings().before_windows:
        if source.name != ARRAYS:
            sentence = "These trials are not as their files give them, so each window was preprocessed on its own."
            notes.append(Note(Kind.PREPROCESSED_BY_WINDOW, sentence))
        elif given.origins and not given.source:
            raise UserError(
                "These trials are preprocessed already, and the config would preprocess them again. Give them as "
                "eegjax.load_trials reads them, or use a config without filters, such as own_data."
            )
    return data, replace(trials, simulated=given.simulated, notes=tuple(dict.fromkeys(notes))), False


def rows_in_source(given: Trials) -> tuple[Int[np.ndarray, " row"] | None, bool]:
    """Returns the row of each trial among those that its files give, and whether the trials are exactly those.

    The rows are None if the samples or the files have changed. They matter because a filter needs the samples around a
    window, which only the files have.
    """
    snapshot = _snapshot_of_files(given)
    if snapshot is None or (rows := unchanged_rows(given, snapshot)) is None:
        return None, False
    return rows, has_same_labels(given, snapshot)


def _snapshot_of_files(given: Trials) -> Snapshot | None:
    """Returns the snapshot of what the trials' files give now. They are read only if they have changed on disk."""
    if given.source is None or given.source.name == ARRAYS:
        return None
    snapshot, cache_file = given.snapshot, cache.cache_file(with_defaults(given.source), None)
    try:
        if snapshot and snapshot.cache_file == cache_file and cache.is_current(snapshot.stamp):
            return snapshot
        return read_trials(given.source, None).snapshot
    except UserError:
        return None


def as_recording(trials: Trials, preprocess: PreprocessSettings) -> Recording:
    """Returns the trials as a recording of epochs, so that they can be cut like a file and cleaned as asked."""
    names = None if trials.channels == numbered(len(trials.channels)) else tuple(trials.channels)
    signal, eog = trials.X, trials.eog_channels if preprocess.eog or preprocess.ica else ()
    marks = trials.bad if trials.bad.shape == signal.shape[:2] else np.zeros(signal.shape[:2], bool)
    if eog and trials.eog.size:
        signal, names = np.concatenate([signal, trials.eog], axis=1), (*trials.channels, *eog)
    labels = tuple(trials.classes[index] if index >= 0 else "" for index in trials.y)
    tags = {tag: getattr(trials, tag) for tag in TAGS if any(getattr(trials, tag))}
    return Recording(
        signal,
        trials.sfreq,
        names,
        labels,
        start=trials.start,
        not_eeg=(*trials.not_eeg, *eog),
        eog=trials.eog_channels,
        tags=tags,
        bad_channels=np.pad(marks, [(0, 0), (0, signal.shape[1] - marks.shape[1])]),
        baseline_corrected=trials.baseline_corrected,
        places=np.stack([trials.file_number, trials.position], axis=1),
    )


def _chosen(trials: Trials, data: DataSettings) -> Bool[np.ndarray, " trial"]:
    """Marks the trials that data.subjects, data.sessions and data.part ask for."""
    keep = np.isin(trials.subject, select("data.subjects", data.subjects, trials.subject))
    keep &= np.isin(trials.session, select_sessions("data.sessions", data.sessions, trials.session[keep]))
    keep &= (trials.part != "test") | (data.part == "all")
    if not keep.any():
        raise UserError("data.part is 'train', but only test trials are chosen. Set data.part=all.")
    return keep
