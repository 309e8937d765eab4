"""Whether one manifest continues another: the same run, with any more seeds or subjects."""

from pathlib import Path
from typing import Any

from eegjax.config.idle import idle_keys
from eegjax.config.schema import resolve
from eegjax.data.loading.prepare import Layout
from eegjax.errors import UserError
from eegjax.runs.behaviour import has_changed
from eegjax.wording import listing

WHY_DATA_CHANGES = "Either its files have changed, or the eegjax that trained it misread them."
#: A run may gain seeds and subjects. The other two count only where they change its trials, which checksums show.
MAY_DIFFER = ("seeds", "data.subjects", "split.allow_leaks", "preprocess.bad_channels")
_REMEDY = "Give another --workdir, or delete that run with --overwrite (overwrite=True)."
_LEAKS = " Its split has a leak, which it keeps with split.allow_leaks=true."
_CURVES = " On a curve, another point can change the test trials of all."


def require_continuation(folder: Path, manifest: dict[str, Any], stored: dict[str, Any]) -> None:
    """Raises unless every stored member would be trained and tested just as it was."""
    # A neighbour that the caller had imported already is not recorded.
    was, now = stored.get("custom", {}), manifest.get("custom", {})
    if any(now.get(stem) != was[stem] for stem in was if stem in now or "/" not in stem):
        raise UserError(f"{folder} holds a run of another model, or its defining file has changed since. {_REMEDY}")
    before, config = resolve(stored["config"]), resolve(manifest["config"])
    if changes := before.differences(config, ignore=(*MAY_DIFFER, *idle_keys(before))):
        named = "; ".join(f"{key} was {old} and is now {new}" for key, (old, new) in list(changes.items())[:6])
        raise UserError(f"{folder} holds a run with another config: {named}. {_REMEDY}")
    if stored.get("start") != manifest.get("start"):
        raise UserError(f"The run in {config.train.start_from} has changed since {folder} started from it. {_REMEDY}")
    data, old = manifest["data"], stored["data"]
    if lost := [seed for seed in before.seeds if seed not in config.seeds]:
        raise UserError(f"{folder} also holds the seeds {listing(lost)}, which this config lacks. {_REMEDY}")
    if lost := [subject for subject in old["subjects"] if subject not in data["subjects"]]:
        cause = f" {WHY_DATA_CHANGES}" if before.data.subjects == config.data.subjects else ""
        raise UserError(f"{folder} also holds the subjects {listing(lost)}, which this config lacks.{cause} {_REMEDY}")
    changed, remedy = f"The data of {folder} has changed", f"{WHY_DATA_CHANGES} {_REMEDY}"
    for subject in old["subjects"] if "subject_layouts" in old | data else old["subjects"][:1]:
        if change := layout_of(old, subject).change(layout_of(data, subject)):
            raise UserError(f"{changed}: {change}. {remedy}")
    for name, parts in old["splits"].items():
        for part in (part for part in parts if parts[part] != data["splits"].get(name, {}).get(part)):
            subject, _, fold = name.rpartition("/")
            raise UserError(
                f"{changed}: the {part} trials for subject {subject}, fold {fold}, are not those that it was begun "
                f"with. {remedy}{_CURVES if part == 'test' else ''}{_LEAKS if stored.get('leaky_subjects') else ''}"
            )
    if has_changed(stored.get("behaviour"), manifest.get("behaviour")):
        raise UserError(f"The code of {config.model} has changed since {folder} was trained with it. {_REMEDY}")
    if has_changed(stored.get("training_behaviour"), manifest.get("training_behaviour")):
        raise UserError(f"Your loss, augmentation or optimiser has changed since {folder} was trained. {_REMEDY}")


def layout_of(data: dict[str, Any], subject: str) -> Layout:
    """From the `data` of a manifest."""
    return Layout.from_dict(data.get("subject_layouts", {}).get(subject, data["layout"]))


def adds_members(manifest: dict[str, Any], stored: dict[str, Any]) -> bool:
    new, old = ((len(each["config"]["seeds"]), len(each["data"]["splits"])) for each in (manifest, stored))
    return new != old
