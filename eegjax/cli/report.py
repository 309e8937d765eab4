"""`eegjax report`."""

import argparse
from contextlib import suppress
from pathlib import Path

from eegjax.errors import UserError
from eegjax.report.brief import brief
from eegjax.report.render.console import make_console, print_brief, say
from eegjax.report.sections import write_report
from eegjax.results.external import with_baseline
from eegjax.results.ranking import rank
from eegjax.serialization import write_json
from eegjax.store.migrations import is_sweep
from eegjax.store.result_files import mend_record, read_ranking, read_record, read_sweep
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
    print_brief(brief(result), make_console())
    print(f"Report: {path}")
    return 0


def _add_external(folder: Path, files: list[str], baseline: str | None) -> None:
    from eegjax.store.locks import lock  # it imports JAX

    if not is_sweep(folder):
        raise UserError(
            f"{folder} holds no sweep, which external scores could join. Give a sweep's folder, or make a sweep of one "
            "run with `eegjax sweep --config CONFIG --external FILE`."
        )
    with lock(folder):
        index, outcomes = read_sweep(folder)
        index = joined(index, rank(index, outcomes), files)
        with_baseline(index, baseline)  # a refused command changes nothing
        write_json(folder / "sweep.json", index)
