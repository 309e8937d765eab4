"""Writes the sentences on the steps from a recording to the model's input, in the order in which they run."""

from eegjax.notes import Kind
from eegjax.preprocess.designs import NOTCH_QUALITY, TRANSITION_HZ
from eegjax.preprocess.resample import ZEROS
from eegjax.preprocess.settings import Band, PreprocessSettings
from eegjax.report.methods.bibliography import cite
from eegjax.report.methods.citations import MODEL_CITATIONS
from eegjax.report.methods.facts import Facts, Paragraph
from eegjax.report.methods.phrases import clauses, every
from eegjax.training.settings import CEILING

_ALIGNMENTS = {
    "train": "each subject's training trials, or to all training trials for a subject without any",
    "train_and_test": "each session, test sessions included",
}
_SCALINGS = {
    "channel_time": "each channel and time point, with the mean and standard deviation of the training trials",
    "channel": "each channel, with the mean and standard deviation of the training trials",
    "global": "all channels together, with the mean and standard deviation of the training trials",
    "trial": "each channel of each trial, with its own mean and standard deviation",
}
#: A built-in model does these steps itself, if it has the option that is the key here.
_MODEL_STEPS = {"bands": "filter bank", "band": "band-pass filter", "resample": "resampling"}


def _reference(run: Facts) -> str | None:
    if not (names := run["preprocess.reference"]):
        return None
    if list(names) == ["average"]:
        return "the average of the channels in use"
    return names[0] if len(names) == 1 else f"the mean of {every(names)}"


def _notch(run: Facts) -> str | None:
    frequencies = every(f"{frequency:g}" for frequency in run["preprocess.notch"] or ())
    design = f"second-order IIR, quality factor {NOTCH_QUALITY:g}, {_direction(run)}"
    return frequencies and f"{frequencies} Hz ({design})"


def _resampling(run: Facts) -> str | None:
    rate = run.layout.get("sfreq")
    resampled = any(origin["sfreq"] != rate for origin in run.origins) or run.noted(Kind.RESAMPLED)
    causal = PreprocessSettings(
        causal=run["preprocess.causal"], resampler=run["preprocess.resampler"]
    ).resamples_causally
    design = f" (causally, with a Kaiser-window low-pass that delays by {ZEROS} samples of the lower rate)"
    return f"{rate:g} Hz{design if causal else ''}" if resampled else None


def _band(run: Facts) -> str | None:
    if not (band := run["preprocess.band"]):
        return None
    kind = "band-pass" if all(band) else "high-pass" if band[0] else "low-pass"
    return f"{kind} filtered {'at ' if all(band) else ''}{_edges(band)} ({_design(run)})"


def _bank(run: Facts) -> str | None:
    bands = every(map(_edges, run["preprocess.bank"] or ()))
    return bands and f"{bands} ({_design(run)})"


def _edges(band: Band) -> str:
    low, high = band
    if low and high:
        return f"{low:g}–{high:g} Hz"
    return f"above {low:g} Hz" if low else f"below {high:g} Hz" if high else "the unfiltered signal"


def _design(run: Facts) -> str:
    order = run["preprocess.order"]
    if run["preprocess.filter"] == "fir":
        return (
            f"Hamming-window FIR, {f'{_causal(run)} with minimum phase' if run['preprocess.causal'] else 'zero phase'}"
        )
    if run["preprocess.filter"] == "butterworth":
        return f"Butterworth of order {order or 4}, {_direction(run)}"
    stop = f" of order {order}, 60 dB down at the edges" if order else f", 30 dB down {TRANSITION_HZ:g} Hz outside"
    return f"Chebyshev type II{stop}, {_direction(run)}"


def _direction(run: Facts) -> str:
    return _causal(run) if run["preprocess.causal"] else "forwards and backwards for zero phase"


def _causal(run: Facts) -> str:
    return "settled on the first sample, causal" if run["preprocess.settled"] else "causal"


def _moving(run: Facts) -> str | None:
    weight = run["preprocess.moving_standardize"]
    return weight and f"{cite('schirrmeister2017deep')} gave each new sample a weight of {weight:g}"


_STEPS: Paragraph = {
    "The signals were re-referenced to {}.": _reference,
    "Notch filters removed {}.": _notch,
    "The signals were resampled to {}.": _resampling,
    "The signals were {}.": _band,
    "A filter bank, whose outputs were stacked as channels, had the bands {}.": _bank,
    "Exponential moving standardisation {}.": _moving,
}


def _unit(run: Facts) -> str | None:
    if not run.origins or not any(step(run) for step in _STEPS.values()):
        return None
    if run.noted(Kind.PREPROCESSED_BY_WINDOW):
        return "each window on its own"
    kinds = sorted({"epoch" if origin["n_samples"] else "continuous recording" for origin in run.origins})
    return f"each whole {' or '.join(kinds)}, before the windows were cut"


def _eog(run: Facts) -> str | None:
    return run["preprocess.eog"] and every(run.layout["source"].get("eog") or run["preprocess.eog"])


def _repair(run: Facts) -> str:
    interpolated = run.noted(Kind.INTERPOLATED_CHANNELS) and "interpolated by spherical splines"
    dropped = run.noted(Kind.DROPPED_CHANNELS) and "set to zero for that subject"
    return clauses(interpolated, dropped, between=" or, without a known position, ")


def _detrending(run: Facts) -> str | None:
    keys = {key: run[f"preprocess.{key}"] for key in ("detrend", "align", "scale")}
    return (
        "freed of their mean, and of their linear trend as far as it outweighed the rest"
        if PreprocessSettings(**keys).detrends
        else None
    )


def _model_step(run: Facts) -> str | None:
    steps = [step for option, step in _MODEL_STEPS.items() if run.options.get(option)]
    if run.options.get("resample") == run.layout.get("sfreq", 0) or run["model.name"] not in MODEL_CITATIONS:
        return None
    return every(steps)


def _alignment(run: Facts) -> str | None:
    fitted = _ALIGNMENTS.get(run["preprocess.align"])
    return fitted and f"{cite('he2020alignment')} was fitted to {fitted}"


def _scaling(run: Facts) -> str:
    if run["preprocess.scale"] == "robust":
        return (
            "scaled for each channel by the upper quartile of the training trials' standard deviations, and a channel "
            f"of a window that was then above {CEILING:g} in root mean square was scaled down to at most that"
        )
    scaling = _SCALINGS.get(run["preprocess.scale"])
    return clauses("z-scored for" if scaling else "not z-scored", scaling, between=" ")


PREPROCESSING: Paragraph = {
    "{} were removed, with an ICA that was fitted in MNE [describe on which data, and how they were chosen].": (
        lambda run: run["preprocess.ica"] and "Artefact components"
    ),
    "Preprocessing was applied to {}.": _unit,
    **_STEPS,
    "The EOG ({}) was regressed out of each channel, with weights that were fitted to the training trials.": _eog,
    "Channels that were marked as bad, or were flat or far louder than the others in most training trials, were {}.": (
        _repair
    ),
    "Each window's channels were {}.": _detrending,
    "Each window then passed through the model's own {}.": _model_step,
    "Euclidean alignment {}.": _alignment,
    "The windows were {}.": _scaling,
}
