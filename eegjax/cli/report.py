"""`eegjax report`."""

import argparse
from pathlib import Path

from eegjax.errors import UserError
from eegjax.report.brief import brief
from eegjax.report.console import make_console, print_brief
from eegjax.report.outline import write_report
from eegjax.runs.files import is_sweep, read_ranking, read_record


def run(flags: argparse.Namespace) -> int:
    folder = Path(flags.folder).expanduser()
    result = read_ranking(folder, flags.baseline) if is_sweep(folder) else read_record(folder)
    if flags.baseline is not None and not is_sweep(folder):
        raise UserError(f"{folder} holds a single run, so it has no baseline. Leave it out, or give a sweep's folder.")
    path = write_report(folder, result)
    print_brief(brief(result), make_console())
    print(f"Report: {path}")
    return 0
