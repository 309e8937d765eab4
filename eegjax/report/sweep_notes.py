"""Gathers the notes of a sweep: those of its runs, and those on how the runs were chosen and paired."""

from collections import defaultdict
from collections.abc import Sequence

from eegjax.notes import Kind, Note
from eegjax.report.run_notes import run_notes
from eegjax.results.external import External
from eegjax.results.metrics import ALPHA, METRICS
from eegjax.results.ranking import ATTENTION, MODEL, Choice, RankedRun, Ranking
from eegjax.results.record import validates_on_tested
from eegjax.results.statistics import MIN_SUBJECTS, smallest_exact_p
from eegjax.wording import count, number, series


def sweep_notes(ranking: Ranking) -> list[Note]:
    notes = _merge_notes(ranking.scored) + _choice_notes(ranking.choices, ranking.choose, ranking.validation_metric)
    notes += _external_notes(ranking.external) + _inherited_module_notes(ranking.scored)
    if missing := series(f"{run.name} ({run.status})" for run in ranking.absent):
        notes.append(Note(Kind.RUNS_WITHOUT_SCORES, f"Not compared, for lack of scores: {missing}.", absent=missing))
    if ranking.baseline:
        if ranking.baseline.name != ranking.asked:
            notes.append(
                Note(
                    Kind.OTHER_BASELINE,
                    f"The baseline is {ranking.baseline.name}, the candidate chosen in place of {ranking.asked}.",
                    baseline=ranking.baseline.name,
                )
            )
        notes += _pairing_notes(ranking, ranking.baseline)
    elif ranking.ranked:
        cause = f"The baseline {ranking.asked} has no test score" if ranking.asked else "The sweep names no baseline"
        notes.append(Note(Kind.NO_BASELINE, f"{cause}, so nothing is tested. Name a finished run as the baseline."))
    return notes


def _inherited_module_notes(runs: Sequence[RankedRun]) -> list[Note]:
    """Notes an attention module that the config gave to all models, since the runs' names do not show it."""
    modules = {run.name: run.record.manifest.setting("model.attention") for run in runs}
    unnamed = (run for run in runs if MODEL in run.settings and ATTENTION not in run.settings)
    if not (names := [run.name for run in unnamed if modules[run.name] not in (None, "none")]):
        return []
    module = modules[names[0]]
    note = Note(
        Kind.INHERITED_MODULE, f"with the attention module {module}. model.attention=none leaves it out.", module=module
    )
    return [note.about_runs(names)]


def _external_notes(external: Sequence[External]) -> list[Note]:
    if not external:
        return []
    sentence = (
        "not measured here, so their splits, trials and preprocessing cannot be checked. A difference may come from "
        "the protocol rather than the model."
    )
    notes = [Note(Kind.EXTERNAL, sentence).about_runs([each.name for each in external])]
    notes += dict.fromkeys(note for each in external for note in each.notes)
    unmatched = defaultdict(list)
    for each in external:
        if each.unmatched:
            sentence = f"left out, as no run has such a subject: {series(each.unmatched)}."
            unmatched[Note(Kind.EXTERNAL_SUBJECTS, sentence, subjects=each.unmatched)].append(each.name)
    return notes + [note.about_runs(names) for note, names in unmatched.items()]


def _pairing_notes(ranking: Ranking, baseline: RankedRun | External) -> list[Note]:
    concerned = defaultdict(list)
    for run in (run for run in ranking.compared if run is not baseline):
        gaps = run.minus(baseline)
        shared, unshared = gaps.dropna().index, gaps.index[gaps.isna()]
        if shared.empty:
            sentence = "not paired with the baseline, as they have no subject in common."
            concerned[Note(Kind.UNPAIRED, sentence)].append(run.name)
        elif len(unshared):
            sentence = (
                f"paired with the baseline on {count(len(shared), 'shared subject')}, without {series(unshared)}. "
                "Their mean scores cover different subjects."
            )
            concerned[Note(Kind.PARTLY_PAIRED, sentence, n=len(shared), without=list(unshared))].append(run.name)
        if has_other_test_trials(run, baseline):
            sentence = "not tested on the same trials as the baseline, though paired by subject."
            concerned[Note(Kind.OTHER_TEST_TRIALS, sentence)].append(run.name)
    notes = [note.about_runs(names) for note, names in concerned.items()]
    sizes = [each.n_subjects for each in ranking.differences.values() if each.n_subjects >= MIN_SUBJECTS]
    if sizes and not ranking.of_people and smallest_exact_p(min(sizes)) > ALPHA:
        notes.append(
            Note(
                Kind.FEW_SUBJECTS,
                f"{min(sizes)} subjects are too few for Wilcoxon's test, whose p cannot fall below "
                f"{number(smallest_exact_p(min(sizes)))}. A verdict rests on the t test's assumption of normal "
                "differences.",
                n=min(sizes),
            )
        )
    return notes


def has_other_test_trials(run: RankedRun | External, baseline: RankedRun | External) -> bool:
    """Tells whether the two tested a shared subject on different trials. The trials of external scores are unknown."""
    if isinstance(run, External) or isinstance(baseline, External):
        return False
    shared = run.minus(baseline).dropna().index
    return any(run.test_labels[subject] != baseline.test_labels[subject] for subject in shared)


def _choice_notes(choices: Sequence[Choice], keys: Sequence[str], metric: str) -> list[Note]:
    notes = []
    for choice in choices:
        names = series((run.name for run in choice.validation), 3)
        if choice.chosen is None:
            notes.append(
                Note(
                    Kind.INCOMPLETE_CHOICE,
                    f"No choice among {names}: they share no validation scores, so their test scores are withheld. "
                    "Train them with a validation split.",
                    chosen=False,
                )
            )
        elif len({frozenset(run.validation_scores(metric).index) for run in choice.validation}) > 1:
            notes.append(
                Note(
                    Kind.INCOMPLETE_CHOICE,
                    f"The choice among {names} rests only on the subjects that all of them scored.",
                    chosen=True,
                )
            )
    if chosen := [choice.chosen for choice in choices if choice.chosen]:
        notes.append(
            Note(
                Kind.CHOSEN_ON_VALIDATION,
                f"{series(keys)}: chosen by validation {METRICS[metric]} alone. Only the choice shows a test score.",
                keys=list(keys),
                metric=metric,
            )
        )
    if any(validates_on_tested(run.record.members) for run in chosen):
        notes.append(
            Note(
                Kind.CHOSEN_ACROSS_FOLDS,
                "In cross-validation, one member's validation trials are another's test trials. One choice is made for "
                "all members, so its test score may be slightly optimistic.",
            )
        )
    return notes


def _merge_notes(runs: Sequence[RankedRun]) -> list[Note]:
    """Lists each of the runs' notes once. A note that does not concern all runs names those that it does."""
    concerned = defaultdict(list)
    for run in runs:
        for note in dict.fromkeys(run_notes(run.record)):
            concerned[note].append(run.name)
    return [note if len(names) == len(runs) else note.about_runs(names) for note, names in concerned.items()]
