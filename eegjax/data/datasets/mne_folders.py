"""Finds the folders in which MNE and MOABB keep data sets. MNE's stored settings are read, but never written."""

from pathlib import Path

from eegjax.data.datasets.folder import data_path
from eegjax.data.settings import DataSettings


def data_root(data: DataSettings, key: str = "MNE_DATA") -> Path:
    """Returns data.path, or else the folder in which MNE's settings put the data set."""
    import mne

    if data.path is not None:
        return data_path(data)
    return Path(mne.get_config(key) or mne.get_config("MNE_DATA") or "~/mne_data").expanduser().absolute()


def mirror_folder(data: DataSettings, code: str, nemar_id: str) -> Path:
    """Returns the folder for what MOABB gets from NEMAR. The setting that moves it may not be that of the data set."""
    return data_root(data, f"MNE_DATASETS_{code.upper()}_PATH") / "NEMAR" / nemar_id / "sourcedata"


def settings_file() -> Path:
    """Returns the file in which MNE stores its settings."""
    import mne

    return Path(mne.get_config_path())
