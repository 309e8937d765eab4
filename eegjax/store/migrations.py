"""What kind of folder this is, and its config.json. Nothing here imports JAX."""

from pathlib import Path
from typing import Any

from eegjax import serialization
from eegjax.errors import UserError

_LOST = "Restore it from a copy. Without it the weights cannot be used, so otherwise train again into a new folder."


def is_finished(folder: Path) -> bool:
    return (folder / "summary.json").is_file()


def is_sweep(folder: Path) -> bool:
    return (folder / "sweep.json").is_file()


def read_manifest(folder: Path) -> dict[str, Any]:
    """The content of the run's config.json."""
    if not (folder / "config.json").is_file():
        cause = "it has no config.json" if folder.is_dir() else "there is no such folder"
        remedy = "one of the run folders in this sweep" if is_sweep(folder) else "the folder that training printed"
        raise UserError(f"{folder} is not a run folder: {cause}. Give {remedy}.")
    manifest = serialization.read_json(folder / "config.json", ("config", "data"), _LOST)
    with serialization.reading(folder / "config.json", _LOST):
        _add_later_keys(manifest["config"])
    return manifest


def _add_later_keys(config: dict[str, Any]) -> None:
    """Gives a key that a run is too old to have the value that says what the run did, where the default does not."""
    if preprocess := config.get("preprocess"):
        preprocess.setdefault("bad_channels", "keep")
        if preprocess["causal"]:
            preprocess.setdefault("resampler", "fft")
            preprocess.setdefault("settled", False)
        if preprocess.get("align", "none") != "none":
            preprocess.setdefault("detrend", False)
    if train := config.get("train"):
        train.setdefault("class_weight", "none")
