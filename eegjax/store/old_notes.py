"""Recognises the notes of format versions 1 and 2, which were stored as sentences without a kind.

The patterns match what those releases wrote, so they do not change with the wording of today's notes.
"""

import re
from collections.abc import Callable
from typing import Any

from eegjax.notes import Kind, Note

#: Each pattern finds the start of a note, and its named groups are the note's facts. The first that fits counts.
_PATTERNS = {
    r"Simulated data": Kind.SIMULATED,
    r"The unit .* is no voltage, and was taken as (?P<unit>\w+)": Kind.GUESSED_UNIT,
    r"Amplitudes of the order of (?P<microvolts>\S+) µV": Kind.IMPLAUSIBLE_AMPLITUDE,
    r"Left out the channels|No signal is in the columns": Kind.LEFT_OUT_CHANNELS,
    r"Interpolated the channels": Kind.INTERPOLATED_CHANNELS,
    r"Kept the trials that the competition flags": Kind.KEPT_ARTEFACTS,
    r"Resampled from": Kind.RESAMPLED,
    r"Windows of different trials overlap": Kind.OVERLAPPING_WINDOWS,
    r"Dropped (?P<n>\d+) trials that (?P<reason>[^:]+?)(?::|\.$)": Kind.DROPPED_TRIALS,
    r".*each window was preprocessed on its own": Kind.PREPROCESSED_BY_WINDOW,
    r"These trials were preprocessed twice": Kind.PREPROCESSED_TWICE,
    r"Trained on one data set and tested on another": Kind.OTHER_DATA_SET,
    r"(?P<n>\d+) test trials are (?:identical to|(?:near )?copies of) training": Kind.COPIED_TRIALS,
    r"(?P<n>\d+) test windows come from a trial or clip": Kind.SHARED_CLIPS,
    r"The classes come in blocks": Kind.CUT_BLOCKS,
    r"One recording seems to be filed under several": Kind.TWIN_SUBJECTS,
    r"(?P<n>\d+) test trials trained or validated the run": Kind.START_SAW_TEST_TRIALS,
    r"In cross-validation, one member's validation trials": Kind.CHOSEN_ACROSS_FOLDS,
    r"(?P<key>split\.\w+) is (?P<asked>\d+), but subject": Kind.FEWER_TRIALS,
    r"So few trials give under (?P<n>\d+) training steps": Kind.FEW_STEPS,
    r"Left out (?P<n>\d+) trials? that another window": Kind.UNSHARED_TRIALS,
    r".*first (?P<n>\d+) trials per class are for calibration": Kind.RESERVED_TRIALS,
    r"The validation trials come on top of": Kind.VALIDATION_ON_TOP,
    r"The classes are imbalanced .* Accuracy rewards": Kind.IMBALANCED_TEST,
    r"Without effect here: (?P<keys>.*)": Kind.IDLE_KEYS,
    r"Candidates left out": Kind.LEFT_OUT_CANDIDATES,
    r".* cannot be fine-tuned, so it is fitted": Kind.NO_FINE_TUNING,
    r"The weights start from the run .*, trained on simulated data\.(?: These layers start anew: (?P<layers>.*)\.)?": (
        Kind.PRETRAINED_ON_SIMULATION
    ),
    r"The weights start from the run .*?(?: These layers start anew: (?P<layers>.*)\.)?$": Kind.PRETRAINED,
    r".* does not record its trials": Kind.UNRECORDED_TRIALS,
    r"Reads unlabelled test trials": Kind.READS_TEST_TRIALS,
    r"Left out of every mean: (?P<n>\d+) of (?P<n_members>\d+)": Kind.DIVERGED,
    r"(?P<source>.*) holds (?P<caveats>scores (?:on simulated data|that read test trials)\.)": Kind.EXTERNAL_CAVEATS,
    r"MOABB's score is ROC-AUC": Kind.EXTERNAL_MOABB_METRIC,
}


def _idle_keys(clauses: str) -> list[str]:
    """Finds the keys in clauses such as "a.b and a.c need a.d; a.e needs a model"."""
    return [key for clause in clauses.split("; ") for key in re.findall(r"\w+\.\w+", clause.partition(" need")[0])]


_TYPES: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(("n", "n_members", "asked"), int),
    "microvolts": float,
    "keys": _idle_keys,
}


def recognised(sentence: str) -> Note:
    """Gives a stored sentence its kind and facts. One that no report depends on has the kind `OTHER`."""
    text = sentence.removeprefix("In test_data: ")
    for pattern, kind in _PATTERNS.items():
        if found := re.match(pattern, text, re.DOTALL):
            facts = {name: _TYPES.get(name, str)(value) for name, value in found.groupdict().items() if value}
            return Note(kind, sentence, **facts, **({"in_test_data": True} if text != sentence else {}))
    return Note(Kind.OTHER, sentence)


def quoted_notes(cell: str) -> list[Note]:
    """Recognises the notes in the `notes` column of a report's table, where they are joined into one text."""
    sentences = re.split(r"(?<=\.) ", cell)
    # A sweep names the runs that a note concerns before it, and some notes have two sentences.
    texts = (" ".join(sentences[index : index + 2]) for index in range(len(sentences)))
    return [recognised(each) for text in texts for each in (text, text.partition(": ")[2])]
