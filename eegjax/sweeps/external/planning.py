"""Checks external scores against what a sweep's runs are going to test, before any of them trains."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from eegjax.config.schema import Config
from eegjax.errors import UserError
from eegjax.runs.plan import Plan
from eegjax.sweeps.external.joining import ScoreTable, Tested, external_entries
from eegjax.training.hosts import together


def planned_entries(
    tables: Sequence[ScoreTable], configs: Mapping[str, Config], plan_of: Callable[[Config], Plan]
) -> list[dict[str, Any]]:
    """Returns the entries for sweep.json.

    It plans the runs, since their metric, classes and subjects depend on the data.
    """
    if not tables:
        return []
    tested: dict[str, Tested] = {}
    failures = []
    for name, config in list(configs.items())[::-1]:  # so that the first run's trials are still loaded when it trains
        kind = repr({key: value for key, value in config.to_dict().items() if key not in ("model", "train")})
        if kind in tested:
            continue
        try:
            with together():
                plan = plan_of(config)
        except UserError as error:  # it stops no other run
            failures.append(f"{name}: {error}")
            continue
        tested[kind] = Tested(plan.manifest, list(dict.fromkeys(s.subject for s in plan.splits if len(s.test))))
    if not tested:
        raise UserError(f"No run can start. {failures[-1]}")
    if not (runs := [run for run in tested.values() if run.subjects]):
        raise UserError("No run has test trials to compare with external scores. Set another split.name.")
    return external_entries(tables, runs)
