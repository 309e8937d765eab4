"""Decides whether a run may use a folder: only if it continues the stored run, with any more seeds or subjects."""

import itertools
from collections.abc import Mapping
from pathlib import Path

from eegjax.config.idle import idle_keys
from eegjax.config.schema import Config, resolve
from eegjax.data.loading.layout import Layout
from eegjax.errors import UserError
from eegjax.preprocess.cleaning import Components
from eegjax.results.manifest import Manifest
from eegjax.runs.behaviour import has_changed
from eegjax.store.folders import is_sweep
from eegjax.store.store import Code, Store
from eegjax.training.hosts import on_first
from eegjax.wording import listing

WHY_DATA_CHANGES = "Either its files have changed, or the eegjax that trained it misread them."
#: A run may gain seeds and subjects. The other keys count only if they change its trials, which the manifest shows.
_MAY_DIFFER = ("seeds", "data.subjects", "split.allow_leaks", "preprocess.bad_channels")
_REMEDY = "Give another --workdir, or delete that run with --overwrite (overwrite=True)."
_LEAKS = " Its split has a leak, which it keeps with split.allow_leaks=true."
_CURVES = " On a curve, another point can change the test trials of all."


def claim(store: Store, manifest: Manifest, code: Code) -> tuple[Manifest | None, bool]:
    """Begins or continues the run in this store, and refuses a store that holds another run.

    Returns the manifest that the store had before, and whether it holds exactly this run, finished.
    """
    if is_sweep(store.folder):
        raise UserError(f"{store.folder} holds a sweep. Give the run another --workdir.")
    if stored := store.read_manifest():
        require_continuation(store.folder, manifest, stored)
        if store.is_finished and _size(manifest) == _size(stored):
            return stored, True
        if growing := store.read_growing():
            require_continuation(store.folder, manifest, growing)
    store.begin(manifest, code)
    return stored, False


def default_folder(name: str, runs: Mapping[str, Config]) -> Path:
    """Returns the first of `runs/NAME`, `runs/NAME-2` and so on in which each run is new or continues.

    `runs` has the configs by their subfolder, which is "." for a single run.
    """
    folders = (Path("runs") / (name if number == 1 else f"{name}-{number}") for number in itertools.count(1))
    suitable = (folder for folder in folders if all(_suits(folder / part, config) for part, config in runs.items()))
    return Path(on_first(lambda: str(next(suitable))))


def require_continuation(folder: Path, manifest: Manifest, stored: Manifest) -> None:
    """Raises unless every stored member would be trained and tested just as it was."""
    # A neighbour that the caller had imported already is not recorded.
    was, now = stored.custom, manifest.custom
    if any(now.get(stem) != was[stem] for stem in was if stem in now or "/" not in stem):
        raise UserError(f"{folder} holds a run of another model, or its defining file has changed since. {_REMEDY}")
    before, config = resolve(stored.config), resolve(manifest.config)
    if changes := before.differences(config, ignore=(*_MAY_DIFFER, *idle_keys(before))):
        named = "; ".join(f"{key} was {old} and is now {new}" for key, (old, new) in list(changes.items())[:6])
        raise UserError(f"{folder} holds a run with another config: {named}. {_REMEDY}")
    if stored.start != manifest.start:
        raise UserError(f"The run in {config.train.start_from} has changed since {folder} started from it. {_REMEDY}")
    if seeds := [seed for seed in before.seeds if seed not in config.seeds]:
        raise UserError(f"{folder} also holds the seeds {listing(seeds)}, which this config lacks. {_REMEDY}")
    if lost := [subject for subject in stored.data.subjects if subject not in manifest.data.subjects]:
        cause = f" {WHY_DATA_CHANGES}" if before.data.subjects == config.data.subjects else ""
        raise UserError(f"{folder} also holds the subjects {listing(lost)}, which this config lacks.{cause} {_REMEDY}")
    _require_same_trials(folder, manifest, stored)
    if manifest.of_people and not stored.of_people:
        raise UserError(f"In the run in {folder}, people with longer recordings weighed more. {_REMEDY}")
    if has_changed(stored.behaviour, manifest.behaviour):
        raise UserError(f"The code of {config.model} has changed since {folder} was trained with it. {_REMEDY}")
    if has_changed(stored.training_behaviour, manifest.training_behaviour):
        raise UserError(f"Your loss, augmentation or optimiser has changed since {folder} was trained. {_REMEDY}")


def _require_same_trials(folder: Path, manifest: Manifest, stored: Manifest) -> None:
    data, old = manifest.data, stored.data
    changed, remedy = f"The data of {folder} has changed", f"{WHY_DATA_CHANGES} {_REMEDY}"
    layouts_differ = old.subject_layouts or data.subject_layouts
    for subject in old.subjects if layouts_differ else old.subjects[:1]:
        if change := Layout.from_dict(old.layout_of(subject)).change(Layout.from_dict(data.layout_of(subject))):
            raise UserError(f"{changed}: {change}. {remedy}")
    if any(
        not Components.from_dict(ica).equals(Components.from_dict(data.icas[name])) for name, ica in old.icas.items()
    ):
        raise UserError(f"The ICA in preprocess.ica has changed since {folder} was trained with it. {_REMEDY}")
    for name, parts in old.splits.items():
        if differing := [part for part in parts if parts[part] != data.splits.get(name, {}).get(part)]:
            part, (subject, _, fold) = differing[0], name.rpartition("/")
            raise UserError(
                f"{changed}: the {part} trials for subject {subject}, fold {fold}, are not those that it was begun "
                f"with. {remedy}{_CURVES if part == 'test' else ''}{_LEAKS if stored.leaky_subjects else ''}"
            )
        if old.repairs.get(name) != data.repairs.get(name):
            raise UserError(
                f"{folder} was trained with preprocess.bad_channels={stored.setting('preprocess.bad_channels')}, and "
                f"this run would repair other channels. Set that key as it was. {_REMEDY}"
            )


def _size(manifest: Manifest) -> tuple[int, int]:
    return len(manifest.seeds), len(manifest.data.splits)


def _suits(folder: Path, config: Config) -> bool:
    """Tells from the configs alone whether the folder is free, or holds a run that this config continues."""
    try:
        if not (stored := Store(folder).read_manifest()):
            return True
        before, config = resolve(stored.config), config.with_absolute_paths()
    except UserError:
        return False
    subjects = config.data.subjects is None or set(before.data.subjects or [None]) <= set(config.data.subjects)
    same = not config.differences(before, ignore=_MAY_DIFFER) and config.paths == before.paths
    return same and subjects and set(before.seeds) <= set(config.seeds)
