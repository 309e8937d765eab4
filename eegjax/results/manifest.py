"""A manifest says what a run trained, and on what. It is the content of the run's config.json."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Self

from eegjax.notes import Kind, Note, notes_from_json, notes_to_json, of_kind
from eegjax.serialization import plain

#: Folders are written in this format. `store/migrations.py` reads the earlier ones.
FORMAT_VERSION = 3
#: In the keys of a `DataManifest`, these stand for no particular subject, and for all folds together.
EVERYONE, ALL_FOLDS = "", "all"
#: This hashes what a user's own code computes ("program"), and the libraries that traced it ("tools").
Behaviour = dict[str, str] | None


@dataclass(frozen=True)
class DataManifest:
    """Describes a run's trials well enough to recognise them, and to preprocess new ones in the same way."""

    fingerprint: str
    simulated: bool
    subjects: list[str]
    #: This is a `Layout` as a dictionary: the channels, rate, length and classes of the preprocessed trials.
    layout: dict[str, Any]
    #: For each "subject/fold", this has a hash of the recorded trials in each part, such as "train".
    splits: dict[str, dict[str, str]]
    #: If no files give the trials again, the run keeps them under this hash.
    given: str | None = None
    #: Where one model serves several subjects, this has the number of each subject's group.
    cohorts: dict[str, str] = field(default_factory=dict)
    #: Where the subjects' files differ, this has a layout for each subject.
    subject_layouts: dict[str, dict[str, Any]] = field(default_factory=dict)
    #: This has each subject's ICA `Components` as a dictionary, or under `EVERYONE` those that all subjects share.
    icas: dict[str, dict[str, Any]] = field(default_factory=dict)
    #: This has the `Cleaning` of each "subject/fold" that needs one, as a dictionary. The fold `ALL_FOLDS` has the one
    #: that all folds' training trials give, and the subject `EVERYONE` the one for a new person.
    cleanings: dict[str, dict[str, Any]] = field(default_factory=dict)
    #: For each "subject/fold" that trains on repaired channels, this has a hash of which ones, and whose.
    repairs: dict[str, str] = field(default_factory=dict)

    @property
    def classes(self) -> list[str]:
        return [str(name) for name in self.layout["classes"]]

    @property
    def split_names(self) -> list[tuple[str, int]]:
        """Lists the subject and fold of each split, in the order of the result files."""
        return [(subject, int(fold)) for subject, _, fold in (name.rpartition("/") for name in self.splits)]

    def layout_of(self, subject: str) -> dict[str, Any]:
        return self.subject_layouts.get(subject, self.layout)


@dataclass(frozen=True)
class Manifest:
    """Holds everything about a run that is known before it trains."""

    #: This is the resolved config, as nested dictionaries.
    config: dict[str, Any]
    data: DataManifest
    versions: dict[str, str] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    #: These are the hashes of the user's files that the folder keeps in code/.
    custom: dict[str, str] = field(default_factory=dict)
    behaviour: Behaviour = None
    training_behaviour: Behaviour = None
    #: Headlines, thresholds and tests go by this score.
    metric: str = "accuracy"
    #: A choice goes by this score. It can differ from `metric`, because no test label has a say in it.
    validation_metric: str = "accuracy"
    #: These kinds of groups had trials that were not independent, and were kept whole.
    units: list[str] = field(default_factory=list)
    #: The test trials of these subjects are not independent of their training trials.
    leaky_subjects: list[str] = field(default_factory=list)
    #: Tells whether every subject has one class, so that each gets one decision.
    of_people: bool = False
    #: In such a study, these are the scores that each property other than the EEG reaches alone.
    confounds: dict[str, dict[str, Any]] = field(default_factory=dict)
    weighs_classes: bool = False
    augments_few_trials: bool = False
    #: Tells whether the significance thresholds allow for folds that share their trials.
    pooled_fold_variance: bool = True
    reads_test_trials: bool = False
    #: This is a hash of the weights that `train.start_from` gave.
    start: str | None = None
    #: This describes the scikit-learn estimator that was the model. Such a run stores no weights.
    estimator: str | None = None

    def setting(self, key: str) -> Any:
        """Returns the value of a dotted config key, such as "split.name", or None if the config lacks it."""
        section, _, name = key.rpartition(".")
        return (self.config.get(section, {}) if section else self.config).get(name)

    def uses(self, key: str) -> bool:
        """Tells whether a config key was turned on and had an effect."""
        idle = (idle for note in of_kind(self.notes, Kind.IDLE_KEYS) for idle in note.facts["keys"])
        return bool(self.setting(key)) and key not in idle

    @property
    def seeds(self) -> list[int]:
        return self.config["seeds"]

    @property
    def tested_data(self) -> str:
        """Names the data set whose subjects are tested."""
        return self.setting("test_data.name") or self.setting("data.name")

    def to_json(self) -> dict[str, Any]:
        return plain({"format_version": FORMAT_VERSION, **asdict(self), **notes_to_json(self.notes)})

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> Self:
        """Reads what `to_json` gives."""
        parts: dict[str, Any] = {"data": DataManifest(**content["data"]), "notes": notes_from_json(content)}
        return cls(**{each.name: content[each.name] for each in fields(cls) if each.name in content} | parts)
