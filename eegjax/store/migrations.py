"""Turns what any release has stored into today's form. No other code knows how the format versions differ.

Nothing is written here: a folder stays as its release left it until a command adds to it.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eegjax.data.settings import DataSettings
from eegjax.errors import UserError
from eegjax.notes import CAVEATS, Kind, Note, notes_to_json
from eegjax.preprocess.settings import PreprocessSettings
from eegjax.results.manifest import FORMAT_VERSION, Manifest
from eegjax.results.record import COLUMNS, ENSEMBLE_COLUMNS, VALIDATION_SCORES, Record
from eegjax.serialization import plain
from eegjax.splits.settings import ACROSS_SUBJECTS, SplitSettings
from eegjax.store.old_notes import quoted_notes, recognised
from eegjax.training.settings import TrainSettings

#: Every release's results.csv has these columns.
LASTING_COLUMNS = (
    *("subject", "seed", "fold", "n_train", "n_validation", "n_test", "accuracy", "kappa", "precision", "recall"),
    *("f1", "validation_accuracy", "chance_threshold", "failed_epoch", "simulated"),
)
_SECTIONS = {"data": DataSettings, "preprocess": PreprocessSettings, "split": SplitSettings, "train": TrainSettings}


def read_versioned(path: Path, required: Sequence[str] = ()) -> dict[str, Any]:
    """Reads a JSON file that states its format version, and refuses one from a later release."""
    content = json.loads(path.read_bytes())
    if content["format_version"] > FORMAT_VERSION:
        raise UserError(
            f"{path} has format version {content['format_version']}, and this eegjax reads up to version "
            f"{FORMAT_VERSION}. Upgrade eegjax to open it."
        )
    if missing := [key for key in required if key not in content]:
        raise ValueError(f"it lacks {', '.join(missing)}")
    return content


def migrate(content: dict[str, Any]) -> Manifest:
    """Returns the manifest of a config.json of any format version."""
    if content["format_version"] < 3:
        return _before_version_3(content)
    return Manifest.from_json(content | {"config": _with_defaults(content["config"])})


def _before_version_3(content: dict[str, Any]) -> Manifest:
    """For what these versions did not store, the defaults of `Manifest` hold unless something else is set here."""
    config = _with_defaults(_as_it_trained(content["config"]))
    manifest = Manifest.from_json(with_note_details(content) | {"config": config})
    weighed = config["train"]["class_weight"] == "balanced" and manifest.uses("train.class_weight")
    ignoring = {"projectors": False}
    layouts = {subject: layout | ignoring for subject, layout in manifest.data.subject_layouts.items()}
    return replace(
        manifest,
        data=replace(manifest.data, layout=manifest.data.layout | ignoring, subject_layouts=layouts),
        weighs_classes=content.get("weighs_classes", weighed and config["model"]["name"] not in ("fbcsp", "mdm")),
        pooled_fold_variance="units" in content,
    )


def _as_it_trained(config: dict[str, Any]) -> dict[str, Any]:
    """Adds those of the later keys whose default would misstate what the run did."""
    preprocess: dict[str, Any] = {"bad_channels": "keep"}
    if config["preprocess"]["causal"]:
        preprocess |= {"resampler": "fft", "settled": False}
    if config["preprocess"].get("align", "none") != "none":
        preprocess |= {"detrend": False}
    train = {"class_weight": "none"}
    rejecting = [name for name in ("data", "test_data") if (config.get(name) or {}).get("reject")]
    data = {name: {"reject_on": "recorded"} | config[name] for name in rejecting}
    if config["model"]["name"] == "auto":
        config = config | {"model": config["model"] | {"allow_eyes": True}}
    return config | data | {"preprocess": preprocess | config["preprocess"], "train": train | config["train"]}


def _with_defaults(config: dict[str, Any]) -> dict[str, Any]:
    """Gives each key that the run is too old to have its default."""
    sections = {name: plain(asdict(settings())) | config[name] for name, settings in _SECTIONS.items()}
    return config | sections | {"metric": config.get("metric", "auto"), "permutations": config.get("permutations", 0)}


def with_note_details(content: dict[str, Any]) -> dict[str, Any]:
    """Gives kinds to the notes of a manifest, of a file of trials or of external scores, if they have none."""
    if "note_details" in content:
        return content
    return content | notes_to_json(list(map(_recognised_or_quoted, content["notes"])))


def _recognised_or_quoted(sentence: str) -> Note:
    """A note on external scores may quote all the notes of a table that eegjax wrote."""
    source, quotes, cell = sentence.partition(" notes: ")
    if quotes and (caveats := caveats_in(cell)):
        return Note(Kind.EXTERNAL_CAVEATS, sentence, source=source, caveats=caveats)
    return recognised(sentence)


def caveats_in(notes_cell: str) -> str:
    """Returns the `caveats` for a report's table from before version 3, which has only the column `notes`."""
    found = (CAVEATS[note.kind].text.format(**note.facts) for note in quoted_notes(notes_cell) if note.kind in CAVEATS)
    return " ".join(dict.fromkeys(found))


def migrate_arrays(arrays: dict[str, list[np.ndarray]], table: pd.DataFrame) -> dict[str, list[np.ndarray]]:
    """Completes the members' arrays. Version 1 took each trial for a clip, and had validation scores in its table."""
    scores = list(table.reindex(columns=VALIDATION_SCORES).to_numpy(float))
    return {"clips": arrays["test"], "validation_scores": scores} | arrays


def migrate_tables(record: Record) -> Record:
    """Adds the columns that an earlier version lacks, from the predictions. Stored values stay as they are."""
    if list(record.table) == list(COLUMNS) and list(record.ensemble) == list(ENSEMBLE_COLUMNS):
        return record

    def completed(stored: pd.DataFrame, derived: pd.DataFrame) -> pd.DataFrame:
        return derived.assign(**{name: stored[name] for name in stored})

    derived, manifest = Record.of(record.manifest, record.members, {}), record.manifest
    one_class = all(len(set(member.labels.tolist())) == 1 for member in record.members)
    if one_class and manifest.setting("split.name") in ACROSS_SUBJECTS:  # Earlier versions did not know such studies.
        record = replace(record, manifest=replace(manifest, of_people=True))
    return replace(
        record, table=completed(record.table, derived.table), ensemble=completed(record.ensemble, derived.ensemble)
    )
