"""Lists the candidates that `model.name=auto` tries. Stored runs name them, so their views and models never change."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from jaxtyping import Array, Float

from eegjax.layers.filterbank import zero_phase
from eegjax.models.classical.band_tangent import BandTangent
from eegjax.models.classical.evoked import Evoked
from eegjax.models.classical.tslr import TSLR
from eegjax.models.network import Network, Signals
from eegjax.models.networks.basenet import BaseNet
from eegjax.models.networks.ifnet import IFNet


@dataclass(frozen=True)
class Candidate:
    """A candidate is a model, together with the view of the window that it gets."""

    description: str
    #: This makes the candidate's model from `n_classes` and `sfreq`.
    create: Callable[..., Network]
    #: The pass band in Hz. It is applied within the window, so that all candidates share one preprocessing.
    band: tuple[float, float] | None = None
    #: The share of the window that is left out at its start, where the cue's own response lies.
    skip: float = 0.0
    #: The seconds that are used after that, if not all.
    seconds: float | None = None
    #: The lowest rate that holds its frequencies.
    least_sfreq: float = 0.0
    #: The shortest window in which it is of use, or differs from another candidate.
    least_seconds: float = 0.0
    #: A network trains for this share of `train.epochs`. It is 0 for a model that is fitted in one step.
    epochs: float = 0.0
    #: Whether `train.segments` augments it.
    segments: bool = False
    #: Whether `train.pretrain` applies to it, with each subject aligned for itself.
    pretrains: bool = False
    #: Whether it sees frequencies below 6 Hz, and so the eyes.
    sees_eyes: bool = False
    #: True if it is tried only in a study of people, and False if only in a study of a task.
    of_people: bool | None = None

    def view(self, x: Signals, sfreq: float) -> Float[Array, "batch channel _seen"]:
        """Filters and crops the windows as this candidate sees them."""
        x = zero_phase(x, self.band, sfreq) if self.band else x
        return x[..., int(self.skip * x.shape[-1]) :][..., : round(self.seconds * sfreq) if self.seconds else None]


def _timed(model: type[Network], seconds: dict[str, Any], n_classes: int, sfreq: float, **options: Any) -> Network:
    """Creates a model whose sizes are given in seconds, and not in samples."""

    def samples(length: Any) -> Any:
        return tuple(map(samples, length)) if isinstance(length, tuple) else max(round(length * sfreq), 1)

    return model(n_classes, sfreq, **options, **{option: samples(length) for option, length in seconds.items()})


def _filtered(per_class: int, n_classes: int, sfreq: float, **options: Any) -> Network:
    return BandTangent(n_classes, sfreq, filters=per_class * n_classes, **options)


_IFNET = partial(_timed, IFNet, {"temporal_sizes": (0.248, 0.12)}, maps=16)
_BASENET = partial(_timed, BaseNet, {"temporal_size": 0.256, "pool_size": 0.32, "pool_stride": 0.064}, filters=16)
_RHYTHMS = ((7.0, 11.0), (10.0, 14.0), (14.0, 20.0), (20.0, 26.0), (26.0, 35.0))
_FLANKS = ((1.0, 4.0), (4.0, 8.0), (30.0, 45.0))
_CLINICAL = ((1.0, 4.0), (4.0, 8.0), (8.0, 13.0), (13.0, 30.0), (30.0, 45.0))
_LINES = tuple((centre - 1.0, centre + 1.0) for centre in range(6, 41))

CANDIDATES = {
    "tslr": Candidate("tslr at 8–30 Hz", TSLR, band=(8.0, 30.0), skip=0.125, least_sfreq=30),
    "mu_beta": Candidate(
        "tangent spaces at 8–14 and 14–30 Hz",
        partial(BandTangent, filters=64, shrinkage=0.003),
        skip=0.125,
        least_sfreq=30,
    ),
    "rhythms": Candidate(
        "2 spatial filters per class in each of 5 bands at 7–35 Hz",
        partial(_filtered, 2, bands=_RHYTHMS, penalty=3.0),
        skip=0.125,
        least_sfreq=30,
    ),
    "halves": Candidate(
        "the same for each half of the window",
        partial(_filtered, 2, bands=_RHYTHMS, stretches=2, penalty=3.0),
        skip=0.125,
        least_sfreq=30,
        least_seconds=0.5,
        of_people=False,
    ),
    "flanks": Candidate(
        "2 spatial filters per class at 1–4, 4–8 and 30–45 Hz",
        partial(_filtered, 2, bands=_FLANKS, penalty=3.0),
        sees_eyes=True,
    ),
    "lines": Candidate(
        "2 spatial filters for every hertz from 6 to 40, as for SSVEP",
        partial(BandTangent, bands=_LINES, filters=2, penalty=10.0),
        least_sfreq=30,
        least_seconds=0.5,
    ),
    "bands": Candidate(
        "tangent spaces at 1–4, 4–8, 8–13, 13–30 and 30–45 Hz",
        partial(BandTangent, bands=_CLINICAL, filters=32, shrinkage=0.003),
        sees_eyes=True,
        of_people=True,
    ),
    "evoked": Candidate(
        "the signal's means over 16 stretches", partial(Evoked, stretches=16, penalty=0.1), sees_eyes=True
    ),
    "onset": Candidate(
        "the same over the first 1.2 s",
        partial(Evoked, penalty=0.1),
        seconds=1.2,
        least_seconds=1.5,
        sees_eyes=True,
        of_people=False,
    ),
    "ifnet": Candidate(
        "IFNet as in the recommended recipe",
        _IFNET,
        band=(3.0, 60.0),
        least_sfreq=30,
        epochs=0.75,
        segments=True,
        sees_eyes=True,
    ),
    "basenet": Candidate("a narrow BaseNet on all frequencies", _BASENET, epochs=1.0, sees_eyes=True),
    "pretrained": Candidate(
        "that BaseNet with alignment", _BASENET, epochs=0.5, pretrains=True, sees_eyes=True, of_people=False
    ),
}
