"""Makes the index of a sweep, sweep.json, which lists its runs and their folders."""

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any

from eegjax.config.loading import flat_config
from eegjax.config.schema import Config, flatten, override, resolve
from eegjax.config.sweep import Sweep, published_entry, varied_settings
from eegjax.errors import UserError
from eegjax.results.external import baseline_name
from eegjax.serialization import plain

_OWN_FILES = ("tables", "figures", "slurm", "report.html", "report-methods.md", "report.bib", "sweep.json")


def index_of(
    sweep: Sweep, configs: Mapping[str, Config], errors: Mapping[str, str], external: Sequence[Mapping[str, Any]] = ()
) -> dict[str, Any]:
    """Returns the content of sweep.json."""
    settings, folders = varied_settings(sweep, configs), folder_names(list(configs))
    runs = [{"name": n, "folder": folders[n], "settings": settings[n], "error": errors.get(n)} for n in configs]
    for run in runs:
        if published := _published(sweep, str(run["name"]), configs):
            run["published"] = published
    baseline = baseline_name(sweep.baseline or next(iter(configs)), configs, external)
    index = {"title": sweep.title, "baseline": baseline, "choose": sweep.choose, "runs": runs}
    return plain({**index, **({"external": external} if external else {})})


def _published(sweep: Sweep, name: str, configs: Mapping[str, Config]) -> dict[str, Any] | None:
    """Returns the run's published score, if the run is still as the sweep defines it."""
    if name not in sweep.published:
        return None
    try:
        defined, config = resolve(override(flat_config(sweep.config), flatten(sweep.runs[name]))), configs[name]
    except UserError:  # it takes further settings to run at all
        return None
    if defined.data.path != config.data.path or defined.differences(config, ignore=("seeds",)):
        return None
    return published_entry(sweep, name)


def folder_names(names: Sequence[str]) -> dict[str, str]:
    """Gives each run a folder name that is safe and distinct on any file system."""
    folders: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"[^\w.=+-]+", "_", name).strip("._")[:80] or "run"
        taken = {*_OWN_FILES, *map(str.casefold, folders.values())}
        candidates = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
        folders[name] = next(folder for folder in candidates if folder.casefold() not in taken)
    return folders
