"""The protocols: which trials train, validate and test each member. Splits hold indices, never signals."""

import hashlib
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from jaxtyping import Bool, Int

from eegjax.data.names import ordered, select
from eegjax.data.settings import SplitSettings
from eegjax.data.trials import Trials, group_numbers
from eegjax.errors import UserError
from eegjax.wording import listing

Indices = Int[np.ndarray, " _index"]


@dataclass(frozen=True, eq=False)
class Split:
    #: The subject who is tested.
    subject: str
    fold: int
    train: Indices
    validation: Indices
    test: Indices
    pretrain: Indices = field(default_factory=lambda: np.arange(0))


def make_splits(trials: Trials, split: SplitSettings) -> list[Split]:
    """The splits of all subjects, ordered by subject and fold."""
    splits = []
    for subject in trials.subjects:
        for fold, (train, validation, test) in enumerate(_PROTOCOLS[split.name](trials, subject, split)):
            if len(present := np.unique(trials.y[train])) < 2:
                raise UserError(
                    f"The training trials for subject {subject} have the one class '{trials.classes[present[0]]}'. "
                    "Decoding needs at least two classes: check the labels and the split, or data.subjects."
                )
            splits.append(Split(subject, fold, train, validation, test))
    return splits


def with_pretraining(trials: Trials, splits: list[Split]) -> list[Split]:
    """Adds to each split the trials that train the other subjects in the same fold, or its own if there are none."""
    folds = {subject: [split for split in splits if split.subject == subject] for subject in trials.subjects}

    def pool(split: Split) -> Indices:
        used = np.zeros(len(trials), bool)
        for theirs in folds.values():
            used[theirs[split.fold % len(theirs)].train] = True
        # Under loso the others train on this subject, and on the trials that validate it.
        used[split.validation] = False
        others = np.flatnonzero(used & (trials.subject != split.subject))
        return others if len(others) else split.train

    return [replace(split, pretrain=pool(split)) for split in splits]


def leak_notes(trials: Trials, splits: list[Split]) -> list[str]:
    """Says where a test trial is not independent of the trials that train or validate its member."""
    hashes = [hashlib.sha256(np.ascontiguousarray(x).data).hexdigest() for x in trials.X]
    content = np.unique(hashes, return_inverse=True)[1]
    clip = group_numbers(trials, "subject", "clip")
    identical, related = Counter[str](), Counter[str]()
    for split in splits:
        seen = np.concatenate([split.train, split.validation, split.pretrain])
        identical[split.subject] += int(np.isin(content[split.test], content[seen]).sum())
        related[split.subject] += int((np.isin(clip[split.test], clip[seen]) & (trials.clip[split.test] != "")).sum())
    notes = []
    if identical := +identical:
        notes.append(
            f"{identical.total()} test trials are identical to training trials (subject {listing(identical)}), "
            "so the scores are too high. Look for copied files or trials."
        )
    if related := +related:
        notes.append(
            f"{related.total()} test windows come from a trial or clip that also gives training windows (subject "
            f"{listing(related)}), so the scores overstate how new recordings decode. split.group=clip keeps a "
            "clip's windows on one side."
        )
    return notes


_Folds = Iterator[tuple[Indices, Indices, Indices]]


def _holdout(trials: Trials, subject: str, split: SplitSettings) -> _Folds:
    own, tested = trials.subject == subject, _tested(trials, subject, split)
    train, test = np.flatnonzero(own & ~tested), np.flatnonzero(tested)
    if not len(train) or not len(test):
        raise UserError(
            f"Subject {subject} has no {'test' if len(train) else 'training'} trials, and split.name=holdout needs "
            f"both. Provide files such as {subject}_train and {subject}_test, or part= with arrays; name some of the "
            "sessions in split.test_sessions; or set split.name=kfold."
        )
    yield *_set_aside(trials, train, subject, split), test


def _kfold(trials: Trials, subject: str, split: SplitSettings) -> _Folds:
    rest, validation = _set_aside(trials, np.flatnonzero(trials.subject == subject), subject, split)
    for train, test in _folds(trials, rest, split.folds, subject, split, "split.folds"):
        yield train, validation, test


def _loso(trials: Trials, subject: str, split: SplitSettings) -> _Folds:
    """Trains on the others' training parts, and tests on the subject's test part if there is one."""
    others = [_untested(trials, other, split) for other in trials.subjects if other != subject]
    if not others or not (train := np.flatnonzero(np.any(others, axis=0))).size:
        raise UserError("split.name=loso needs training trials of at least two subjects. Add some to data.subjects.")
    tested = _tested(trials, subject, split)
    yield (
        *_set_aside(trials, train, subject, split),
        np.flatnonzero(tested if tested.any() else trials.subject == subject),
    )


def _leave_session_out(trials: Trials, subject: str, split: SplitSettings) -> _Folds:
    own = trials.subject == subject
    if len(sessions := ordered(trials.session[own])) < 2:
        raise UserError(
            f"Subject {subject} has one session, and split.name=leave_session_out needs two. "
            "Put {session} in data.pattern, give session= with arrays, or set split.name=kfold."
        )
    for session in sessions:
        tested = trials.session == session
        yield *_set_aside(trials, np.flatnonzero(own & ~tested), subject, split), np.flatnonzero(own & tested)


def _all(trials: Trials, subject: str, split: SplitSettings) -> _Folds:
    yield *_set_aside(trials, np.flatnonzero(trials.subject == subject), subject, split), np.arange(0)


_PROTOCOLS = {"holdout": _holdout, "kfold": _kfold, "loso": _loso, "leave_session_out": _leave_session_out, "all": _all}


def _tested(trials: Trials, subject: str, split: SplitSettings) -> Bool[np.ndarray, " trial"]:
    own = trials.subject == subject
    if split.test_sessions is None:
        return own & (trials.part == "test")
    sessions = select("split.test_sessions", split.test_sessions, trials.session[own], f"subject {subject}")
    return own & np.isin(trials.session, sessions)


def _untested(trials: Trials, subject: str, split: SplitSettings) -> Bool[np.ndarray, " trial"]:
    return (trials.subject == subject) & ~_tested(trials, subject, split)


def _set_aside(trials: Trials, rows: Indices, subject: str, split: SplitSettings) -> tuple[Indices, Indices]:
    """The training and the validation trials among `rows`."""
    if not split.validation:
        return rows, rows[:0]
    if split.group:
        share = min(split.validation, 1 - split.validation)
        larger, smaller = _folds(trials, rows, round(1 / share), subject, split, "split.validation")[0]
        return (larger, smaller) if split.validation <= 0.5 else (smaller, larger)
    from sklearn.model_selection import train_test_split

    count = round(split.validation * len(rows))
    try:
        train, validation = train_test_split(rows, test_size=count, stratify=trials.y[rows], random_state=split.seed)
    except ValueError:
        whose = f" for subject {subject}" if subject else ""
        raise UserError(
            f"split.validation={split.validation:g} takes {count} of the {len(rows)} training trials{whose}, which "
            "cannot put every class on both sides. Change the share, or add trials."
        ) from None
    return np.sort(train), np.sort(validation)


def _folds(
    trials: Trials, rows: Indices, count: int, subject: str, split: SplitSettings, key: str
) -> list[tuple[Indices, Indices]]:
    from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold

    y, groups = trials.y[rows], None
    classes, sizes = np.unique(y, return_counts=True)
    if sizes.min() < count:
        raise UserError(
            f"{key} needs {count} trials of each class, but subject {subject} has {sizes.min()} of "
            f"'{trials.classes[classes[sizes.argmin()]]}'. Change {key}, or add trials."
        )
    if split.group:
        tags = {"session": ["session"], "run": ["session", "part", "run"], "clip": ["clip"]}[split.group]
        groups = np.unique(group_numbers(trials, "subject", *tags)[rows], return_inverse=True)[1]
        if groups.max() + 1 < count:
            raise UserError(
                f"{key} needs {count} groups, but split.group={split.group} finds {groups.max() + 1} for subject "
                f"{subject}. Change {key} or split.group; data.pattern says how file names give runs and sessions."
            )
        # The splitter's own shuffle loses the stratification in scikit-learn 1.6. This is the one of later releases.
        groups = np.argsort(np.random.RandomState(split.seed).permutation(groups.max() + 1))[groups]
        splitter = StratifiedGroupKFold(count)
    else:
        splitter = StratifiedKFold(count, shuffle=True, random_state=split.seed)
    with warnings.catch_warnings(action="ignore"):
        folds = [(rows[train], rows[test]) for train, test in splitter.split(rows, y, groups)]
    if not all(len(test) for _, test in folds):
        raise UserError(f"The {split.group}s of subject {subject} do not fill {count} folds. Change {key}.")
    return folds
