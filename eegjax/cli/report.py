"""`eegjax report`."""

import argparse
from pathlib import Path

from rich.console import Console

from eegjax.results.comparison import compare
from eegjax.results.console import print_run, print_sweep
from eegjax.results.report import write_report
from eegjax.results.store import read_results


def run(flags: argparse.Namespace) -> int:
    folder = Path(flags.folder).expanduser()
    path = write_report(folder, flags.baseline)
    if (folder / "sweep.json").exists():
        print_sweep(compare(folder, flags.baseline), Console())
    else:
        print_run(read_results(folder), Console())
    print(f"Report: {path}")
    return 0
