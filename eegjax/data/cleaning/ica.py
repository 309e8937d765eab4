"""Takes a user's fitted MNE `ICA`, and reads which components it removes."""

import glob
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from eegjax.data.channels import tidy
from eegjax.data.recording import blaming
from eegjax.errors import UserError
from eegjax.files import atomic, cache_folder, short_hash
from eegjax.preprocess.cleaning import Components

SUBJECT = "{subject}"


def as_ica_path(given: Any) -> Any:
    """Saves an ICA, or a dictionary from subjects to theirs, in the cache, and returns the path for preprocess.ica.

    The folder is named after the content, so the same ICAs give the same config. Any other value is returned as it is.
    """
    icas = dict(given.items()) if hasattr(given, "items") else {None: given}
    if not icas or not all(hasattr(ica, "exclude") for ica in icas.values()):
        return given
    if not all(hasattr(ica, "unmixing_matrix_") for ica in icas.values()):
        raise UserError("preprocess.ica holds an ICA that is not fitted. Call its fit, and set its exclude.")
    content = [(str(name), ica.ch_names, ica.exclude, ica.get_components().tolist()) for name, ica in icas.items()]
    pattern = str(cache_folder("ica") / short_hash(content) / ("ica-ica.fif" if None in icas else f"{SUBJECT}-ica.fif"))
    for name, ica in icas.items():
        if not (path := Path(pattern.replace(SUBJECT, str(name)))).exists():
            with atomic(path) as unfinished:
                ica.save(unfinished, overwrite=True, verbose="error")
    return pattern


def ica_files(pattern: str | None) -> list[str]:
    """Lists the files that preprocess.ica names for any subject."""
    return sorted(glob.glob(glob.escape(pattern).replace(SUBJECT, "*"))) if pattern else []


def read_ica(pattern: str, subject: str) -> Components:
    """Returns the excluded components of the subject's ICA. `pattern` is preprocess.ica."""
    path = Path(pattern.replace(SUBJECT, subject))
    if not path.is_file():
        raise UserError(f"preprocess.ica names {path}, which is no file. Save the fitted ICA there, with ica.save.")
    return _read(path, path.stat().st_ctime_ns)


@lru_cache(maxsize=256)
def _read(path: Path, changed: int) -> Components:
    """Reads the file. The time at which it was `changed` keeps the cache from serving an earlier one."""
    import mne

    with blaming(path):
        ica = mne.preprocessing.read_ica(path, verbose="error")
        if not ica.exclude:
            raise UserError("it excludes no component. Put those of the eyes into ica.exclude, and save it again.")
        # An ICA is linear but for a constant, so impulses give its matrix once the response to zeros is subtracted.
        size = len(ica.ch_names)
        impulses = mne.io.RawArray(1e-6 * np.eye(size, size + 1), ica.info, verbose="error")
        responses = 1e6 * ica.apply(impulses, verbose="error").get_data()
    return Components.of(tuple(map(tidy, ica.ch_names)), responses[:, :-1] - responses[:, -1:])
