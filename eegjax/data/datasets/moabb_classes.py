"""Reads MOABB's motor-imagery data sets by the names of their classes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from eegjax.data.datasets.downloads import DEMO, subject_files
from eegjax.data.datasets.mne_folders import data_root, settings_file
from eegjax.data.datasets.moabb_internals import read_sessions, takes_licence
from eegjax.data.names import select
from eegjax.data.recording import Entry, Recording, Source
from eegjax.data.settings import ARRAYS, SOURCES, DataSettings
from eegjax.errors import UserError, unknown


def moabb_source(data: DataSettings) -> Source:
    """Returns an entry for each chosen subject, after downloading any files that are missing."""
    root = data_root(data)
    dataset = moabb_dataset(data.name, data)
    numbers = {str(subject): subject for subject in dataset.subject_list}
    entries, watched = [], [settings_file()]
    for subject in select("data.subjects", data.subjects, numbers, data.name):
        try:
            files = subject_files(dataset, numbers[subject], data)
        except UserError:
            raise
        except Exception as error:
            raise UserError(
                f"Subject {subject} of {data.name} could not be downloaded ({type(error).__name__}: {error}). Copy "
                f"MOABB's folder for it from another machine into {root}, or point data.path to one. {DEMO}"
            ) from error
        watched += map(_folder, files)
        name = f"subject {subject} of {data.name} ({', '.join(file.name for file in files[:3])})"
        entries.append(Entry(name, partial(_recordings, dataset, numbers[subject], data), subject))
    return Source(entries, tuple(dict.fromkeys(watched)))


def moabb_dataset(name: str, data: DataSettings) -> Any:
    """Builds MOABB's data set of this name, which must be one of motor imagery."""
    if not name[:1].isupper() or name.lower() in SOURCES:
        raise UserError(f"{unknown('data.name', name, SOURCES)} The names of MOABB's classes work too.")
    if name not in (kinds := _classes()):
        raise unknown("data.name", name, [*SOURCES, *kinds])
    # By default, MOABB leaves out half of OpenBMI's trials.
    options = {"test_run": True} if name == "Lee2019_MI" else {}
    if takes_licence(kinds[name]):
        options["accept"] = data.accept_licence
    try:
        dataset = kinds[name](**options)
    except (TypeError, AttributeError) as error:
        raise UserError(f"data.name is {name}, which MOABB cannot build as it is ({error}). Choose another.") from None
    if dataset.paradigm != "imagery":
        raise UserError(f"data.name is {name}, a {dataset.paradigm} data set. Choose one of motor imagery.")
    return dataset


def asks_for_licence(name: str) -> bool:
    """Tells whether the data set of this name has a use for data.accept_licence."""
    return name not in (*SOURCES, ARRAYS) and name in _classes() and takes_licence(_classes()[name])


def _classes() -> dict[str, Any]:
    import moabb.datasets

    members = vars(moabb.datasets).items()
    return {key: value for key, value in members if isinstance(value, type) and hasattr(value, "get_data")}


def _folder(path: Path) -> Path:
    """Returns the folder to watch for this path, since loaders read more than the files that they name."""
    whole = next((folder for folder in (path, *path.parents) if folder.match("MNE-*-data")), None)
    return whole or (path if path.is_dir() else path.parent)


def _recordings(dataset: Any, subject: int, data: DataSettings) -> Iterator[Recording]:
    """Yields each run of a subject as a recording, with time zero at the start of the task."""
    from eegjax.data.formats.mne_objects import from_mne

    # The interval counts from the file's marker. If it starts later, the task does too; if earlier, it is a lead-in.
    start, stop = map(float, dataset.interval)
    cue = max(start, 0.0)
    for session, runs in read_sessions(dataset, subject, data, stop - cue).items():
        for run in list(runs):
            raw = runs.pop(run)
            # The annotations now hold the stim channel's markers.
            raw.pick([i for i, kind in enumerate(raw.get_channel_types()) if kind != "stim"], verbose="error")
            part = next((part for part in ("test", "train") if part in f"{session} {run}".lower()), "")
            recording = from_mne(raw, data, projectors=False)  # MOABB's own epochs leave them pending.
            yield replace(
                recording,
                onsets=recording.onsets + round(cue * raw.info["sfreq"]) + (start - cue) * raw.info["sfreq"],
                gain=data.microvolts(dataset.unit_factor),
                classes=tuple(dataset.event_id),
                start=start - cue,
                window=(start - cue, stop - cue),
                aliases={name: str(code) for name, code in dataset.event_id.items()},
                tags={"session": session, "run": run, "part": part},
            )
            del recording  # Else it would stay in memory while the next is made.
