"""`eegjax analyze`."""

import argparse
from pathlib import Path

from eegjax.analysis.findings import examine
from eegjax.analysis.page import check_folder, write_analysis
from eegjax.cli.devices import start_jax
from eegjax.errors import UserError
from eegjax.runs.progress import say
from eegjax.runs.run import restore


def run(flags: argparse.Namespace) -> int:
    console = start_jax()
    restored = restore(flags.run, data_path=flags.data_path, trust=flags.trust)
    folder = Path(flags.output or Path(flags.run, "analysis")).expanduser()
    check_folder(folder, flags.overwrite)
    if flags.trials < 2:
        raise UserError(f"--trials is {flags.trials}. Give 2 or more.")
    findings, notes = [], []
    if restored.summary.get("reads_test_trials"):
        notes.append("The run's scores adapt to each test session. This analysis keeps the training's statistics.")
    for subject in restored.subjects if flags.subject is None else [flags.subject]:
        members = restored._members(subject, flags.seed, flags.fold)
        name = members[0].subject
        if failed := ", ".join(f"seed {m.seed}, fold {m.fold}" for m in members if m.failed):
            notes.append(f"Left out the diverged members of subject {name}: {failed}.")
        if sound := [member for member in members if not member.failed]:
            say(console, f"Analysing subject {name}…")
            findings.append(examine(restored, sound, flags.trials))
    if not findings:
        raise UserError(f"Training diverged for all chosen members of {flags.run}. Lower train.learning_rate.")
    say(console, "Drawing…")
    say(console, f"Analysis: {write_analysis(folder, restored, findings, notes)}")
    return 0
