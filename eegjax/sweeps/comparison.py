"""A `Comparison` holds the trained runs of a sweep, with their statistics."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from eegjax.report.reported import Reported
from eegjax.report.topics.sweep import POWER_COLUMNS, difference_table, ranking_table
from eegjax.results.external import with_baseline
from eegjax.results.ranking import Ranking, rank
from eegjax.results.record import Record
from eegjax.runs.run import Run, restore_run
from eegjax.store.folders import as_folder, is_sweep
from eegjax.store.locks import lock
from eegjax.store.results import holds
from eegjax.store.store import Store
from eegjax.store.sweep_files import read_sweep, write_index
from eegjax.sweeps.external.joining import joined


class Comparison(Reported):
    """A comparison has runs that are compared subject by subject.

    `compare` and `restore` return one, and `print(study)` shows its result.

    `runs` has each finished `Run` by its name. `folder` is where the comparison is kept, or None.
    """

    record: Ranking

    def __init__(self, index: dict[str, Any], runs: Mapping[str, Run], others: Mapping[str, Any], folder: Path | None):
        self.runs = {run["name"]: runs[run["name"]] for run in index["runs"] if run["name"] in runs}
        self.folder, self._index, self._others = folder, index, others
        self.record = rank(index, {**others, **{name: run.record for name, run in runs.items()}})

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self.runs)}: {self.verdict}>"

    @property
    def table(self) -> pd.DataFrame:
        """This has a row per ranked run or external method, best first: its scores and `difference`, as fractions.

        The first column is the `metric`, which the order and the difference from the baseline go by. `low` and `high`
        bound the 95% interval of the difference, and the `verdict` follows `p_holm`. With 80% power, these subjects
        could show a difference of `detectable`, and one of 0.01 would take `subjects_for_one_point`.
        """
        scores, differences = ranking_table(self.record), difference_table(self.record)
        tests = ["difference", "low", "high", "p_holm", "verdict", "p", "wilcoxon_p", "effect_size"]
        first = [self.record.metric, f"{self.record.metric}_std"]
        left = scores.data if scores else pd.DataFrame(columns=["run", *first])
        right = (
            differences.data.rename(columns={"mean": "difference"}) if differences else pd.DataFrame(columns=["run"])
        )
        table = left.set_index("run").join(right.set_index("run").reindex(columns=[*tests, *POWER_COLUMNS]))
        return table[
            list(dict.fromkeys([*first, *tests, *left.drop(columns="run").dropna(axis=1, how="all"), *POWER_COLUMNS]))
        ]

    def with_external(self, scores: Any, baseline: str | None = None) -> "Comparison":
        """Returns a new comparison that also has scores from elsewhere, marked as external.

        Nothing is trained or written.

        `scores` is a CSV file, DataFrame or Series with a score per subject, a list of them, or a dictionary of them by
        name. MOABB's result table is one. `baseline` names a run or one of these; by default it stays.
        """
        return Comparison(
            with_baseline(joined(self._index, self.record, scores), baseline), self.runs, self._others, None
        )

    def save(self, folder: str | Path, *, overwrite: bool = False) -> Path:
        """Writes the folder that `workdir` would have given, with its report. `overwrite` replaces other runs."""
        folder = as_folder(folder)
        homes = {run["name"]: folder / Path(run["folder"]).name for run in self._index["runs"]}
        with lock(folder):
            if not overwrite and not all(holds(homes[name], run.record) for name, run in self.runs.items()):
                for path in (folder, *homes.values()):
                    Store(path).require_empty()
            write_index(folder, self._index)
            for name, run in self.runs.items():
                run.save(homes[name], overwrite=overwrite)
            write_comparison(folder, self._index, self.record)
        self.folder = folder.absolute()
        return folder


def write_comparison(folder: Path, index: dict[str, Any], ranking: Ranking) -> None:
    from eegjax.report.render.page import write_report  # importing Matplotlib would delay the first epoch

    write_index(folder, index)
    write_report(folder, ranking)


def restore(workdir: str | Path, *, data_path: str | Path | None = None, trust: bool = False) -> Any:
    """Returns the `Run` in a run's folder, or the `Comparison` in a sweep's folder.

    Only `Run.trials` needs the data, and `data_path` says where that has moved. `trust` allows running the copy of a
    config file that defines the run's own model, where someone else trained it.
    """
    folder = as_folder(workdir).absolute()
    if not is_sweep(folder):
        return restore_run(folder, data_path, trust)
    index, outcomes = read_sweep(folder)
    homes = {run["name"]: folder / run["folder"] for run in index["runs"]}
    runs = {
        name: restore_run(homes[name], data_path, trust, record)
        for name, record in outcomes.items()
        if isinstance(record, Record)
    }
    return Comparison(index, runs, outcomes, folder)
