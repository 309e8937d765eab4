"""Which notes go into a manuscript's figures and tables: the warnings that change their meaning, without the remedies.

Notes are stored as plain text, also by earlier releases, so they are told by their wording. A pattern must therefore
keep matching what released versions wrote.
"""

import itertools
import re
from collections.abc import Sequence
from enum import IntEnum


class Claim(IntEnum):
    """How much a figure asserts. A warning concerns those that assert at least as much as it puts in doubt."""

    DESCRIPTION = 0
    INTERVAL = 1
    COMPARISON = 2


_LEAK = "Leak: "
#: How a note begins, and its short form.
_SHORT_FORMS = {
    Claim.DESCRIPTION: {
        r"Simulated data": "Simulated data.",
        r"(\d+ test trials are (?:identical to|(?:near )?copies of) training trials)": _LEAK
        + r"\1; scores are too high.",
        r"(\d+) test windows come from a trial or clip that also": (
            _LEAK + r"\1 test windows share a trial with training windows; scores are too high."
        ),
        r"The classes come in blocks": _LEAK + "the split cuts through one-class blocks; scores may be far too high.",
        r"One recording seems to be filed under several": "One recording seems to count as several subjects.",
        r"(\d+ test trials) trained or validated the run": _LEAK
        + r"\1 shaped the starting weights; scores are too high.",
        r".* does not record its trials": "The starting weights may have seen the test trials.",
        r"For (subject .*), test trials are not independent": _LEAK + r"test and training trials of \1 are related.",
        r"The weights start from the run .*, trained on simulated data": "Pretrained on simulated data.",
        r"The weights start from the run": "Pretrained in another run.",
        r"Reads unlabelled test trials": "Reads unlabelled test trials.",
        r"Left out of every mean: (\d+ of \d+ members diverged)": r"\1 and are left out.",
        r"The classes are imbalanced .* Accuracy rewards": "Classes are imbalanced, which accuracy rewards.",
        r"Amplitudes of the order of (.*? µV) are implausible": r"Amplitudes of about \1 are implausible for EEG.",
        r"Windows of different trials overlap": "Windows of different trials overlap.",
        r"These trials were preprocessed twice": "The trials were preprocessed twice.",
        r"In cross-validation, one member's validation trials": (
            "Settings were chosen across folds; scores may be slightly optimistic."
        ),
        r"Trained on one data set and tested on another": "Trained on one data set and tested on another.",
        r"split\.\w+ is (\d+), but subject": r"Some subjects have fewer than \1 trials of a class.",
        r"(Not above chance: subject .*?)\. What": r"\1.",
        r"The run's scores adapt to each test session": "Without the run's adaptation to each test session.",
        r"Left out of scalp maps for want of a position": "Scalp maps leave out electrodes without a position.",
    },
    Claim.INTERVAL: {
        r".* the subjects' models share training data": (
            "Subjects' models share training data; intervals may be too narrow and p values too small."
        ),
    },
    Claim.COMPARISON: {
        r"not measured here, so their splits": "not measured here; splits and preprocessing are unchecked.",
        r".* does not name its metric\. Its scores were taken for (.*)": r"External scores are assumed to be \1",
        r".* holds scores on simulated data": "External scores are of simulated data.",
        r".* holds scores that read test trials": "External scores read unlabelled test trials.",
        r".* cannot be fine-tuned, so it is fitted": "Models without fine-tuning train on calibration trials too.",
        r"So few trials give (under \d+) training steps": r"\1 training steps, which alone may lower scores.",
        r"The validation trials come on top of": "Validation trials come on top of the training trials.",
        r"(with the attention module \w+\.)": r"\1",
        r"not tested on the same trials": "not tested on the same trials as the baseline.",
        r"not paired with the baseline": "no subject in common with the baseline.",
        r"(paired with the baseline on \d+ shared subjects?)": r"\1 only.",
        r"Not compared, for lack of scores: (.*)": r"Without scores: \1",
    },
}
#: A sweep names the runs that a note concerns before it.
_PATTERNS = [
    (re.compile(rf"(?:^|(?<=: ))(?:In test_data: )?{start}", re.DOTALL), short, claim)
    for claim, forms in _SHORT_FORMS.items()
    for start, short in forms.items()
]
#: A note that has no short form stays whole if it sounds like a warning, which is better than to lose one.
_ALARMING = re.compile(r"\b(leak(s|ed|age)?\b(?![-_.]\w)|scores?\b.* too high|overstate|optimistic)", re.IGNORECASE)
_LONGEST_NAMING = 100


def caveats(notes: Sequence[str], claim: Claim = Claim.COMPARISON, runs: Sequence[str] = ()) -> list[str]:
    """With `runs`, those that name only other runs are left out."""
    concerned: dict[str, list[str]] = {}
    for note in itertools.chain.from_iterable(map(_unquoted, notes)):
        whose, short, least = _shortened(note)
        if short and claim >= least and (not whose or not runs or any(run in whose for run in runs)):
            concerned.setdefault(short, []).append(whose)
    return [_naming(names, short) for short, names in concerned.items()]


def _unquoted(note: str) -> list[str]:
    """External scores from one of eegjax's own tables quote all its notes in one."""
    source, quotes, quoted = note.partition(" notes: ")
    return [f"{source}: {sentence}" for sentence in re.split(r"(?<=\.) ", quoted)] if quotes else [note]


def _shortened(note: str) -> tuple[str, str, Claim]:
    """The runs that it names, its short form or nothing, and the least claim that it concerns."""
    for pattern, short, claim in _PATTERNS:
        if found := pattern.search(note):
            return note[: found.start()].removesuffix(": "), found.expand(short), claim
    return "", note if _ALARMING.search(note) else "", Claim.DESCRIPTION


def _naming(names: Sequence[str], short: str) -> str:
    if not all(names):
        return short
    whose = ", ".join(dict.fromkeys(names))
    return f"{whose if len(whose) <= _LONGEST_NAMING else 'Some runs'}: {short}"
