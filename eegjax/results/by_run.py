"""Scores each session and run by itself, so that learning or fatigue shows."""

from typing import Any

import numpy as np
import pandas as pd

from eegjax.data.names import natural
from eegjax.data.trials import Trials, rows_by
from eegjax.results.metrics import score
from eegjax.results.record import Record


def scores_by_run(record: Record, trials: Trials) -> list[dict[str, Any]]:
    """Returns a row for each subject, session and run that has test trials, with its mean score over the seeds.

    The list is empty if nobody has several, and in a study of people.
    """
    found, members = [], [each for each in record.members if len(each.test) and not each.failed]
    for subject, rows in ({} if record.people else rows_by(np.array([each.subject for each in members]))).items():
        own = [members[row] for row in rows]
        test, labels, chances = (
            np.concatenate([getattr(m, key) for m in own]) for key in ("test", "labels", "probabilities")
        )
        seeds = np.repeat([each.seed for each in own], [len(each.test) for each in own])
        for (session, run), places in pd.Series(test).groupby([trials.session[test], trials.run[test]]).indices.items():
            scores = [
                score(record.metric, labels[places[at]], chances[places[at]]) for at in rows_by(seeds[places]).values()
            ]
            where = {"subject": subject, "session": session, "run": run}
            found.append(where | {"n_test": len(set(test[places])), "score": np.mean(scores)})
    found.sort(key=lambda row: [natural(str(row[key])) for key in ("subject", "session", "run")])
    return found if len(found) > len({row["subject"] for row in found}) else []
