"""MNE's FFT resampling, which looks at later samples."""

from dataclasses import dataclass
from typing import Any

from eegjax.errors import UserError
from eegjax.limits import MOST_UPSAMPLING
from eegjax.preprocess.settings import PreprocessSettings
from eegjax.preprocess.step import Input, Signal, Step


@dataclass(frozen=True)
class Resample(Step):
    sfreq: float
    target: float

    def __call__(self, x: Signal) -> Signal:
        import mne

        return mne.filter.resample(x, up=self.target, down=self.sfreq, npad="auto", verbose="error")

    def describe(self) -> dict[str, Any]:
        code = "x = mne.filter.resample(x, up=step['to'], down=step['from'], npad='auto')"
        return {"name": "resample", "offline_only": True, "code": code, "from": self.sfreq, "to": self.target}


def resample(settings: PreprocessSettings, signal: Input) -> list[Step]:
    if signal.target > MOST_UPSAMPLING * signal.sfreq:
        raise UserError(
            f"resampling from {signal.sfreq:g} to {signal.target:g} Hz multiplies the samples by more than the "
            f"limit of {MOST_UPSAMPLING}. Lower preprocess.sfreq, or check data.sfreq."
        )
    return [] if signal.target == signal.sfreq else [Resample(signal.sfreq, signal.target)]
