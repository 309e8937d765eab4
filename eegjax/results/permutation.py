"""The permutation test counts how often training and testing on shuffled labels scores as well as on the true ones."""

from dataclasses import dataclass

import pandas as pd

from eegjax.results.averages import by_subject
from eegjax.results.record import Record, people_of


@dataclass(frozen=True, eq=False)
class PermutationTest:
    #: Shuffled labels train with one seed, so only that seed's score is comparable with theirs.
    seed: int
    observed: pd.Series
    #: The scores with shuffled labels, with subjects in rows and permutations in columns.
    null: pd.DataFrame

    @property
    def p_by_subject(self) -> pd.Series:
        return pd.Series({name: _p(score, self.null.loc[name]) for name, score in self.observed.items()}, dtype=float)

    @property
    def p(self) -> float:
        """Returns the p value of the mean over subjects."""
        return _p(self.observed.mean(), self.null.mean(skipna=False))


def permutation_test(record: Record) -> PermutationTest | None:
    if record.permutations.empty:
        return None
    seed = record.manifest.seeds[0]
    observed = by_subject(record.table[record.table["seed"] == seed], record.metric).dropna()
    if people := people_of(record.manifest, (member for member in record.members if member.seed == seed)):
        observed = pd.Series(people.scores[record.metric], people.subjects[:1]).dropna()  # All rows have this score.
    null = record.permutations.groupby(["subject", "permutation"])[record.metric].mean().unstack()
    return None if observed.empty else PermutationTest(seed, observed, null.loc[observed.index])


def _p(observed: float, null: pd.Series) -> float:
    """Returns the share of labellings that score at least as well as the true one, which counts among them.

    Ties and diverged members count against the score.
    """
    return float((1 + (~(null < observed - 1e-12)).sum()) / (1 + len(null)))
