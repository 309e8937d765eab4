"""Where MOABB keeps files, and fetching those that are missing. MNE's stored settings are read but never written."""

import inspect
import os
import re
import sys
import tempfile
import traceback
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import Any

from eegjax.data.datasets.folder import data_path
from eegjax.data.datasets.offline import NeedsNetwork, offline
from eegjax.data.formats.physionet import BASELINE_RUN, physionet_runs
from eegjax.data.settings import DataSettings
from eegjax.errors import UserError

DEMO = "To try eegjax without a download, run: eegjax train --config demo"
_ONLY_MIRROR = "MOABB_DOWNLOAD_PROVIDER=nemar forbids the authors' server, which 'auto' would try"


def data_root(data: DataSettings, key: str = "MNE_DATA") -> Path:
    """data.path, or else where MNE's settings put the data set."""
    import mne

    if data.path is not None:
        return data_path(data)
    return Path(mne.get_config(key) or mne.get_config("MNE_DATA") or "~/mne_data").expanduser().absolute()


def mirror_folder(data: DataSettings, code: str, nemar_id: str) -> Path:
    """Where MOABB puts what it gets from NEMAR. The key that moves it need not be the one that moves the data set."""
    return data_root(data, f"MNE_DATASETS_{code.upper()}_PATH") / "NEMAR" / nemar_id / "sourcedata"


def settings_file() -> Path:
    import mne

    return Path(mne.get_config_path())


@contextmanager
def moabb_settings(data: DataSettings) -> Iterator[None]:
    """Runs MOABB on a scratch copy of MNE's settings. Left to itself, it would ask its mirror for files at hand."""
    import mne

    saved, root = dict(os.environ), data_root(data)
    folders = {key: str(value) for key, value in mne.get_config().items() if key.startswith("MNE_DATASETS_")}
    folders |= {key: value for key, value in saved.items() if key.startswith("MNE_DATASETS_")}
    with tempfile.TemporaryDirectory() as home, warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        try:
            os.environ.update(folders if data.path is None else dict.fromkeys(folders, str(root)))
            os.environ.update(MOABB_DOWNLOAD_PROVIDER="upstream", MNE_DATA=str(root), _MNE_FAKE_HOME_DIR=home)
            with suppress(OSError):  # A data set with a folder of its own does without it.
                root.mkdir(parents=True, exist_ok=True)
            yield
        finally:
            for key in set(os.environ) - set(saved):
                del os.environ[key]
            os.environ.update(saved)


def takes_licence(kind: Any) -> bool:
    return "accept" in inspect.signature(kind).parameters


def subject_files(dataset: Any, subject: int, data: DataSettings) -> list[Path]:
    """The files or folders that MOABB will read. Only what is neither in its place nor in the mirror's is fetched."""
    try:
        return _at_hand(dataset, subject, data)
    except (NeedsNetwork, AttributeError) as refusal:  # The second is how MOABB asks for a licence.
        # MOABB's own check does not cover its mirror.
        if takes_licence(type(dataset)) and not data.accept_licence:
            raise UserError(
                f"Subject {subject} of {data.name} must be downloaded, and for that you must accept its licence: "
                f"{_licence(dataset)}. If you do, set data.accept_licence=True."
            ) from None
        if not isinstance(refusal, NeedsNetwork):
            raise
        callers = [frame.f_code.co_name for frame, _ in traceback.walk_tb(refusal.__traceback__)]
    # Only MOABB's data_dl looks in the mirror's folder. A loader that fetches otherwise would download twice.
    if ("data_dl" in callers or _is_shin(dataset)) and from_mirror(dataset, subject, data):
        with suppress(NeedsNetwork):
            return _at_hand(dataset, subject, data)
    return from_authors(dataset, subject, data)


def from_mirror(dataset: Any, subject: int, data: DataSettings) -> bool:
    """Fills the mirror's folder, if the user's provider allows. False if that was not done."""
    from moabb.utils import get_download_provider

    provider = get_download_provider()
    if provider == "upstream" or not dataset.nemar_id:
        return False
    try:
        with moabb_settings(data), redirect_stdout(sys.stderr):  # NEMAR's client prints its progress.
            dataset.sourcedata_path(subject)
    except Exception as error:
        if provider == "nemar":
            raise ConnectionError(f"{str(error).rstrip('.')}; {_ONLY_MIRROR}") from error
        return False
    return True


def from_authors(dataset: Any, subject: int, data: DataSettings) -> list[Path]:
    """Fetches what the mirror's folder lacks, if the user's provider allows."""
    from moabb.utils import get_download_provider

    if get_download_provider() == "nemar":
        raise ConnectionError(f"MOABB cannot take all its files from NEMAR; {_ONLY_MIRROR}")
    return _locate(dataset, subject, data)


def _at_hand(dataset: Any, subject: int, data: DataSettings) -> list[Path]:
    """Raises NeedsNetwork if a file is missing."""
    if dataset.code == "Kaneshiro2015":
        # It checks the size of present files online, and does without an answer.
        with suppress(OSError), offline(ConnectionError):
            return _locate(dataset, subject, data)
    with offline(NeedsNetwork):
        return _locate(dataset, subject, data)


def _locate(dataset: Any, subject: int, data: DataSettings) -> list[Path]:
    """Has MOABB link missing files from the mirror's folder into their place, and ask the authors for the rest."""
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
    if isinstance(found, str | os.PathLike):
        yield Path(found)
    elif isinstance(found, dict | list | tuple):
        for item in found.values() if isinstance(found, dict) else found:
            yield from _paths(item)


def _is_shin(dataset: Any) -> bool:
    return bool(dataset.code.startswith("Shin2017"))


def _unpack_shin(mirror: Path, subject: int) -> None:
    """MOABB fetches Shin2017's archives from the mirror, but its loader never looks there."""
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


def _licence(dataset: Any) -> str:
    """MOABB gives its name and address only among the references of the class's docstring."""
    cited = re.search(r"\] ([^\n]*Licen[cs]e[^\n]*)\s+`<(\S+)>`", type(dataset).__doc__ or "")
    return f"{cited[1]} ({cited[2]})" if cited else f"see MOABB's page on {type(dataset).__name__}"
