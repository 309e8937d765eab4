"""The one list of steps that training, prediction and the export read."""

from eegjax.preprocess.filters import bands, notches
from eegjax.preprocess.moving import moving_standardize
from eegjax.preprocess.reference import reference
from eegjax.preprocess.resample import resample
from eegjax.preprocess.settings import PreprocessSettings
from eegjax.preprocess.step import Input, Signal, Step

#: In the order in which they run. Each gives the steps that the settings ask of it.
STEPS = (reference, notches, resample, bands, moving_standardize)


def steps_for(settings: PreprocessSettings, signal: Input) -> list[Step]:
    return [step for make in STEPS for step in make(settings, signal)]


def through(steps: list[Step], x: Signal) -> Signal:
    for step in steps:
        x = step(x)
    return x
