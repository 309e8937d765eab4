"""The trained states in a finished run's folder, and which recorded trials they have seen."""

from pathlib import Path

import numpy as np
from jaxtyping import UInt64

from eegjax import storage as formats
from eegjax.errors import UserError
from eegjax.results.record import RunResults
from eegjax.runs import checkpoints
from eegjax.runs.checkpoints import MemberName
from eegjax.training.member import State

CHECKPOINTS = "checkpoints"
SEEN = "seen.npz"

Checksums = UInt64[np.ndarray, " _seen"]


def final_states(results: RunResults, last_epoch: int) -> dict[MemberName, State]:
    checkpoint = checkpoints.load(results.folder / CHECKPOINTS, damaged=lambda _: None)
    states = checkpoint.states if checkpoint else {}
    if sum(state["epoch"] == last_epoch for state in states.values()) != len(results.members):
        raise UserError(
            f"The last checkpoint in {results.folder / CHECKPOINTS} is missing or damaged. Restore it from a copy, or "
            "run the training command again: it mends a damaged one, and with --overwrite trains anew."
        )
    return states


def write_seen(folder: Path, seen: list[Checksums]) -> None:
    """In the order of the splits in config.json."""
    formats.write_ragged(folder / SEEN, {"checksums": seen})


def read_seen(results: RunResults) -> dict[str, Checksums] | None:
    """By "subject/fold". None if the folder does not say."""
    if not (results.folder / SEEN).exists():
        return None
    splits = results.manifest["data"]["splits"]
    return dict(
        zip(splits, formats.read_ragged(results.folder / SEEN, len(splits), ["checksums"])["checksums"], strict=True)
    )
