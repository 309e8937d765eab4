"""`eegjax predict` classifies the trials of a recording, or in a study of people the person."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from eegjax.cli.devices import start_jax
from eegjax.cli.flags import channel_names
from eegjax.console import say, say_notes
from eegjax.data.trials import Trials
from eegjax.errors import UserError
from eegjax.notes import Kind, Note
from eegjax.results.metrics import METRICS, metric_for, scores
from eegjax.runs.run import restore_run
from eegjax.serialization import write_csv
from eegjax.wording import count, number, percent


def run(flags: argparse.Namespace) -> int:
    console, file = start_jax(), Path(flags.file).expanduser()
    output = Path(flags.output or f"{Path(file.name.removesuffix('.gz')).stem}_predictions.csv").expanduser()
    _check_output(output, file, flags.overwrite)
    restored = restore_run(flags.run, trust=flags.trust)
    decoder = restored.decoder(flags.subject, flags.seed, flags.fold)
    trials = decoder.preprocess(file, sfreq=flags.sfreq, channels=channel_names(flags))
    quiet, notes, of_people = replace(trials, notes=()), list(trials.notes), restored.record.manifest.of_people
    if of_people:
        notes = [note for note in notes if note.kind != Kind.UNKNOWN_LABELS]  # A new person's folder is no class.
        chances = decoder.predict_person(quiet)
        decided = {"file": file.name, "windows": len(trials), "predicted": chances.idxmax()}
        table = pd.DataFrame([decided | chances.add_prefix("p_").to_dict()])
    else:
        table = _table(trials, probabilities := decoder.predict_proba(quiet))
    if decoder.simulated:
        table["trained_on_simulated_data"] = True
        notes.append(Note(Kind.SIMULATED, "This decoder was trained on simulated data."))
    if decoder.adaptation:
        table["reads_test_trials"] = True
        when = "as it" if decoder.adaptation.online else "before it"
        notes.append(
            Note(
                Kind.READS_TEST_TRIALS,
                f"This decoder adapts to the unlabelled trials of the file {when} classifies them.",
            )
        )
    known, seen = trials.y >= 0, restored.has_seen(decoder, trials)
    if of_people and seen is not None and seen.any():
        notes.append(Note(Kind.TRAINED_ON_FILE, "The decoder was trained on this recording, so this is no test of it."))
    elif seen is None and known.any():
        notes.append(
            Note(
                Kind.UNRECORDED_TRIALS,
                "This run does not record its trials. If it was trained on this file, the scores are too high.",
            )
        )
    elif seen is not None and (known & seen).any():
        notes.append(
            Note(
                Kind.TRAINED_ON_FILE,
                f"The decoder was trained on {count(int(seen.sum()), 'trial')} of this file, which are not scored.",
            )
        )
        known &= ~seen
    write_csv(output, table)

    say_notes(console, notes)
    members = count(len(decoder.members), "member")
    if of_people:
        each = ", ".join(f"{name} {percent(chance)}%" for name, chance in chances.items())
        say(console, f"Decision: {chances.idxmax()} ({each}), from {count(len(trials), 'window')} and {members}.")
        say(console, "eegjax is research software, and this is no diagnosis.")
    else:
        tally = ", ".join(f"{name} {(table['predicted'] == name).sum()}" for name in trials.classes)
        say(console, f"Classified {count(len(trials), 'trial')} with {members}: {tally}.")
        if known.any():
            say(console, _scored(trials.y[known], probabilities[known], restored.record.metric))
    say(console, f"Predictions: {output}")
    return 0


def _scored(labels: Int[np.ndarray, " trial"], probabilities: Float[np.ndarray, "trial class"], metric: str) -> str:
    scored, metric = scores(labels, probabilities), metric_for(metric, labels)
    first = f"{METRICS[metric]} {percent(scored.pop(metric))}%"
    others = ", ".join(f"{METRICS.get(name, name)} {number(value)}" for name, value in scored.items())
    return f"On {count(len(labels), 'labelled trial')}: {first}, {others}."


def _check_output(output: Path, file: Path, overwrite: bool) -> None:
    if output.is_dir():
        raise UserError(f"{output} is a folder. Give --output the name of a CSV file.")
    if output.exists() and file.exists() and output.samefile(file):
        raise UserError(f"{output} is the recording itself. Choose another --output.")
    if output.exists() and not overwrite:
        raise UserError(f"{output} exists. Choose another --output, or replace it with --overwrite.")


def _table(trials: Trials, probabilities: Float[np.ndarray, "trial class"]) -> pd.DataFrame:
    names = np.array([*trials.classes, ""])  # the last is for -1, a trial without a label
    columns = {"trial": np.arange(len(trials)), "clip": trials.clip, "predicted": names[probabilities.argmax(-1)]}
    if (trials.y >= 0).any():
        columns["label"] = names[trials.y]
    return pd.DataFrame(columns | {f"p_{name}": p for name, p in zip(trials.classes, probabilities.T, strict=True)})
