"""`eegjax replay` plays a recording through a decoder's stream, and judges its decisions."""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegjax.cli.devices import start_jax
from eegjax.cli.flags import channel_names
from eegjax.console import say, say_notes
from eegjax.data.events.classes import class_index, event_key
from eegjax.decoding.decoder import Decoder
from eegjax.decoding.streaming.replay import replay
from eegjax.errors import UserError, unknown
from eegjax.notes import SIMULATED, Kind, Note, as_note
from eegjax.report.render.page import in_the_way
from eegjax.report.replay import DECISIONS, PAGE, fault_notes, write_replay
from eegjax.results.metrics import metric_for
from eegjax.runs.run import Run, restore_run
from eegjax.wording import count, series


def run(flags: argparse.Namespace) -> int:
    console, file = start_jax(), Path(flags.file).expanduser()
    folder = Path(flags.output or f"{Path(file.name.removesuffix('.gz')).stem}_replay").expanduser()
    if (taken := in_the_way(folder, PAGE, DECISIONS)) and not flags.overwrite:
        raise UserError(f"{folder} holds {series(taken)}. Choose another --output, or replace them with --overwrite.")
    if not 0 < flags.threshold <= 1:
        raise UserError(f"--threshold is {flags.threshold:g}. Give a probability, such as 0.8.")
    restored = restore_run(flags.run, trust=flags.trust)
    decoder, channels = restored.decoder(flags.subject, flags.seed, flags.fold), channel_names(flags)
    idle = _idle_class(decoder.classes, flags.idle)
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        played = replay(decoder, file, flags.step, flags.sfreq, channels)
    warned = dict.fromkeys(as_note(str(warning.message)) for warning in caught)
    notes = [*played.notes, *warned, *fault_notes(played)]
    notes += [SIMULATED] if decoder.simulated else []
    if decoder.adaptation:
        notes.append(
            Note(
                Kind.READS_TEST_TRIALS,
                "Reads unlabelled test trials: the decoder adapts to the signal that has gone by.",
            )
        )
    if (seen := _n_seen(restored, decoder, file, flags)) is None:
        notes.append(
            Note(
                Kind.UNRECORDED_TRIALS,
                "This run does not record its trials. If it was trained on this file, the scores are too high.",
            )
        )
    elif seen:
        notes.append(
            Note(
                Kind.TRAINED_ON_FILE,
                f"The decoder was trained on {count(seen, 'trial')} of this file, so its cues are not scored.",
                n=seen,
            )
        )
        played = replace(played, cues=[cue._replace(label=-1) for cue in played.cues])
    metric = metric_for(restored.record.metric, np.array([cue.label for cue in played.cues if cue.label >= 0], int))
    lead = write_replay(folder, f"Replay of {file.name}", played, metric, flags.threshold, idle, notes)
    say_notes(console, notes)
    say(console, f"{lead}\nDecisions: {folder / DECISIONS}\nPage:      {folder / PAGE}")
    return 0


def _idle_class(classes: tuple[str, ...], named: str | None) -> int | None:
    if named is None:
        return next((index for index, name in enumerate(classes) if event_key(name) in ("rest", "idle")), None)
    if (index := class_index(classes, named)) < 0:
        raise unknown("class for --idle", named, classes)
    return index


def _n_seen(restored: Run, decoder: Decoder, file: Path, flags: argparse.Namespace) -> int | None:
    """Counts the file's trials that shaped the decoder's weights. None means that the run does not record them."""
    try:
        seen = restored.has_seen(decoder, decoder.preprocess(file, sfreq=flags.sfreq, channels=channel_names(flags)))
    except UserError:  # a file that gives no trials has trained nothing
        return 0
    return None if seen is None else int(seen.sum())
