"""Whether one manifest continues another: the same run, with any more seeds or subjects."""

from pathlib import Path
from typing import Any

import numpy as np

from eegjax.config.schema import resolve
from eegjax.errors import UserError
from eegjax.runs.behaviour import has_changed
from eegjax.wording import listing

_REMEDY = "Give another --workdir, or delete that run with --overwrite (overwrite=True)."


def require_continuation(folder: Path, manifest: dict[str, Any], stored: dict[str, Any]) -> None:
    """Raises unless every stored member would be trained and tested just as it was."""
    # A neighbour that the caller had imported already is not recorded.
    was, now = stored.get("custom", {}), manifest.get("custom", {})
    if any(now.get(stem) != was[stem] for stem in was if stem in now or "/" not in stem):
        raise UserError(f"{folder} holds a run of another model, or its defining file has changed since. {_REMEDY}")
    before, config = resolve(stored["config"]), resolve(manifest["config"])
    if changes := before.differences(config, ignore=("seeds", "data.subjects")):
        named = "; ".join(f"{key} was {old} and is now {new}" for key, (old, new) in list(changes.items())[:6])
        raise UserError(f"{folder} holds a run with another config: {named}. {_REMEDY}")
    if stored.get("start") != manifest.get("start"):
        raise UserError(f"The run in {config.train.start_from} has changed since {folder} started from it. {_REMEDY}")
    data, old = manifest["data"], stored["data"]
    for kind, was, now in (("seeds", before.seeds, config.seeds), ("subjects", old["subjects"], data["subjects"])):
        if lost := [item for item in was if item not in now]:
            raise UserError(f"{folder} also holds the {kind} {listing(lost)}, which this config lacks. {_REMEDY}")
    for key in ("classes", "channels", "sfreq"):
        if not np.array_equal(was := old["layout"][key], now := data["layout"][key]):
            raise UserError(f"The data of {folder} has changed: {key} was {was} and is now {now}. {_REMEDY}")
    for name, parts in old["splits"].items():
        for part in (part for part in parts if parts[part] != data["splits"].get(name, {}).get(part)):
            subject, _, fold = name.rpartition("/")
            raise UserError(
                f"The data of {folder} has changed: the {part} trials for subject {subject}, fold {fold}, are not "
                f"those that it was begun with. {_REMEDY}"
            )
    if has_changed(stored.get("behaviour"), manifest.get("behaviour")):
        raise UserError(f"The code of {config.model} has changed since {folder} was trained with it. {_REMEDY}")


def adds_members(manifest: dict[str, Any], stored: dict[str, Any]) -> bool:
    new, old = ((len(each["config"]["seeds"]), len(each["data"]["splits"])) for each in (manifest, stored))
    return new != old
