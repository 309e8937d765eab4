"""MOABB: its downloads, and its other motor-imagery data sets. MNE's stored settings are read but never written."""

import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from eegjax.data.datasets.folder import data_path
from eegjax.data.names import select
from eegjax.data.recording import Entry, Recording, Source
from eegjax.data.settings import SOURCES, DataSettings
from eegjax.errors import UserError, unknown

DEMO = "To try eegjax without a download, run: eegjax train --config demo"


def data_root(data: DataSettings, key: str = "MNE_DATA") -> Path:
    """data.path, or else where MNE's settings put the data set."""
    import mne

    if data.path is not None:
        return data_path(data)
    return Path(mne.get_config(key) or mne.get_config("MNE_DATA") or "~/mne_data").expanduser().absolute()


def settings_file() -> Path:
    import mne

    return Path(mne.get_config_path())


@contextmanager
def moabb_settings(root: Path, only_root: bool) -> Iterator[None]:
    """Runs MOABB on a scratch copy of MNE's settings, and without its mirror, which it asks even for files at hand."""
    import mne

    saved = dict(os.environ)
    folders = {key: str(value) for key, value in mne.get_config().items() if key.startswith("MNE_DATASETS_")}
    folders |= {key: value for key, value in saved.items() if key.startswith("MNE_DATASETS_")}
    with tempfile.TemporaryDirectory() as home, warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        try:
            os.environ.setdefault("MOABB_DOWNLOAD_PROVIDER", "upstream")
            os.environ.update(dict.fromkeys(folders, str(root)) if only_root else folders)
            os.environ.update(MNE_DATA=str(root), _MNE_FAKE_HOME_DIR=home)
            root.mkdir(parents=True, exist_ok=True)
            yield
        finally:
            for key in set(os.environ) - set(saved):
                del os.environ[key]
            os.environ.update(saved)


def download(class_name: str, subjects: list[int], root: Path) -> None:
    with moabb_settings(root, only_root=True):
        import moabb.datasets

        dataset = getattr(moabb.datasets, class_name)()
        for subject in subjects:
            dataset.data_path(subject)


def moabb_source(data: DataSettings) -> Source:
    root = data_root(data)
    dataset = _dataset(data.name)
    numbers = {str(subject): subject for subject in dataset.subject_list}
    entries, watched = [], [settings_file()]
    for subject in select("data.subjects", data.subjects, numbers, data.name):
        try:
            with moabb_settings(root, data.path is not None):
                files = list(_paths(dataset.data_path(numbers[subject])))
        except Exception as error:
            raise UserError(
                f"Subject {subject} of {data.name} could not be downloaded ({type(error).__name__}: {error}). Copy "
                f"MOABB's folder for it from another machine into {root}, or point data.path to one. {DEMO}"
            ) from error
        watched += files
        name = f"subject {subject} of {data.name} ({', '.join(file.name for file in files[:3])})"
        entries.append(Entry(name, partial(_recordings, dataset, numbers[subject], root, data), subject))
    return Source(entries, tuple(watched))


def _dataset(name: str) -> Any:
    if not name[:1].isupper() or name.lower() in SOURCES:
        raise UserError(f"{unknown('data.name', name, SOURCES)} The names of MOABB's classes work too.")
    import moabb.datasets

    kinds = {key: value for key, value in vars(moabb.datasets).items() if hasattr(value, "get_data")}
    if name not in kinds:
        raise unknown("data.name", name, [*SOURCES, *kinds])
    try:
        # By default, MOABB leaves out half of OpenBMI's trials.
        dataset = kinds[name](**({"test_run": True} if name == "Lee2019_MI" else {}))
    except (TypeError, AttributeError) as error:
        raise UserError(f"data.name is {name}, which MOABB cannot build as it is ({error}). Choose another.") from None
    if dataset.paradigm != "imagery":
        raise UserError(f"data.name is {name}, a {dataset.paradigm} data set. Choose one of motor imagery.")
    return dataset


def _paths(found: Any) -> Iterator[Path]:
    if isinstance(found, str | os.PathLike):
        yield Path(found)
    elif isinstance(found, dict | list | tuple):
        for item in found.values() if isinstance(found, dict) else found:
            yield from _paths(item)


def _recordings(dataset: Any, subject: int, root: Path, data: DataSettings) -> Iterator[Recording]:
    from eegjax.data.formats.mne_objects import from_mne

    with moabb_settings(root, data.path is not None):
        sessions = dataset.get_data([subject])[subject]
    for session, runs in sessions.items():
        for run in list(runs):
            raw = runs.pop(run)
            # MOABB's annotations sit at the cue, while its stim channels may mark the start of the trial.
            raw.pick([i for i, kind in enumerate(raw.get_channel_types()) if kind != "stim"], verbose="error")
            part = next((part for part in ("test", "train") if part in f"{session} {run}".lower()), "")
            yield replace(
                from_mne(raw, data),
                gain=data.microvolts(dataset.unit_factor),
                classes=tuple(dataset.event_id),
                window=(0.0, float(dataset.interval[1] - dataset.interval[0])),
                aliases={name: str(code) for name, code in dataset.event_id.items()},
                tags={"session": session, "run": run, "part": part},
            )
