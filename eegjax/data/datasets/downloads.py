"""Downloads the missing files of a MOABB data set, from the NEMAR mirror or from the authors."""

import sys
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any

from eegjax.data.datasets.moabb_internals import (
    fetch_files,
    files_on_disk,
    licence_name,
    moabb_settings,
    reads_mirror,
    takes_licence,
)
from eegjax.data.datasets.offline import NeedsNetwork
from eegjax.data.settings import DataSettings
from eegjax.errors import UserError

DEMO = "To try eegjax without a download, run: eegjax train --config demo"
_ONLY_MIRROR = "MOABB_DOWNLOAD_PROVIDER=nemar forbids the authors' server, which 'auto' would try"


def subject_files(dataset: Any, subject: int, data: DataSettings) -> list[Path]:
    """Returns the files or folders that MOABB will read for a subject, after downloading any that are missing."""
    try:
        return files_on_disk(dataset, subject, data)
    except (NeedsNetwork, AttributeError) as refusal:  # The second is how MOABB asks for a licence.
        # MOABB's own check does not cover its mirror.
        if takes_licence(type(dataset)) and not data.accept_licence:
            raise UserError(
                f"Subject {subject} of {data.name} must be downloaded, and for that you must accept its licence: "
                f"{licence_name(dataset)}. If you do, set data.accept_licence=True."
            ) from None
        if not isinstance(refusal, NeedsNetwork):
            raise
        # A loader that does not look in the mirror's folder would download its files twice.
        mirror_helps = reads_mirror(dataset, refusal)
    if mirror_helps and from_mirror(dataset, subject, data):
        with suppress(NeedsNetwork):
            return files_on_disk(dataset, subject, data)
    return from_authors(dataset, subject, data)


def from_mirror(dataset: Any, subject: int, data: DataSettings) -> bool:
    """Downloads a subject into the mirror's folder if the user's provider allows, and tells whether that was done."""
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
    """Downloads what the mirror's folder lacks from the authors, if the provider allows, and returns the paths."""
    from moabb.utils import get_download_provider

    if get_download_provider() == "nemar":
        raise ConnectionError(f"MOABB cannot take all its files from NEMAR; {_ONLY_MIRROR}")
    return fetch_files(dataset, subject, data)
