"""Whether to choose a candidate per subject, to choose one for all, or to blend them. See docs/auto.md.

    python experiments/auto_choice.py --config.data.path=FOLDER --config.data.part=train --config.split.name=kfold

It runs the search once, trains every candidate whatever its weight, and scores each way of using them.
"""

import sys
from functools import cache
from unittest.mock import patch

import jax
import numpy as np
import pandas as pd

import eegjax
from eegjax.cli.flags import parse
from eegjax.search import stacking
from eegjax.values import Typed

#: This weight is enough to have a candidate trained, and too small to decide anything.
TRACE = 1e-6
compiled = cache(jax.jit)


def votes_of(decoder, X, names):
    """Returns each candidate's own logits, as (candidate, trial, class)."""
    apply, variables = compiled(decoder.apply), decoder.variables

    def alone(name):
        fitted = {key: own | {"weight": np.float32([key == name])} for key, own in variables["fitted"].items()}
        return apply(variables | {"fitted": fitted}, X)

    return np.stack([alone(name) for name in names])


def main():
    changes, own_weights = parse(["train", "--config", "auto", *sys.argv[1:]]).changes, stacking.own_weights
    settings = {key: Typed(text) for key, text in changes.items()}
    with patch.object(stacking, "own_weights", lambda *given: own_weights(*given) + TRACE):
        run = eegjax.fit("auto", settings=settings | {"seeds": (0,)})
    names, choices = list(run.summary["search"]["candidates"]), run.summary["search"]["choices"]
    alone, rows = np.eye(len(names)), []
    for own in choices:
        subject, fold = own["subject"], own["fold"]
        trials = run.trials(subject, fold=fold)
        votes = votes_of(run.decoder(subject, fold=fold), trials.X, names)
        pooled = np.mean([other["scores"] for other in choices if other["fold"] == fold], axis=0)
        ways = dict(zip(names, alone, strict=True)) | {
            "best per subject": alone[np.argmax(np.where(own["dropped"], -1, own["scores"]))],
            "best for all": alone[np.argmax(pooled)],
            "equal weights": np.ones(len(names)),
            "fitted weights": np.array(own["weights"]),
        }
        right = {way: np.einsum("k,ktc->tc", weights, votes).argmax(-1) == trials.y for way, weights in ways.items()}
        rows.append({"subject": subject} | {way: 100 * np.mean(each) for way, each in right.items()})
    print(pd.DataFrame(rows).groupby("subject").mean().mean().round(1).to_string())


if __name__ == "__main__":
    main()
