"""Writes the sentences on which trials trained, validated and tested each model."""

from eegjax.notes import Kind
from eegjax.report.methods.facts import Facts, Paragraph
from eegjax.report.methods.phrases import clauses, every, named_sessions, numbered, share, span
from eegjax.wording import count

_PROTOCOLS = {
    "holdout": "one model per subject, tested on {part} and trained on the subject's other trials",
    "kfold": "{folds}-fold cross-validation within each subject, with {drawn} folds",
    "leave_session_out": "leave-one-session-out cross-validation within each subject",
    "loso": "leave-one-subject-out cross-validation{parts}",
    "subject_kfold": "{folds}-fold cross-validation over {groups} groups of subjects, with one model per group{parts}",
    "subject_holdout": "one model, trained on {trained} and tested on {tested}{parts}",
    "cross_dataset": "one model, trained on the first data set and tested on each subject of the second",
    "all": "one model per subject, without any test trials",
    "all_subjects": "one model for all subjects, without any test trials",
}
_GROUPS = {"run": "a run", "session": "a session", "subject": "a subject's trials", "clip": "the windows of a trial"}


def _protocol(run: Facts) -> str:
    sessions, trained = run["split.test_sessions"], run["split.train_subjects"]
    part = named_sessions(sessions) if sessions else "the trials that the data set reserves for testing"
    if sessions:
        parts = f"; only {part} of a tested subject served for testing, and only the other sessions for training"
    else:
        parts = "; where a subject had trials reserved for testing, only those were scored, and none was trained on"
    return _PROTOCOLS[run["split.name"]].format(
        part=part,
        parts=parts,
        folds=_n_folds(run),
        drawn=("stratified" if run.units else "shuffled, stratified") if run["split.shuffle"] else "consecutive",
        groups=("random" if run["split.shuffle"] else "consecutive")
        + ", stratified" * bool(run.noted(Kind.STUDY_OF_PEOPLE)),
        trained=numbered("subject", trained) if trained else "all subjects without another role",
        tested=numbered("subject", run["split.test_subjects"] or ()),
    )


def _validation(run: Facts) -> str | None:
    if subjects := run["split.validation_subjects"]:
        return numbered("subject", subjects)
    if not (fraction := run["split.validation"]):
        return None
    pool = "each subject's trials, taken before the folds" if run["split.name"] == "kfold" else "the training trials"
    if run["split.shuffle"] and not _kept_whole(run):
        return f"a random, stratified {share(fraction)} of {pool}"
    return f"about {share(fraction)} of {pool}, {'at random' if run['split.shuffle'] else 'in the order of recording'}"


def _kept_whole(run: Facts) -> str:
    return every([_GROUPS.get(run["split.group"]), *run.units])


def _n_folds(run: Facts) -> str:
    if run["split.name"] != "kfold":
        return str(run["split.folds"])
    return span(run.record.table.groupby("subject")["fold"].nunique())


def _divides_trials(run: Facts) -> bool:
    return bool(run["split.name"] == "kfold" or run["split.validation"])


def _amount(run: Facts) -> str | None:
    if not (most := run["split.train_trials"]):
        return None
    if not run["split.shuffle"]:
        return f"the first {count(most, 'trial')} per class at most"
    return f"at most {count(most, 'trial')} per class, drawn at random"


def _seed(run: Facts) -> str | None:
    drawn = _divides_trials(run) or run["split.name"] == "subject_kfold" or run["split.train_trials"]
    return str(run["split.seed"]) if drawn and run["split.shuffle"] else None


def _calibration(run: Facts) -> str | None:
    if not (trials := run["split.calibration"]):
        return None
    use = "joined the training trials" if run.noted(Kind.NO_FINE_TUNING) else "fine-tuned the model"
    has_fewer = any(note["key"] == "split.calibration" for note in run.noted(Kind.FEWER_TRIALS))
    short = ", or as many as there were," if has_fewer else ""
    return f"{count(trials, 'trial')} per class{short} {use} and were never scored"


def _reserved(run: Facts) -> str:
    reserved = (note["n"] for note in run.noted(Kind.RESERVED_TRIALS))
    return every(f"a subject's first {count(n, 'trial')} per class" for n in reserved if n > run["split.calibration"])


def _sizes(run: Facts) -> str:
    table, unit = run.record.table, "windows" if run.sets[0].stride else "trials"
    sizes = every(
        f"{span(table[column])} {part}"
        for column, part in (("n_train", "training"), ("n_validation", "validation"))
        if table[column].any()
    )
    folds = " and fold" if table["fold"].nunique() > 1 else ""
    tested = run.record.tested and f"{span(table['n_test'])} test {unit} per subject{folds}"
    return clauses(f"{sizes} {unit} per model", tested, between=", and ")


PROTOCOL: Paragraph = {
    "The protocol was {}.": _protocol,
    "For validation we held out {}.": _validation,
    "Dividing the trials never cut through {}.": lambda run: _divides_trials(run) and _kept_whole(run),
    "Training was limited to {}.": _amount,
    "The random seed of the split was {}.": _seed,
    "Each tested subject's first {}.": _calibration,
    "We left {} unscored, so that all runs had the same test trials.": _reserved,
    "This gave {}.": _sizes,
    "So that all people weighed the same, {}.": lambda run: (
        run.noted(Kind.STUDY_OF_PEOPLE)
        and "each gave equally many evenly spaced windows to the training, namely the upper quartile of what they had; "
        "those of shorter recordings were repeated"
    ),
}
