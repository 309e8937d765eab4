"""Defines the config keys `preprocess.*`."""

from dataclasses import dataclass, replace
from typing import Literal

from eegjax.errors import UserError
from eegjax.values import coerce_fields, require_distinct, require_positive

Band = tuple[float | None, float | None]
#: Nearly all the signal of moving eyes lies below this frequency.
EYES_HZ = 4.0


@dataclass(frozen=True)
class PreprocessSettings:
    #: What becomes of channels that are marked as bad, or that are flat or far too loud in the training trials.
    bad_channels: Literal["interpolate", "drop", "keep"] = "interpolate"
    #: The EOG channels to regress out of the EEG, or ("all",) for all that the recordings have.
    eog: tuple[str, ...] | None = None
    #: The file of a fitted MNE ICA, whose excluded components are removed. It may hold {subject}.
    ica: str | None = None
    #: (low, high) in Hz; None for either gives a low-pass or a high-pass.
    band: Band | None = None
    #: Several (low, high) bands, whose filtered copies are stacked as channels, band by band.
    bank: tuple[Band, ...] | None = None
    #: The design of the band and bank filters; fir is MNE's default.
    filter: Literal["fir", "butterworth", "chebyshev2"] = "fir"
    #: The order of an IIR filter; None is 4 for butterworth, and the lowest that suffices for chebyshev2.
    order: int | None = None
    #: Filters and resamples forwards only, as a stream must, instead of with zero phase.
    causal: bool = False
    #: Causal filters start as if the first sample had always been there, and not from rest, so no offset rings in them.
    settled: bool = True
    #: Frequencies in Hz to remove, such as (50,).
    notch: tuple[float, ...] | None = None
    #: ("average",), or the channels whose mean becomes the reference.
    reference: tuple[str, ...] | None = None
    #: The rate in Hz to resample to.
    sfreq: float | None = None
    #: `auto` is `causal` under preprocess.causal, and else MNE's `fft`, which looks at later samples.
    resampler: Literal["auto", "fft", "causal"] = "auto"
    #: Exponential moving standardisation, with this weight for each new sample, such as 0.001.
    moving_standardize: float | None = None
    #: Removes each window's offset, and any steep slope. `auto` does so under scale=robust, and before an alignment.
    detrend: Literal["auto"] | bool = "auto"
    #: Euclidean alignment. `train` fits it to each subject's training trials. `train_and_test` fits it to each session,
    #: and so reads unlabelled test trials.
    align: Literal["none", "train", "train_and_test"] = "none"
    #: `robust` withstands artefacts. The others name what each mean and deviation of a z-score belongs to.
    scale: Literal["robust", "channel_time", "channel", "trial", "global", "none"] = "robust"

    def __post_init__(self) -> None:
        coerce_fields(self, "preprocess")
        band = _checked("preprocess.band", self.band or (None, None))
        object.__setattr__(self, "band", band if any(band) else None)
        object.__setattr__(self, "bank", tuple(_checked("preprocess.bank", band) for band in self.bank or ()) or None)
        object.__setattr__(self, "notch", self.notch or None)
        object.__setattr__(self, "settled", self.settled or not self.causal)  # so that it tells no two runs apart
        require_positive("preprocess.notch", *self.notch or ())
        require_positive("preprocess.sfreq", self.sfreq)
        require_positive("preprocess.order", self.order)
        require_distinct("preprocess.reference", self.reference)
        require_distinct("preprocess.eog", self.eog)
        if self.order is not None and self.filter == "fir":
            raise UserError("preprocess.order is for IIR filters. Set preprocess.filter=butterworth, or no order.")
        if (weight := self.moving_standardize) is not None and not 0 < weight < 1:
            raise UserError(f"preprocess.moving_standardize is {weight}. Give a weight between 0 and 1, such as 0.001.")

    @property
    def detrends(self) -> bool:
        """Tells whether each window is detrended, with `auto` resolved."""
        return self.scale == "robust" or self.align != "none" if self.detrend == "auto" else self.detrend

    @property
    def removes_offset(self) -> bool:
        """Tells whether any step removes a constant offset from the signal."""
        high_passed = any(all(low for low, _ in own) for own in (self.band and [self.band], self.bank) if own)
        return high_passed or self.detrends or self.scale == "trial" or bool(self.moving_standardize)

    @property
    def passes_eyes(self) -> bool:
        """Tells whether the signal of the eyes is neither removed nor filtered out."""
        lows = (min(low or 0 for low, _ in own) for own in (self.band and [self.band], self.bank) if own)
        return not (self.eog or self.ica) and max(lows, default=0) < EYES_HZ

    @property
    def before_windows(self) -> "PreprocessSettings":
        """Returns these settings without what a member does to each window, which does not affect loading."""
        return replace(self, detrend=False, align="none", scale="none")

    @property
    def in_microvolts(self) -> "PreprocessSettings":
        """Returns these settings without the step after which the signal is no longer in microvolts."""
        return replace(self, moving_standardize=None)

    @property
    def resamples_causally(self) -> bool:
        """Tells whether the causal resampler is used, with `auto` resolved."""
        return self.causal if self.resampler == "auto" else self.resampler == "causal"


def _checked(key: str, band: Band) -> Band:
    """Returns the band with a lower edge of 0 as None, and refuses edges in the wrong order."""
    low, high = band
    if (low or 0) < 0 or (high is not None and high <= (low or 0)):
        raise UserError(f"{key} holds {band}. Give (low, high) in Hz with low below high, as in (4, 40) or (None, 40).")
    return low or None, high
