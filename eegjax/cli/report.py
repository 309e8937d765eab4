"""`eegjax report`."""

import argparse
from contextlib import suppress
from pathlib import Path

from eegjax.errors import UserError
from eegjax.report.brief import brief
from eegjax.report.console import make_console, print_brief, say
from eegjax.report.outline import write_report
from eegjax.runs.files import mend_record, read_ranking, read_record
from eegjax.runs.kinds import is_sweep


def run(flags: argparse.Namespace) -> int:
    folder = Path(flags.folder).expanduser()
    for run_folder in sorted(folder.iterdir()) if is_sweep(folder) else [folder]:
        with suppress(UserError):  # reading it again says why
            mend_record(run_folder, lambda message: say(make_console(), message, "yellow"))
    result = read_ranking(folder, flags.baseline) if is_sweep(folder) else read_record(folder)
    if flags.baseline is not None and not is_sweep(folder):
        raise UserError(f"{folder} holds a single run, so it has no baseline. Leave it out, or give a sweep's folder.")
    path = write_report(folder, result)
    print_brief(brief(result), make_console())
    print(f"Report: {path}")
    return 0
