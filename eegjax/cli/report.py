"""`eegjax report` rebuilds the report of a run or sweep from its folder."""

import argparse
from contextlib import suppress
from pathlib import Path

from eegjax.console import make_console, say
from eegjax.errors import UserError
from eegjax.report.render.console import print_report
from eegjax.report.render.page import write_report
from eegjax.results.external import with_baseline
from eegjax.results.ranking import rank
from eegjax.store.folders import is_sweep
from eegjax.store.locks import lock
from eegjax.store.results import mend_record, read_record
from eegjax.store.sweep_files import read_ranking, read_sweep, write_index
from eegjax.sweeps.external.joining import joined


def run(flags: argparse.Namespace) -> int:
    folder = Path(flags.folder).expanduser()
    for run_folder in sorted(folder.iterdir()) if is_sweep(folder) else [folder]:
        with suppress(UserError):  # reading it again says why
            mend_record(run_folder, lambda message: say(make_console(), message, "yellow"))
    if flags.external:
        _add_external(folder, flags.external, flags.baseline)
    result = read_ranking(folder, flags.baseline) if is_sweep(folder) else read_record(folder)
    if flags.baseline is not None and not is_sweep(folder):
        raise UserError(f"{folder} holds a single run, so it has no baseline. Leave it out, or give a sweep's folder.")
    path = write_report(folder, result, every_pdf=flags.pdf)
    print_report(result, make_console())
    print(f"Report: {path}")
    return 0


def _add_external(folder: Path, files: list[str], baseline: str | None) -> None:
    if not is_sweep(folder):
        raise UserError(
            f"{folder} holds no sweep, which external scores could join. Give a sweep's folder, or make a sweep of one "
            "run with `eegjax sweep --config CONFIG --external FILE`."
        )
    with lock(folder):
        index, outcomes = read_sweep(folder)
        index = joined(index, rank(index, outcomes), files)
        with_baseline(index, baseline)  # a refused command changes nothing
        write_index(folder, index)
