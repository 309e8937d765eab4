"""Describes the data that a decoder was trained on, and compares new signals with it."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from eegjax.data.channels import find_channels, has_channel
from eegjax.data.loading.apply_steps import plan_steps
from eegjax.data.trials import Origin, Trials, tuples
from eegjax.errors import UserError
from eegjax.preprocess.cleaning import Cleaning, Components, Mix
from eegjax.preprocess.settings import PreprocessSettings
from eegjax.preprocess.step import Step

#: Units differ by factors of 1,000, while people, amplifiers and artefacts differ by far less than this.
AMPLITUDE_TOLERANCE = 100.0
NEEDS_CHANNELS = "The decoder needs every channel that it was trained on."


@dataclass(frozen=True)
class Layout:
    """A layout describes the training data after preprocessing, and in `source` before it."""

    channels: tuple[str, ...]
    sfreq: float
    n_samples: int
    classes: tuple[str, ...]
    #: The typical deviation before preprocessing, in microvolts.
    amplitude: float
    source: Origin
    #: Whether all files had their channels in one order, so that an array without names can be trusted to.
    one_order: bool = True
    #: Whether pending projectors were applied in training. A run of a release that ignored them must go on doing so.
    projectors: bool = True
    #: These clean the signal of the decoder's subject, before and after all other steps.
    ica: Components | None = None
    cleaning: Cleaning = field(default_factory=Cleaning)

    @classmethod
    def of(cls, trials: Trials) -> "Layout":
        """Returns the layout of these trials.

        Pass one subject's trials if the subjects' files differ in rate or channel order.
        """
        origins = [trials.origins[i] for i in np.unique(trials.origin)]
        one_order = len({tuple(name.casefold() for name in origin.channels) for origin in origins}) <= 1
        amplitude = float(np.median(trials.amplitude))
        return cls(trials.channels, trials.sfreq, trials.X.shape[-1], trials.classes, amplitude, origins[0], one_order)

    def change(self, now: "Layout", names: bool = True) -> str | None:
        """Describes the first difference from `now` that checksums would not show, or returns None.

        If `names` is False, renamed channels do not count as a difference.
        """
        facts = {
            "classes": (list(self.classes), list(now.classes)),
            "channels": (list(self.channels), list(now.channels)),
            "sfreq": (self.sfreq, now.sfreq),
            "the files' rate": (self.source.sfreq, now.source.sfreq),
            "the number of samples": (self.n_samples, now.n_samples),
        }
        if not names and len(now.channels) == len(self.channels):
            del facts["channels"]
        return next((f"{key} was {was} and is now {new}" for key, (was, new) in facts.items() if was != new), None)

    def to_dict(self) -> dict[str, Any]:
        """Returns the fields that the trials give. A run stores its ICAs and cleanings apart from them."""
        return {name: value for name, value in asdict(self).items() if name not in ("ica", "cleaning")}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Layout":
        return cls(**tuples({**values, "source": Origin.from_dict(values["source"])}))


def steps_from(layout: Layout, preprocess: PreprocessSettings, sfreq: float) -> tuple[tuple[str, ...], list[Step]]:
    """Returns the channels that a decoder's steps take from a signal of this rate, and the steps."""
    electrodes, eog = layout.source.electrodes, layout.source.eog
    named = () if preprocess.reference == ("average",) else preprocess.reference or ()
    names = tuple(dict.fromkeys([*electrodes, *eog, *named]))
    rows, steps = plan_steps(
        preprocess, names, list(range(len(electrodes))), list(map(names.index, eog)), sfreq, layout.sfreq
    )
    names = tuple(names[row] for row in rows)
    if layout.cleaning:
        steps.append(layout.cleaning.step(len(electrodes)))
    if not (removals := list(filter(None, [layout.source.projection, layout.ica]))):
        return names, steps
    others = (name for removal in removals for name in removal.channels if not has_channel(name, names))
    inputs = tuple(dict.fromkeys([*names, *others]))
    matrix = np.eye(len(inputs))
    for removal in removals:
        own = list(find_channels(removal.channels, inputs, NEEDS_CHANNELS))
        matrix[own] = removal.matrix @ matrix[own]
    return inputs, [Mix("components", matrix[None, list(map(inputs.index, names))]), *steps]


def unlike_amplitude(amplitude: float, layout: Layout) -> str | None:
    """Describes this amplitude and that of training if only a wrong unit explains their ratio, or returns None."""
    if layout.amplitude / AMPLITUDE_TOLERANCE <= amplitude <= layout.amplitude * AMPLITUDE_TOLERANCE:
        return None
    return f"about {amplitude:.2g} µV, and that of the training data {layout.amplitude:.2g} µV"


def require_like_baseline(layout: Layout, preprocess: PreprocessSettings, baseline_corrected: bool) -> None:
    """Refuses a signal that still has its offset, if the decoder neither met one in training nor removes it."""
    if layout.source.baseline_corrected and not baseline_corrected and not preprocess.removes_offset:
        raise UserError(
            "The decoder was trained on baseline-corrected Epochs, and this signal still has its offset. Give Epochs "
            "with the same baseline, or train with preprocess.detrend=true or a high-pass filter."
        )
