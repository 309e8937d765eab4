"""Holds all that needs MOABB's private parts, so that a new release of MOABB can break only this file."""

import inspect
import os
import re
import tempfile
import traceback
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from eegjax.data.datasets.mne_folders import data_root, mirror_folder
from eegjax.data.datasets.offline import NeedsNetwork, offline
from eegjax.data.formats.mne_internals import MNE_HOME_VARIABLE
from eegjax.data.formats.physionet import BASELINE_RUN, physionet_runs
from eegjax.data.settings import DataSettings


@contextmanager
def moabb_settings(data: DataSettings) -> Iterator[None]:
    """Runs MOABB on a scratch copy of MNE's settings.

    Left to itself, it would ask its mirror even for files on disk.
    """
    import mne

    saved, root = dict(os.environ), data_root(data)
    folders = {key: str(value) for key, value in mne.get_config().items() if key.startswith("MNE_DATASETS_")}
    folders |= {key: value for key, value in saved.items() if key.startswith("MNE_DATASETS_")}
    with tempfile.TemporaryDirectory() as home, warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        try:
            os.environ.update(folders if data.path is None else dict.fromkeys(folders, str(root)))
            os.environ.update(MOABB_DOWNLOAD_PROVIDER="upstream", MNE_DATA=str(root), **{MNE_HOME_VARIABLE: home})
            with suppress(OSError):  # A data set with a folder of its own does without it.
                root.mkdir(parents=True, exist_ok=True)
            yield
        finally:
            for key in set(os.environ) - set(saved):
                del os.environ[key]
            os.environ.update(saved)


def takes_licence(kind: Any) -> bool:
    """Tells whether this MOABB class asks the user to accept a licence."""
    return "accept" in inspect.signature(kind).parameters


def read_sessions(dataset: Any, subject: int, data: DataSettings, seconds: float) -> dict[str, dict[str, Any]]:
    """Reads a subject's MNE Raws by session and run, offline.

    Each annotation starts at its marker and lasts `seconds`.
    """
    from moabb.datasets.bids_interface import StepType
    from moabb.datasets.preprocessing import FixedPipeline, SetRawAnnotations

    # By default MOABB moves annotations to the interval's start, and MNE clips or drops those that leave the recording.
    at_markers = FixedPipeline([(StepType.RAW, SetRawAnnotations(dataset.event_id, interval=(0.0, seconds)))])
    with moabb_settings(data), offline(ConnectionError):
        return dataset.get_data([subject], process_pipeline=at_markers)[subject]


def reads_mirror(dataset: Any, refusal: NeedsNetwork) -> bool:
    """Tells whether the loader that was refused looks in the mirror's folder, which only MOABB's `data_dl` does."""
    callers = [frame.f_code.co_name for frame, _ in traceback.walk_tb(refusal.__traceback__)]
    return "data_dl" in callers or _is_shin(dataset)


def files_on_disk(dataset: Any, subject: int, data: DataSettings) -> list[Path]:
    """Returns the paths of a subject's files without using the network. Raises NeedsNetwork if one is missing."""
    if dataset.code == "Kaneshiro2015":
        # It checks the size of present files online, and does without an answer.
        with suppress(OSError), offline(ConnectionError):
            return fetch_files(dataset, subject, data)
    with offline(NeedsNetwork):
        return fetch_files(dataset, subject, data)


def fetch_files(dataset: Any, subject: int, data: DataSettings) -> list[Path]:
    """Returns the paths of a subject's files. MOABB links missing ones from the mirror's folder, or downloads them."""
    from moabb.datasets.download import active_sourcedata_store, data_dl
    from moabb.datasets.physionet_mi import BASE_URL

    mirror = mirror_folder(data, dataset.code, dataset.nemar_id) if dataset.nemar_id else None
    with moabb_settings(data), active_sourcedata_store(mirror):
        if mirror and _is_shin(dataset):
            _unpack_shin(mirror, subject)
        if dataset.code == "PhysionetMotorImagery":
            # Its data_path also wants two baseline runs, which MOABB neither reads nor fetches when it loads.
            runs = dataset.hand_runs + dataset.feet_runs
            if data.name == "physionet" and BASELINE_RUN in physionet_runs(data):
                runs.append(BASELINE_RUN)
            found = [data_dl(f"{BASE_URL}S{subject:03}/S{subject:03}R{run:02}.edf", "EEGBCI") for run in runs]
        elif "session" in inspect.signature(dataset.data_path).parameters:  # Nieto2022's fails without one.
            found = [dataset.data_path(subject, session=n + 1) for n in range(dataset.n_sessions)]
        else:
            found = dataset.data_path(subject)
        return list(_paths(found))


def _paths(found: Any) -> Iterator[Path]:
    """Yields the paths in whatever nesting of lists and dictionaries a loader returns."""
    if isinstance(found, str | os.PathLike):
        yield Path(found)
    elif isinstance(found, dict | list | tuple):
        for item in found.values() if isinstance(found, dict) else found:
            yield from _paths(item)


def _is_shin(dataset: Any) -> bool:
    return bool(dataset.code.startswith("Shin2017"))


def _unpack_shin(mirror: Path, subject: int) -> None:
    """Unpacks a subject of Shin2017 from the mirror's archives, where its own loader never looks."""
    from moabb.datasets.download import get_dataset_path

    folder, own = Path(get_dataset_path("BBCIFNIRS", None), "MNE-eegfnirs-data", "EEG"), f"subject {subject:02}"
    if (folder / own).exists():
        return
    for archive in mirror.rglob("EEG_[0-9][0-9]-[0-9][0-9].zip"):
        if int(archive.stem[4:6]) <= subject <= int(archive.stem[7:]):
            folder.mkdir(parents=True, exist_ok=True)
            with zipfile.ZipFile(archive) as packed, tempfile.TemporaryDirectory(dir=folder, prefix=".") as scratch:
                packed.extractall(scratch, [name for name in packed.namelist() if name.startswith(f"{own}/")])
                Path(scratch, own).rename(folder / own)  # An interruption leaves no half of a subject.
            return


def licence_name(dataset: Any) -> str:
    """Returns the name and address of a licence, which MOABB gives only in the docstring of the class."""
    cited = re.search(r"\] ([^\n]*Licen[cs]e[^\n]*)\s+`<(\S+)>`", type(dataset).__doc__ or "")
    return f"{cited[1]} ({cited[2]})" if cited else f"see MOABB's page on {type(dataset).__name__}"
