"""This is benchmark.py's baseline for the models that braindecode lacks: the reference versions from their tests."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.models import literal


@dataclass(frozen=True)
class Literal:
    """Stands in for `network` in the engine. It is spared dropout and masks."""

    name: str
    network: Any

    @property
    def n_classes(self):
        return self.network.n_classes

    def apply(self, variables, x, mode, **_):
        if self.name == "mdconvnet":
            return literal.mdconvnet(variables, x), {}
        logits, statistics = getattr(literal, self.name)(variables, x, mode.train)
        return logits, {"batch_stats": statistics}
