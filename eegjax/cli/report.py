"""`eegjax report`."""

import argparse
from pathlib import Path

from rich.console import Console

from eegjax.report.console import print_run, print_sweep
from eegjax.report.contents import write_report
from eegjax.results.ranking import compare
from eegjax.results.record import read_results


def run(flags: argparse.Namespace) -> int:
    folder = Path(flags.folder).expanduser()
    path = write_report(folder, flags.baseline)
    if (folder / "sweep.json").exists():
        print_sweep(compare(folder, flags.baseline), Console())
    else:
        print_run(read_results(folder), Console())
    print(f"Report: {path}")
    return 0
