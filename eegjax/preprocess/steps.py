"""Lists the steps that training, prediction, streaming and the export all run.

To add one, write a file like `moving.py`, give `PreprocessSettings` a key whose default turns it off, and put its
function into `STEPS`.
"""

from eegjax.preprocess.filters import bands, notches
from eegjax.preprocess.moving import moving_standardize
from eegjax.preprocess.reference import reference
from eegjax.preprocess.resample import resample
from eegjax.preprocess.settings import PreprocessSettings
from eegjax.preprocess.step import Input, Signal, Step

#: The steps run in this order. Each function returns the steps that the settings ask of it. Those before `resample` see
#: the rate `signal.sfreq`, and those after it `signal.target`.
STEPS = (reference, notches, resample, bands, moving_standardize)


def steps_for(settings: PreprocessSettings, signal: Input) -> list[Step]:
    """Returns the steps that these settings ask for, in their order."""
    return [step for make in STEPS for step in make(settings, signal)]


def through(steps: list[Step], x: Signal) -> Signal:
    """Passes the signal through the steps, and returns the result."""
    for step in steps:
        x = step(x)
    return x
