"""Gathers what a stored run says about how it was made."""

from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from typing import Any

from eegjax.data.settings import ARRAYS, DataSettings
from eegjax.notes import Kind, of_kind
from eegjax.results.record import LearnerName, Record

OWN_DATA = ("files", ARRAYS)


class Facts:
    """Gives the sentences of the methods text what they need to know about one run."""

    def __init__(self, record: Record) -> None:
        self.record, self.manifest, self.config = record, record.manifest, record.manifest.config
        self.layout = record.manifest.data.layout
        #: These are the model's options that the runs of a sweep do not share.
        self.own_options: dict[str, Any] = {}

    def __getitem__(self, key: str) -> Any:
        return self.manifest.setting(key)

    @cached_property
    def sets(self) -> list[DataSettings]:
        """Returns the settings of `data` and of any `test_data`, with each data set's own defaults filled in."""
        stored = [self.config["data"]]
        if tested := self.config.get("test_data"):
            stored.append(tested | {"window": tested.get("window") or stored[0].get("window")})
        sets = [DataSettings(**keys) for keys in stored]
        if all(data.name in OWN_DATA for data in sets):
            return sets
        from eegjax.data.datasets.sources import with_defaults  # imports every reader, which a report seldom needs

        return [with_defaults(data) for data in sets]

    @cached_property
    def subjects(self) -> list[str]:
        return self.manifest.data.subjects

    @cached_property
    def origins(self) -> list[dict[str, Any]]:
        """Describes the files as they were before preprocessing. The last entry is that of a tested subject."""
        layouts = [self.layout, *self.manifest.data.subject_layouts.values()]
        return [layout["source"] for layout in layouts if "source" in layout]

    @cached_property
    def options(self) -> dict[str, Any]:
        """Returns the options of the model and its attention module, without those that another option turns off."""
        model = self.config["model"]
        switches = {"crop_steps": "cropped", "centre_rate": "centre_loss"}
        idle = {"name", "attention", *(option for option, switch in switches.items() if not model.get(switch, True))}
        return {option: value for option, value in model.items() if option not in idle}

    @property
    def units(self) -> list[str]:
        """Lists the kinds of groups whose trials were not independent, and were kept whole."""
        return self.manifest.units

    def noted(self, *kinds: Kind) -> list[dict[str, Any]]:
        """Returns the facts of each note of these kinds. Some of what a run did is stored in its notes alone."""
        return [note.facts for note in of_kind(self.manifest.notes, *kinds)]


#: A paragraph maps each sentence to the function that fills its blank. If that gives nothing for a run, the sentence is
#: left out.
Paragraph = Mapping[str, Callable[[Facts], object]]


def only_for(learners: Collection[LearnerName], paragraph: Paragraph) -> Paragraph:
    """Limits these sentences to the runs of some learners."""

    def limited(fill: Callable[[Facts], object]) -> Callable[[Facts], object]:
        return lambda run: run.record.learner in learners and fill(run)

    return {sentence: limited(fill) for sentence, fill in paragraph.items()}
