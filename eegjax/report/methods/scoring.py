"""Writes the sentences on how a run was scored, on what limits the meaning of its scores, and on the software."""

from eegjax.data.settings import ARRAYS, SOURCES
from eegjax.notes import Kind, of_kind
from eegjax.report.methods.bibliography import cite
from eegjax.report.methods.citations import RIEMANNIAN, SOFTWARE_CITATIONS
from eegjax.report.methods.facts import Facts, Paragraph
from eegjax.report.methods.phrases import clauses, every, numbered, share
from eegjax.report.topics.controls import control_notes
from eegjax.results.chance import shared_variance
from eegjax.results.controls import CONTROLS
from eegjax.results.metrics import ALPHA
from eegjax.training.settings import PRIOR_TRIALS
from eegjax.wording import count

#: What each metric is called, and where its threshold comes from.
_METRICS = {
    "accuracy": ("the accuracy", "a binomial test against the share of the commonest class"),
    "balanced_accuracy": ("the balanced accuracy", "a binomial test with the variance of the luckiest way of guessing"),
    "roc_auc": ("the area under the ROC curve", "the normal approximation of the Mann–Whitney test"),
    "kappa": ("Cohen's kappa", "the normal approximation of kappa under independence"),
}
_SHARED_FOLDS = "with the variance raised since the folds share their trials"
#: This says for each kind of leak why the scores may be too high.
_LEAKS = {
    Kind.COPIED_TRIALS: "some test trials were copies of training trials",
    Kind.SHARED_CLIPS: "some test and training windows were cut from the same trial",
    Kind.CUT_BLOCKS: "the split cut through blocks of one class, or runs of uneven classes",
    Kind.START_SAW_TEST_TRIALS: "the starting weights had seen some of the test trials",
    Kind.UNRECORDED_TRIALS: "the starting weights may have seen the test trials",
}


def _metric(run: Facts) -> str | None:
    if not run.record.tested:
        return None
    name = _METRICS[run.record.metric][0]
    if run.record.metric == "roc_auc" and len(run.record.classes) > 2:
        name += " (the mean of each class against the rest)"
    return f"{name} {'over people' if run.record.people else 'on the test trials'}"


def _averaging(run: Facts) -> str | None:
    levels = [f"{level}s" for level in ("fold", "seed", "subject") if run.record.table[level].nunique() > 1]
    return ", then ".join(levels) if run.record.tested and not run.record.people else None


def _decision(run: Facts) -> object:
    seeds = " and the seeds" if run.record.table["seed"].nunique() > 1 else ""
    return run.record.people and f"the class with the highest mean probability over all their windows{seeds}"


def _tests_of_people(run: Facts) -> str | None:
    if not (people := run.record.people):
        return None
    factors = (shared_variance(metric, True) for metric in ("roc_auc", "accuracy"))
    shared = (
        "; since the folds share their people, variances were multiplied by {:g} for the area and {:.2f} for shares"
    )
    return (
        "95% score intervals (Wilson's for shares, and Newcombe's for the area under the ROC curve), and tested that "
        f"area against chance by {_METRICS['roc_auc'][1]}, one-sided"
        + (shared.format(*factors) if people.cross_validated else "")
    )


def _threshold(run: Facts) -> str | None:
    if run.record.table["chance_threshold"].isna().all():
        return None
    whole = run.units or (["windows of one trial"] if run.sets[-1].stride else [])
    unit = whole and f"counting {every(whole)} as single units"
    shared = run.record.table["fold"].nunique() > 1 and run.manifest.pooled_fold_variance
    return clauses(f"{_METRICS[run.record.metric][1]}, one-sided at {share(ALPHA)}", unit, shared and _SHARED_FOLDS)


def _permutations(run: Facts) -> str | None:
    within = (
        "within each subject's runs, or between whole runs where these held one class, and "
        f"{every(run.units) or 'the windows of one trial'} kept one label"
    )
    return run["permutations"] and (
        f"{cite('ojala2010permutation')} compared the first seed's score with those of "
        f"{count(run['permutations'], 'training')} on shuffled labels (random seed {run['split.seed']}); labels were "
        f"exchanged {'between whole people' if run.record.people else within}"
    )


def _failures(run: Facts) -> str | None:
    failed = sum(member.failed for member in run.record.members)
    return f"{failed} of {len(run.record.members)}" if failed else None


def _leaks(run: Facts) -> str:
    causes = every(cause for kind, cause in _LEAKS.items() if run.noted(kind))
    subjects = run.manifest.leaky_subjects
    dependent = (
        subjects and f"the test trials of {numbered('subject', subjects)} were not independent of the training trials"
    )
    return clauses(dependent, causes, between=": ")


def _test_trials_read(run: Facts) -> str:
    aligned = run["preprocess.align"] == "train_and_test"
    return every(
        [aligned and "the alignment", run.manifest.uses("train.adapt_batch_norm") and "the batch-norm statistics"]
    )


def _online(run: Facts) -> str | None:
    if not run["train.adapt_online"] or not _test_trials_read(run):
        return None
    return (
        "each trial was classified with the running mean over its session's trials up to and including it, in which "
        f"the training statistics counted as {PRIOR_TRIALS:g} trials"
    )


def _software(run: Facts) -> str:
    unused = {"pyriemann"} | ({"moabb"} if all(data.name in (*SOURCES, ARRAYS) for data in run.sets) else set())
    packages = every(_package(run, name) for name in SOFTWARE_CITATIONS if name not in unused)
    return f"{clauses('eegjax', _version(run, 'eegjax'), between=' ')}, which builds on {packages}"


def _package(run: Facts, name: str) -> str:
    title, key = SOFTWARE_CITATIONS[name]
    return clauses(title, _version(run, name), cite(key), between=" ")


def _version(run: Facts, name: str) -> str | None:
    return run.manifest.versions.get(name)


SCORING: Paragraph = {
    "Each person was given {}.": _decision,
    "The score was {}.": _metric,
    "We give {}.": _tests_of_people,
    "To find confounds, a logistic regression predicted the class on the same folds from each of these alone: {}.": (
        lambda run: every(run.manifest.confounds)
    ),
    "It was averaged over {}.": _averaging,
    "Each subject's significance threshold came from {}.": _threshold,
    "A permutation test {}.": _permutations,
    "As controls, a ridge regression was trained and tested on the same splits, with only {}.": lambda run: every(
        dict.fromkeys(
            CONTROLS[row["control"]][0] for row in run.record.summary.get("controls", ()) if row["score"] is not None
        )
    ),
    "Trainings that diverged were left out of every mean: {}.": _failures,
}
CAVEATS: Paragraph = {
    "The scores say nothing about real recordings, since {}.": lambda run: (
        run.record.simulated and ("the data were simulated" if len(run.sets) == 1 else "simulated data were used")
    ),
    "The scores may be too high, since {}.": _leaks,
    "The scores may not come from the task's brain signal, since {} predicted the class too.": lambda run: every(
        note.facts["source"] for note in of_kind(control_notes(run.record), Kind.SUSPECT_SOURCE)
    ),
    "Test trials were read, without their labels, to fit {}.": _test_trials_read,
    "This was done online: {}.": _online,
    "The subjects may not be independent, since {}.": lambda run: (
        run.noted(Kind.TWIN_SUBJECTS) and "some share copies of the same trials"
    ),
}
SOFTWARE: Paragraph = {
    "The analysis used {}.": _software,
    "The model was fitted with {}.": lambda run: run["model.name"] in RIEMANNIAN and _package(run, "pyriemann"),
    "The estimator was fitted with scikit-learn {}.": lambda run: (
        run.manifest.estimator and _version(run, "scikit-learn")
    ),
}
