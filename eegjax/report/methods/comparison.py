"""Writes the sentences on what a sweep varied, and on how its runs were chosen and compared."""

import math
from collections.abc import Sequence

from eegjax.report.methods.bibliography import UNCITED, cite
from eegjax.report.methods.facts import Facts
from eegjax.report.methods.phrases import clauses, every, setting, share
from eegjax.report.sweep_notes import has_other_test_trials
from eegjax.report.topics.contrasts import Family, families_of
from eegjax.results.external import External
from eegjax.results.metrics import ALPHA, METRICS
from eegjax.results.power import POWER
from eegjax.results.ranking import MODEL, Absent, RankedRun, Ranking, telling
from eegjax.results.record import validates_on_tested
from eegjax.results.statistics import MIN_SUBJECTS
from eegjax.wording import count, listing

WITH = "the runs with "


def run_name(run: RankedRun | External | Absent) -> str:
    """Returns a run's name in quotes. The name holds the run's settings, so any path in it is cut to its last part."""
    name = run.name
    for key, value in ({} if isinstance(run, External) else run.settings).items():
        name = name.replace(value, setting(key, value)) if isinstance(value, str) and value else name
    return f"“{name}”"


def which(some: Sequence[RankedRun], runs: Sequence[RankedRun]) -> str:
    """Names some of the runs: by their own names, or by the setting that sets them apart if that is shorter."""
    ways = [every(map(run_name, some))]
    for key in telling(some[0].settings, (run.settings for run in runs)):
        values = dict.fromkeys(setting(key, run.settings.get(key)) for run in some)
        alike = [run for run in runs if setting(key, run.settings.get(key)) in values]
        if len(alike) == len(some) > 1 and all(key in run.settings for run in some):
            by_value = f"{WITH}{key}={listing(values, len(values), ' or ')}"
            ways.append(f"the {every(values)} runs" if key == MODEL else by_value)
    return min(ways, key=len)


def design(ranking: Ranking, runs: Sequence[RankedRun]) -> list[str | None]:
    keys = dict.fromkeys(key for run in runs for key in telling(run.settings, (each.settings for each in runs)))
    values = {key: dict.fromkeys(setting(key, r.settings[key]) for r in runs if key in r.settings) for key in keys}
    varied = every(f"{key} ({', '.join(own)})" for key, own in values.items())
    absent = every(f"{run_name(run)} ({run.status})" for run in ranking.absent)
    return [
        f"We compared {len(runs)} runs{f', which varied {varied}' if varied else ''}." if len(runs) > 1 else None,
        absent and f"We left out, for lack of comparable scores, {absent}.",
    ]


def statistics(ranking: Ranking, facts: Sequence[Facts]) -> list[str | None]:
    external = every(map(run_name, ranking.external))
    return [
        *_choice(ranking, facts),
        external
        and f"The scores of {external} were taken from elsewhere {UNCITED}; their splits and preprocessing could not "
        "be checked, and nothing above describes them.",
        *_tests(ranking, facts),
    ]


def _choice(ranking: Ranking, facts: Sequence[Facts]) -> list[str | None]:
    if not any(choice.chosen for choice in ranking.choices):
        return []
    chosen = every(run_name(choice.chosen) for choice in ranking.choices if choice.chosen)
    crossed = any(validates_on_tested(run.record.members) for run in facts)
    return [
        f"We chose {every(ranking.choose)} by the mean validation {METRICS[ranking.validation_metric]}, once for all "
        f"subjects, and report the test scores of {chosen} alone among the candidates.",
        "One model's validation trials are another's test trials, so these scores may be slightly optimistic."
        if crossed
        else None,
    ]


def _tests(ranking: Ranking, facts: Sequence[Facts]) -> list[str | None]:
    baseline, differences = ranking.baseline, ranking.differences
    if baseline is None or not differences:
        return []
    tested = [each for each in differences.values() if not math.isnan(each.p)]
    paired = f"The scores were paired by subject with those of the baseline, {run_name(baseline)}"
    if not tested:
        return [f"{paired}, but not tested, as there were fewer than {MIN_SUBJECTS} subjects."]
    constant = sum(math.isnan(each.low) for each in tested)
    test = clauses(
        constant < len(tested) and "the two-sided paired t test",
        constant and "the sign test where all subjects differed by the same amount",
        between=", or ",
    )
    holm = len(tested) > 1 and f"with Holm's correction {cite('holm1979simple')} for {count(len(tested), 'comparison')}"
    return [
        clauses(f"{paired}, and differences were judged at the {share(ALPHA)} level by {test}", holm) + ".",
        "The test took each person's part in the score, and allowed for shared folds as above."
        if ranking.of_people
        else f"We also report {'' if constant == len(tested) else '95% t intervals, the effect size dz and '}"
        "Wilcoxon's signed-rank test, without correction.",
        f"Pairs with fewer than {MIN_SUBJECTS} common subjects were not tested."
        if len(tested) < len(differences)
        else None,
        f"The detectable differences and the numbers of subjects needed hold for {share(POWER)} power, at the observed "
        "spread and each comparison's corrected level."
        if constant < len(tested)
        else None,
        *map(_like_with_like, families_of(ranking)),
        *_pairing(ranking, baseline),
        "The subjects' models shared training data, which the tests ignore, so p values may be too small."
        if any(run.record.shared_training for run in facts)
        else None,
    ]


def _like_with_like(family: Family) -> str | None:
    if not (n_tested := sum(not math.isnan(row.contrast.difference.p) for row in family.rows)):
        return None
    holm = n_tested > 1 and f"with a correction of their own for {count(n_tested, 'comparison')}"
    return clauses(f"In the same way, we tested the differences from {family.reference}", holm) + "."


def _pairing(ranking: Ranking, baseline: RankedRun | External) -> list[str | None]:
    gaps = {run: run.minus(baseline) for run in ranking.compared if run is not baseline}
    partial = every(run_name(run) for run in gaps if gaps[run].isna().any())
    retested = every(run_name(run) for run in gaps if has_other_test_trials(run, baseline))
    return [
        partial and f"For {partial}, only the subjects shared with the baseline, if any, were paired.",
        retested and f"The test trials of {retested} were not those of the baseline.",
    ]
