"""Finds the published score of a run, if a shipped sweep has one for the very same data, protocol, model and recipe."""

from dataclasses import replace
from typing import Any

from eegjax.config.loading import shipped
from eegjax.config.schema import Config
from eegjax.config.sweep import Sweep, configs_of, load_sweep, published_entry
from eegjax.errors import UserError

#: The public data sets that the papers used, with their numbers of subjects. Nothing vouches for a user's own files.
_WHOLE = {"bcic2a": 9, "bcic2b": 9, "hgd": 14, "openbmi": 54, "seed": 15}


def published_score(config: Config, n_subjects: int) -> dict[str, Any] | None:
    if n_subjects != _WHOLE.get(config.data.name):
        return None
    for name in shipped("sweep"):
        sweep = _sweep_on(name, config.data.name)
        candidates = {
            run: sweep.runs[run]
            for run in sweep.published
            if sweep.runs[run].get("model.name", config.model.name) == config.model.name
        }
        for run, other in configs_of(replace(sweep, runs=candidates, baseline=None, choose=()), {}).items():
            if not config.differences(other, ignore=("seeds", "data.subjects")):
                return published_entry(sweep, run)
    return None


def _sweep_on(name: str, data: str) -> Sweep:
    """Loads a shipped sweep, in its variant for this data set if it has such variants."""
    try:
        return load_sweep(f"{name}:{data}")
    except UserError:
        return load_sweep(name)
