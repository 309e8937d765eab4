"""What a reader must know beside the answer of a sweep."""

from collections import defaultdict
from collections.abc import Sequence

from eegjax.report.topics.run import run_notes
from eegjax.results.external import External
from eegjax.results.metrics import ALPHA, METRICS
from eegjax.results.ranking import ATTENTION, MODEL, Choice, RankedRun, Ranking
from eegjax.results.record import Record, validates_on_tested
from eegjax.results.statistics import MIN_SUBJECTS, smallest_exact_p
from eegjax.splits.settings import ACROSS_SUBJECTS
from eegjax.wording import count, number, series


def sweep_notes(ranking: Ranking) -> list[str]:
    notes = _merge_notes(ranking.scored) + _choice_notes(ranking.choices, ranking.choose, ranking.validation_metric)
    notes += _external_notes(ranking.external) + _inherited_module_notes(ranking.scored)
    if missing := series(f"{run.name} ({run.status})" for run in ranking.absent):
        notes.append(f"Not compared, for lack of scores: {missing}.")
    if ranking.baseline:
        if ranking.baseline.name != ranking.asked:
            notes.append(f"The baseline is {ranking.baseline.name}, the candidate chosen in place of {ranking.asked}.")
        notes += _pairing_notes(ranking, ranking.baseline)
    elif ranking.ranked:
        cause = f"The baseline {ranking.asked} has no test score" if ranking.asked else "The sweep names no baseline"
        notes.append(f"{cause}, so nothing is tested. Name a finished run as the baseline.")
    return notes


def _inherited_module_notes(runs: Sequence[RankedRun]) -> list[str]:
    """Where models are compared by name, their names do not show a module that the config gave them."""
    modules = {run.name: run.record.manifest["config"].get("model", {}).get("attention") for run in runs}
    unnamed = (run for run in runs if MODEL in run.settings and ATTENTION not in run.settings)
    if not (names := [run.name for run in unnamed if modules[run.name] not in (None, "none")]):
        return []
    return [f"{series(names)}: with the attention module {modules[names[0]]}. model.attention=none leaves it out."]


def _external_notes(external: Sequence[External]) -> list[str]:
    if not external:
        return []
    notes = [
        f"{series(each.name for each in external)}: not measured here, so their splits, trials and preprocessing "
        "cannot be checked. A difference may come from the protocol rather than the model."
    ]
    notes += dict.fromkeys(note for each in external for note in each.notes)
    strangers = defaultdict(list)
    for each in (each for each in external if each.unmatched):
        strangers[series(each.unmatched)].append(each.name)
    return notes + [
        f"{series(names)}: left out, as no run has such a subject: {who}." for who, names in strangers.items()
    ]


def _pairing_notes(ranking: Ranking, baseline: RankedRun | External) -> list[str]:
    caveats = defaultdict(list)
    for run in (run for run in ranking.compared if run is not baseline):
        gaps = run.minus(baseline)
        shared, unshared = gaps.dropna().index, gaps.index[gaps.isna()]
        if shared.empty:
            caveats["not paired with the baseline, as they have no subject in common."].append(run.name)
        elif len(unshared):
            caveats[
                f"paired with the baseline on {count(len(shared), 'shared subject')}, without {series(unshared)}. "
                "Their mean scores cover different subjects."
            ].append(run.name)
        if has_other_test_trials(run, baseline):
            caveats["not tested on the same trials as the baseline, though paired by subject."].append(run.name)
    notes = [f"{series(names)}: {caveat}" for caveat, names in caveats.items()]
    if ranking.differences and (cause := shared_training([run.record for run in ranking.ranked])):
        notes.append(
            f"With {cause}, the subjects' models share training data. The tests take subjects as independent, so "
            "intervals may be too narrow and p values too small."
        )
    sizes = [each.n_subjects for each in ranking.differences.values() if each.n_subjects >= MIN_SUBJECTS]
    if sizes and smallest_exact_p(min(sizes)) > ALPHA:
        notes.append(
            f"{min(sizes)} subjects are too few for Wilcoxon's test, whose p cannot fall below "
            f"{number(smallest_exact_p(min(sizes)))}. A verdict rests on the t test's assumption of normal differences."
        )
    return notes


def has_other_test_trials(run: RankedRun | External, baseline: RankedRun | External) -> bool:
    """For a subject that both have. Those of external scores are not known."""
    if isinstance(run, External) or isinstance(baseline, External):
        return False
    shared = run.minus(baseline).dropna().index
    return any(run.test_labels[subject] != baseline.test_labels[subject] for subject in shared)


def shared_training(records: Sequence[Record]) -> str:
    """The settings under which one subject's trials train the models of others."""
    configs = [record.manifest["config"] for record in records if record.table["subject"].nunique() > 1]
    splits = {config.get("split", {}).get("name") for config in configs}
    causes = [f"split.name={name}" for name in ACROSS_SUBJECTS if name in splits]
    if any(config.get("train", {}).get("pretrain") for config in configs):
        causes.append("train.pretrain")
    return series(causes)


def _choice_notes(choices: Sequence[Choice], keys: Sequence[str], metric: str) -> list[str]:
    notes = []
    for choice in choices:
        names = series((run.name for run in choice.validation), 3)
        if choice.chosen is None:
            notes.append(
                f"No choice among {names}: they share no validation scores, so their test scores are withheld. "
                "Train them with a validation split."
            )
        elif len({frozenset(run.validation_scores(metric).index) for run in choice.validation}) > 1:
            notes.append(f"The choice among {names} rests only on the subjects that all of them scored.")
    if chosen := [choice.chosen for choice in choices if choice.chosen]:
        notes.append(
            f"{series(keys)}: chosen by validation {METRICS[metric]} alone. Only the choice shows a test score."
        )
    if any(validates_on_tested(run.record.members) for run in chosen):
        notes.append(
            "In cross-validation, one member's validation trials are another's test trials. One choice is made for "
            "all members, so its test score may be slightly optimistic."
        )
    return notes


def _merge_notes(runs: Sequence[RankedRun]) -> list[str]:
    """Each note once, with the runs that it concerns unless it concerns all."""
    concerned = defaultdict(list)
    for run in runs:
        for note in dict.fromkeys(run_notes(run.record)):
            concerned[note].append(run.name)
    return [
        note if len(names) == len(runs) else f"{series(names, len(names))}: {note}" for note, names in concerned.items()
    ]
