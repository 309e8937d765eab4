"""Loads the weights of a stored run in place of random ones, for `train.start_from`."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict
from jaxtyping import Bool

from eegjax.config.schema import Config, flatten
from eegjax.data.names import find_name
from eegjax.data.trials import Trials
from eegjax.errors import UserError
from eegjax.models.shapes import variable_shapes
from eegjax.notes import Kind, Note
from eegjax.runs.contents import StoredContents
from eegjax.runs.seen import among_seen, checksums_of
from eegjax.serialization import plain
from eegjax.splits.protocols import Split
from eegjax.store.store import Checksums, Store
from eegjax.training.member import Member, State, kept_variables
from eegjax.wording import listing

_LEARNED = ("params", "batch_stats")

#: Arrays by their path among the Flax variables.
Weights = dict[tuple[str, ...], np.ndarray]


@dataclass(frozen=True, eq=False)
class StartWeights:
    #: For each new subject and fold, these are the weights to take over, by the stored run's seed.
    weights: dict[tuple[str, int], dict[int, Weights]]
    #: For each new subject and fold, these are the recorded trials that those weights have seen.
    seen: dict[tuple[str, int], Checksums]
    #: For each new subject and fold, this is the stored subject and fold that it starts from.
    sources: dict[tuple[str, int], tuple[str, int]]
    #: This hash tells the stored run from another that may later take its folder.
    digest: str
    notes: list[Note]

    def has_seen(self, trials: Trials, split: Split) -> Bool[np.ndarray, " trial"]:
        return among_seen(trials, self.seen[split.subject, split.fold])

    def source(self, member: Member) -> tuple[str, int]:
        return self.sources[member.subject, member.fold]

    def applied(self, member: Member, state: State) -> State:
        seeds = self.weights[member.subject, member.fold]
        seed = member.seed if member.seed in seeds else sorted(seeds)[member.seed % len(seeds)]
        variables = unflatten_dict(flatten_dict(state["variables"], keep_empty_nodes=True) | seeds[seed])
        return state | {name: variables for name in ("variables", "kept") if name in state}


def load_start(config: Config, trials: Trials, splits: list[Split]) -> StartWeights:
    """Loads the stored weights that each split starts from, and refuses a run that they cannot serve."""
    try:
        stored = StoredContents(Store(Path(str(config.train.start_from))))
    except UserError as error:
        raise UserError(f"train.start_from: {error}") from None
    _require_same_input(stored, config, trials)
    states = stored.checkpoint.states
    learned = {m.name: _learned(kept_variables(states[m.name])) for m in stored.record.members if not m.failed}
    fresh = _fresh_paths(stored, config, trials, next(iter(learned.values()), {}))
    stored_seen, weights, seen, sources = stored.seen or _seen_by_index(stored, trials), {}, {}, {}
    for split in splits:
        subject = _source_subject(stored, config, split.subject)
        folds = sorted({fold for name, _, fold in learned if name == subject})
        if not folds:
            raise UserError(f"Training diverged for subject {subject} in {stored.folder}. Start from another.")
        fold = split.fold if split.fold in folds else folds[0]
        sources[split.subject, split.fold] = subject, fold
        weights[split.subject, split.fold] = {
            seed: {path: value for path, value in own.items() if path not in fresh}
            for (name, seed, own_fold), own in learned.items()
            if (name, own_fold) == (subject, fold)
        }
        seen[split.subject, split.fold] = stored_seen[f"{subject}/{fold}"] if stored_seen else trials.checksum[:0]

    layers = listing(dict.fromkeys("/".join(path[1:-1] or path[1:]) for path in fresh))
    simulated = ", trained on simulated data" if stored.record.simulated else ""
    anew = f" These layers start anew: {layers}." if fresh else ""
    kind, name = Kind.PRETRAINED_ON_SIMULATION if simulated else Kind.PRETRAINED, stored.folder.name
    notes = [Note(kind, f"The weights start from the run {name}{simulated}.{anew}", layers=layers)]
    if changes := _other_input(stored, config):
        notes.append(
            Note(
                Kind.PRETRAINED_ON_OTHER_INPUT,
                f"Those weights were trained on other input, and may suit this one badly: "
                f"{'; '.join(changes.values())}.",
                keys=list(changes),
            )
        )
    if stored_seen is None:
        notes.append(
            Note(
                Kind.UNRECORDED_TRIALS,
                f"{name} does not record its trials. Make sure that it never saw these test trials.",
            )
        )
    digest = hashlib.sha256(b"".join(leaf.tobytes() for leaf in jax.tree.leaves(learned))).hexdigest()[:32]
    return StartWeights(weights, seen, sources, digest, notes)


def _seen_by_index(stored: StoredContents, trials: Trials) -> dict[str, Checksums] | None:
    """Finds the seen trials of a folder that lacks seen.npz.

    Its indices tell, if it was trained on these very trials.
    """
    if stored.record.manifest.data.fingerprint != trials.source_fingerprint(np.arange(len(trials))):
        return None
    return {f"{m.subject}/{m.fold}": checksums_of(trials, np.r_[m.train, m.validation]) for m in stored.record.members}


def _require_same_input(stored: StoredContents, config: Config, trials: Trials) -> None:
    before, layout = flatten(stored.record.manifest.config), stored.record.manifest.data.layout
    pairs = {
        "model.name": (before["model.name"], config.model.name),
        "model.attention": (before["model.attention"], config.model.attention),
        "data.channels": (tuple(layout["channels"]), trials.channels),
        "preprocess.sfreq": (layout["sfreq"], trials.sfreq),
    }
    for key, (was, now) in pairs.items():
        if was != now:
            raise UserError(
                f"train.start_from: the weights in {stored.folder} were trained with {key}={was}, and this run has "
                f"{now}. Set {key} as it was, or start from another run."
            )


def _other_input(stored: StoredContents, config: Config) -> dict[str, str]:
    """Describes each differing key that leaves the weights' shapes alone, but changes their meaning."""
    before, now = flatten(stored.record.manifest.config), flatten(plain(config.to_dict()))
    keys = [key for key in now if key.startswith(("preprocess.", "model.")) or key == "data.window"]
    changed = [
        key for key in keys if before.get(key, now[key]) != now[key] and not re.search("drop|preprocess.sfreq", key)
    ]
    return {key: f"{key} was {before[key]} and is now {now[key]}" for key in changed}


def _source_subject(stored: StoredContents, config: Config, subject: str) -> str:
    names, wanted = stored.record.subjects, config.train.start_subject
    name = names[0] if stored.record.has_one_model and wanted is None else find_name(wanted or subject, names)
    if name is None:
        raise UserError(
            f"train.start_from: {stored.folder} has no subject {wanted or subject}. Set train.start_subject to the one "
            f"whose weights to start from: {listing(names, 30)}."
        )
    return name


def _learned(variables: dict[str, Any]) -> Weights:
    return flatten_dict({name: variables[name] for name in _LEARNED if name in variables})


def _fresh_paths(stored: StoredContents, config: Config, trials: Trials, example: Weights) -> list[tuple[str, ...]]:
    """Lists the weights that cannot be taken over: those of another shape, and the head if the classes differ."""

    def shapes(n_classes: int) -> dict[tuple[str, ...], tuple[int, ...]]:
        variables = variable_shapes(config.model.create(n_classes, trials.sfreq), *trials.X.shape[1:])
        return {path: leaf.shape for path, leaf in _learned(variables).items()}

    needed = shapes(len(trials.classes))
    if not needed:
        raise UserError(f"{config.model} has no weights to start from. Set train.start_from=None.")
    other = needed if tuple(stored.record.classes) == trials.classes else shapes(len(trials.classes) + 1)
    given = {path: np.shape(leaf) for path, leaf in example.items()}
    unfit = {path[1:-1] or path for path, shape in needed.items() if not given.get(path) == shape == other[path]}
    return [path for path in needed | example if path not in needed or (path[1:-1] or path) in unfit]
