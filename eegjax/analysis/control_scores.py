"""This module tells whether the class can be read from the eyes, the muscles or the time before the cue."""

import pandas as pd

from eegjax.errors import UserError
from eegjax.results.controls import CONTROLS
from eegjax.runs.controls import run_controls
from eegjax.runs.run import Run


def controls(run: Run) -> pd.DataFrame:
    """Scores cheap decoders that see only what is not the task's brain signal, on the run's own splits.

    The frame has a row for each `subject` and `control`: `eyes`, `muscle` and `before_cue`. It has the `score` in the
    run's metric, its `p` value, whether it is `suspect`, and whether that source was `visible` to the run's decoder.
    Where the recordings do not allow a control, its score is NaN, and `needs` says what they lack.
    """
    if not run.record.tested:
        raise UserError("This run has no test trials, so no control can be scored. Train with a split that tests.")
    rows = run.summary.get("controls") or run_controls(run.record, run.settings.preprocess, run.all_trials)
    frame = pd.DataFrame(rows).astype({"score": float, "p": float})
    return frame.assign(needs=frame["control"].map(lambda name: CONTROLS[name][1]).where(frame["score"].isna(), ""))
