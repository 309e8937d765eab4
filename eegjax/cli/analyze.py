"""`eegjax analyze` writes a page on what a run's models have learned."""

import argparse
from pathlib import Path

from eegjax.analysis.findings import examine_subjects
from eegjax.analysis.page import check_folder, write_analysis
from eegjax.cli.devices import start_jax
from eegjax.console import say
from eegjax.errors import UserError
from eegjax.runs.run import restore_run


def run(flags: argparse.Namespace) -> int:
    console, restored = start_jax(), restore_run(flags.run, flags.data_path, flags.trust)
    folder = Path(flags.output or Path(flags.run, "analysis")).expanduser()
    check_folder(folder, flags.overwrite)
    if flags.trials < 2:
        raise UserError(f"--trials is {flags.trials}. Give 2 or more.")
    subjects = restored.subjects if flags.subject is None else [flags.subject]
    findings = examine_subjects(restored, subjects, flags.seed, flags.fold, flags.trials, console)
    say(console, "Drawing…")
    page, headline = write_analysis(folder, restored, findings)
    say(console, headline, "bold")
    say(console, f"Analysis: {page}")
    return 0
