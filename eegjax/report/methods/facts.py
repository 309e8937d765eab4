"""What a stored run says about how it was made."""

import re
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

from eegjax.data.settings import ARRAYS, DataSettings
from eegjax.preprocess.settings import PreprocessSettings
from eegjax.results.record import Record
from eegjax.splits.settings import SplitSettings
from eegjax.training.settings import TrainSettings

OWN_DATA = ("files", ARRAYS)
_SECTIONS = {"preprocess": PreprocessSettings, "split": SplitSettings, "train": TrainSettings}


class Facts:
    def __init__(self, record: Record) -> None:
        self.record, self.config = record, record.manifest["config"]
        self.layout: dict[str, Any] = record.manifest["data"]["layout"]
        #: What a search tried and kept, if the run is one.
        self.search: dict[str, Any] = record.summary.get("search", {})
        #: Those of the model's options that the runs of a sweep do not share.
        self.own_options: dict[str, Any] = {}

    def __getitem__(self, key: str) -> Any:
        """A key that the run is too old to have takes its default."""
        section, _, name = key.rpartition(".")
        stored = self.config.get(section, {}) if section else self.config
        return stored.get(name, getattr(_SECTIONS.get(section), name, None))

    @cached_property
    def sets(self) -> list[DataSettings]:
        """The data, and any that is tested on instead, with what the data set chooses for keys that are unset."""
        stored = [self.config.get("data", {})]
        if tested := self.config.get("test_data"):
            stored.append(tested | {"window": tested.get("window") or stored[0].get("window")})
        sets = [DataSettings(**keys) for keys in stored]
        if all(data.name in OWN_DATA for data in sets):
            return sets
        from eegjax.data.datasets.sources import with_defaults  # imports every reader, which a report seldom needs

        return [with_defaults(data) for data in sets]

    @cached_property
    def subjects(self) -> list[str]:
        return self.record.manifest["data"].get("subjects") or list(self.record.subjects)

    @cached_property
    def origins(self) -> list[dict[str, Any]]:
        """What the files looked like before preprocessing. The last is a tested subject's."""
        layouts = [self.layout, *self.record.manifest["data"].get("subject_layouts", {}).values()]
        return [layout["source"] for layout in layouts if "source" in layout]

    @cached_property
    def options(self) -> dict[str, Any]:
        """Of the model and its attention module, without those that another one turns off."""
        model = self.config.get("model", {})
        switches = {"crop_steps": "cropped", "centre_rate": "centre_loss"}
        idle = {"name", "attention", *(option for option, switch in switches.items() if not model.get(switch, True))}
        return {option: value for option, value in model.items() if option not in idle and not self.search}

    @cached_property
    def by_gradient(self) -> bool:
        return any(len(member.history.get("loss", ())) for member in self.record.members)

    @property
    def units(self) -> list[str]:
        """The kinds of groups whose trials were not independent, and were kept whole."""
        return self.record.manifest.get("units", [])

    def noted(self, pattern: str) -> list[re.Match[str]]:
        """Some of what a run did is stored in its notes alone."""
        return [found for note in self.record.manifest.get("notes", ()) if (found := re.search(pattern, note))]


#: From a sentence with a blank, to what fills it. A run that gives nothing for it has no such sentence.
Paragraph = Mapping[str, Callable[[Facts], object]]
