"""A note is something that a reader must know about trials or scores.

A note never stands in for the right result. Where a number would be wrong, eegjax does the right thing or refuses.
"""

from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum, StrEnum, auto
from typing import Any, NamedTuple, Self

from eegjax.wording import series


class Severity(StrEnum):
    """The severity of a note decides where it is shown."""

    #: It goes wherever a score goes, also into figures and tables.
    CHANGES_MEANING = auto()
    #: It is shown on the console and at the top of the report.
    NEEDS_A_LOOK = auto()
    #: It is listed among the report's details.
    FOR_THE_RECORD = auto()


class Kind(StrEnum):
    """Code and tests choose notes by these kinds. Run folders store their names, so a name must not change."""

    OTHER = auto()

    # Reading files
    SKIPPED_FILES = auto()
    GUESSED_PATTERN = auto()
    GUESSED_ENCODING = auto()
    GUESSED_AXES = auto()
    GUESSED_UNIT = auto()
    GUESSED_CHANNELS = auto()
    UNUSED_KEYS = auto()
    EMPTY_FILE = auto()
    NOT_FINITE = auto()
    RATE_FROM_COLUMN = auto()
    CONFLICTING_RATE = auto()
    REPEATED_SAMPLES = auto()
    LOST_SAMPLES = auto()
    TIME_ZERO = auto()
    EVENT_CLOCK = auto()
    CHOSEN_LABELS = auto()
    MERGED_LABELS = auto()
    UNKNOWN_LABELS = auto()
    SKIPPED_EVENTS = auto()
    KEPT_ARTEFACTS = auto()
    APPLIED_PROJECTORS = auto()
    UNMATCHED_PEOPLE = auto()

    # Making trials
    LEFT_OUT_CHANNELS = auto()
    FLAT_CHANNELS = auto()
    LOUD_CHANNELS = auto()
    INTERPOLATED_CHANNELS = auto()
    DROPPED_CHANNELS = auto()
    UNSHARED_CHANNELS = auto()
    GIVEN_ICA = auto()
    MOSTLY_REJECTED = auto()
    IMPLAUSIBLE_AMPLITUDE = auto()
    RESAMPLED = auto()
    OVERLAPPING_WINDOWS = auto()
    CONSECUTIVE_WINDOWS = auto()
    NO_END_EVENTS = auto()
    DROPPED_TRIALS = auto()
    INCOMPLETE_SUBJECTS = auto()
    PREPROCESSED_BY_WINDOW = auto()
    PREPROCESSED_TWICE = auto()
    OTHER_DATA_SET = auto()
    DATA_SETS_DIFFER = auto()
    SIMULATED = auto()

    # Leaks that the user has allowed
    COPIED_TRIALS = auto()
    SHARED_CLIPS = auto()
    CUT_BLOCKS = auto()
    TWIN_SUBJECTS = auto()
    START_SAW_TEST_TRIALS = auto()
    CHOSEN_ACROSS_FOLDS = auto()

    # Planning a run
    DEPENDENT_TRIALS = auto()
    FEWER_FOLDS = auto()
    FEWER_TRIALS = auto()
    FEW_STEPS = auto()
    UNSHARED_TRIALS = auto()
    RESERVED_TRIALS = auto()
    VALIDATION_ON_TOP = auto()
    IMBALANCED_TEST = auto()
    IMBALANCED_TRAINING = auto()
    IDLE_KEYS = auto()
    OTHER_RATE = auto()
    LEFT_OUT_CANDIDATES = auto()
    NO_OTHER_SUBJECT = auto()
    NO_FINE_TUNING = auto()
    NO_PROBABILITIES = auto()
    PRETRAINED = auto()
    PRETRAINED_ON_SIMULATION = auto()
    PRETRAINED_ON_OTHER_INPUT = auto()
    UNRECORDED_TRIALS = auto()
    READS_TEST_TRIALS = auto()
    SHORT_SESSIONS = auto()
    STUDY_OF_PEOPLE = auto()
    CONFOUNDED = auto()
    UNREAD_TABLE = auto()

    # Scoring a run
    DIVERGED = auto()
    UNTESTED_SUBJECTS = auto()
    SHARED_TRAINING = auto()
    SUSPECT_SOURCE = auto()
    EYES_KEPT_OUT = auto()

    # Comparing runs
    CHOSEN_ON_VALIDATION = auto()
    INCOMPLETE_CHOICE = auto()
    OTHER_BASELINE = auto()
    NO_BASELINE = auto()
    RUNS_WITHOUT_SCORES = auto()
    INHERITED_MODULE = auto()
    UNPAIRED = auto()
    PARTLY_PAIRED = auto()
    OTHER_TEST_TRIALS = auto()
    FEW_SUBJECTS = auto()
    EXTERNAL = auto()
    EXTERNAL_READING = auto()
    EXTERNAL_METRIC = auto()
    EXTERNAL_MOABB_METRIC = auto()
    EXTERNAL_SUBJECTS = auto()
    EXTERNAL_CAVEATS = auto()

    # Using a decoder
    TRAINED_ON_FILE = auto()
    PLAYED_EPOCHS = auto()
    FAULTY_DECISIONS = auto()
    LEAKY_SUBJECTS = auto()
    NOT_ADAPTED = auto()
    NOT_ABOVE_CHANCE = auto()
    SINGLE_MEMBER = auto()
    UNPLACED_ELECTRODES = auto()


class Claim(IntEnum):
    """A claim is how much a figure asserts. A caveat concerns the figures that assert at least as much as it doubts."""

    DESCRIPTION = 0
    INTERVAL = 1
    COMPARISON = 2


class Caveat(NamedTuple):
    """A caveat is the short form of a note, for the foot of a figure or table. The note's facts fill its blanks."""

    text: str
    claim: Claim = Claim.DESCRIPTION


#: The kinds that change the meaning of a score are those that have a caveat.
CAVEATS = {
    Kind.SIMULATED: Caveat("Simulated data."),
    Kind.GUESSED_UNIT: Caveat("The unit of the signals was guessed to be {unit}."),
    Kind.IMPLAUSIBLE_AMPLITUDE: Caveat("Amplitudes of about {microvolts:g} µV are implausible for EEG."),
    Kind.OVERLAPPING_WINDOWS: Caveat("Windows of different trials overlap."),
    Kind.PREPROCESSED_TWICE: Caveat("The trials were preprocessed twice."),
    Kind.OTHER_DATA_SET: Caveat("Trained on one data set and tested on another."),
    Kind.COPIED_TRIALS: Caveat("Leak: {n} test trials are copies of training trials; scores are too high."),
    Kind.SHARED_CLIPS: Caveat("Leak: {n} test windows share a trial with training windows; scores are too high."),
    Kind.CUT_BLOCKS: Caveat("Leak: the split cuts through one-class blocks; scores may be far too high."),
    Kind.TWIN_SUBJECTS: Caveat("One recording seems to count as several subjects."),
    Kind.START_SAW_TEST_TRIALS: Caveat("Leak: {n} test trials shaped the starting weights; scores are too high."),
    Kind.CHOSEN_ACROSS_FOLDS: Caveat("Settings were chosen across folds; scores may be slightly optimistic."),
    Kind.FEWER_TRIALS: Caveat("Some subjects have fewer than {asked} trials of a class."),
    Kind.IMBALANCED_TEST: Caveat("Classes are imbalanced, which accuracy rewards."),
    Kind.CONFOUNDED: Caveat("The class can also be told from {names}."),
    Kind.PRETRAINED: Caveat("Pretrained in another run."),
    Kind.PRETRAINED_ON_SIMULATION: Caveat("Pretrained on simulated data."),
    Kind.UNRECORDED_TRIALS: Caveat("The weights may have seen the test trials."),
    Kind.GIVEN_ICA: Caveat("The ICA was fitted outside the run, and may have seen the test trials."),
    Kind.READS_TEST_TRIALS: Caveat("Reads unlabelled test trials."),
    Kind.DIVERGED: Caveat("{n} of {n_members} members diverged and are left out."),
    Kind.SUSPECT_SOURCE: Caveat("The score may come from {source}."),
    Kind.LEAKY_SUBJECTS: Caveat("Leak: test and training trials of subject {subjects} are related."),
    Kind.NOT_ADAPTED: Caveat("Without the run's adaptation to each test session."),
    Kind.NOT_ABOVE_CHANCE: Caveat("Not above chance: subject {subjects}."),
    Kind.UNPLACED_ELECTRODES: Caveat("Scalp maps leave out electrodes without a position."),
    Kind.SHARED_TRAINING: Caveat(
        "Subjects' models share training data; intervals may be too narrow and p values too small.", Claim.INTERVAL
    ),
    Kind.FEW_STEPS: Caveat("Under {n} training steps, which alone may lower scores.", Claim.COMPARISON),
    Kind.VALIDATION_ON_TOP: Caveat("Validation trials come on top of the training trials.", Claim.COMPARISON),
    Kind.NO_FINE_TUNING: Caveat("Models without fine-tuning train on calibration trials too.", Claim.COMPARISON),
    Kind.RUNS_WITHOUT_SCORES: Caveat("Without scores: {absent}.", Claim.COMPARISON),
    Kind.INHERITED_MODULE: Caveat("with the attention module {module}.", Claim.COMPARISON),
    Kind.UNPAIRED: Caveat("no subject in common with the baseline.", Claim.COMPARISON),
    Kind.PARTLY_PAIRED: Caveat("paired with the baseline on only {n} of the subjects.", Claim.COMPARISON),
    Kind.OTHER_TEST_TRIALS: Caveat("not tested on the same trials as the baseline.", Claim.COMPARISON),
    Kind.EXTERNAL: Caveat("not measured here; splits and preprocessing are unchecked.", Claim.COMPARISON),
    Kind.EXTERNAL_METRIC: Caveat("External scores are assumed to be {metric}.", Claim.COMPARISON),
    Kind.EXTERNAL_CAVEATS: Caveat("{source}: {caveats}", Claim.COMPARISON),
}
#: These kinds ask nothing of the reader. A kind that is in neither table needs a look.
_FOR_THE_RECORD = {
    Kind.LEFT_OUT_CHANNELS,
    Kind.RESAMPLED,
    Kind.KEPT_ARTEFACTS,
    Kind.LEFT_OUT_CANDIDATES,
    Kind.APPLIED_PROJECTORS,
}


class Note(str):
    """A note is a sentence that also has a `kind`, a `severity`, and the numbers and names in it as `facts`.

    In a sweep, `runs` names the runs that it concerns, unless it concerns all of them.
    """

    kind: Kind
    facts: dict[str, Any]

    def __new__(cls, kind: Kind, sentence: str, /, **facts: Any) -> Self:
        note = super().__new__(cls, sentence)
        note.kind, note.facts = kind, facts
        return note

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.kind, str(self)

    @property
    def severity(self) -> Severity:
        if self.kind in CAVEATS:
            return Severity.CHANGES_MEANING
        return Severity.FOR_THE_RECORD if self.kind in _FOR_THE_RECORD else Severity.NEEDS_A_LOOK

    @property
    def runs(self) -> Sequence[str]:
        return self.facts.get("runs", ())

    def reworded(self, sentence: str, **facts: Any) -> "Note":
        """Returns the same note in other words, with any further facts."""
        return Note(self.kind, sentence, **self.facts | facts)

    def about_files(self, names: str) -> "Note":
        """Returns the note with the names of the files that it concerns at its end."""
        return self.reworded(f"{self.removesuffix('.')} ({names}).")

    def about_runs(self, names: Sequence[str]) -> "Note":
        """Returns the note with the names of the runs that it concerns at its start."""
        return self.reworded(f"{series(names, len(names))}: {self}", runs=list(names))


SIMULATED = Note(Kind.SIMULATED, "Simulated data: these scores say nothing about real recordings.")


def as_note(note: str) -> Note:
    """Makes a note of text that has no kind, such as a user's own remark. A note stays as it is."""
    return note if isinstance(note, Note) else Note(Kind.OTHER, note)


def of_kind(notes: Iterable[Note], *kinds: Kind) -> list[Note]:
    return [note for note in notes if note.kind in kinds]


def to_show(notes: Iterable[Note]) -> list[Note]:
    """Leaves out the notes that are only for the record."""
    return [note for note in notes if note.severity != Severity.FOR_THE_RECORD]


def notes_to_json(notes: Sequence[Note]) -> dict[str, Any]:
    """Returns the two keys under which a JSON file holds notes: the sentences, and the kind and facts of each."""
    return {"notes": list(map(str, notes)), "note_details": [{"kind": note.kind, **note.facts} for note in notes]}


def notes_from_json(content: Mapping[str, Any]) -> tuple[Note, ...]:
    """Reads the keys that `notes_to_json` gives. A kind that only a later release knows becomes `OTHER`."""

    def note(sentence: str, kind: str, **facts: Any) -> Note:
        return Note(Kind(kind) if kind in list(Kind) else Kind.OTHER, sentence, **facts)

    return tuple(note(text, **details) for text, details in zip(content["notes"], content["note_details"], strict=True))
