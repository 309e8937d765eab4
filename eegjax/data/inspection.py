"""`eegjax inspect`: what eegjax sees in a file or folder, and a config to start from."""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from eegjax.data.channels import eeg_channels, numbered
from eegjax.data.datasets.folder import find_files
from eegjax.data.events import census
from eegjax.data.formats.readers import read_file
from eegjax.data.names import ordered
from eegjax.data.recording import Recording, Request, blaming
from eegjax.data.settings import DEFAULT_PATTERN, MICROVOLTS, DataSettings
from eegjax.data.units import PLAUSIBLE, unit_warning
from eegjax.errors import UserError
from eegjax.wording import listing

MOST_FILES = 24
_NO_CLASS = re.compile(r"0|n/a|.*(start|end|stop|begin|fix|cross|pause|break|sync|response|baseline).*", re.IGNORECASE)


@dataclass
class _Findings:
    rates: set[float | None] = field(default_factory=set)
    events: Counter[str] = field(default_factory=Counter)
    amplitudes: list[float] = field(default_factory=list)
    parts: set[str] = field(default_factory=set)
    #: The seconds between cues of each recording whose format does not say what its classes are.
    cues: list[tuple[tuple[str, ...], np.ndarray]] = field(default_factory=list)


def describe(path: str | Path) -> str:
    """A report for people. It ends with the text of a config file."""
    path = Path(path).expanduser().absolute()
    if not path.exists():
        raise UserError(f"{path} does not exist. Give a recording, or a folder of them.")
    pattern, tagged, strays = find_files(path, DEFAULT_PATTERN)
    is_seed = all(re.fullmatch(r"\d+_\d{8}\.mat|label\.mat", file.name) for file in tagged) and len(tagged) > 1
    if is_seed:
        tagged = {f: {"subject": f.name.split("_")[0], "part": ""} for f in tagged if f.name != "label.mat"}
    data = DataSettings(name="seed" if is_seed else "files", path=str(path))
    lines = [f"{path}: {len(tagged)} recordings" + (f", named as {pattern}" if path.is_dir() and not is_seed else "")]
    for tag in ("subject", "session", "run", "part"):
        if names := ordered(filter(None, (tags.get(tag) for tags in tagged.values()))):
            lines.append(f"{tag.capitalize()}s ({len(names)}): {listing(names, 30)}")
    if strays:
        lines.append(f"Passed over: {listing(strays)}")

    findings, errors = _Findings(parts={tags["part"] for tags in tagged.values()}), []
    previous: tuple[str, ...] | None = None
    for file in list(tagged)[:MOST_FILES]:
        name = file.relative_to(path) if path.is_dir() else file.name
        try:
            with blaming(name):
                text, previous = _describe_file(file, data, findings, previous)
            lines += ["", str(name), *(f"  {line}" for line in text)]
        except UserError as error:
            errors.append(error)
            lines += ["", f"Cannot read {error}"]
    if len(errors) == len(tagged) == 1:
        raise errors[0]
    if len(tagged) > MOST_FILES:
        lines += ["", f"{len(tagged) - MOST_FILES} more recordings were not opened."]
    keys = {"data.name": "'seed'"} if is_seed else {}
    keys["data.path"] = repr(str(path))
    if path.is_dir() and not is_seed and pattern not in (DEFAULT_PATTERN, "BIDS"):
        keys["data.pattern"] = repr(pattern)
    body = [f"    config.{key} = {value}" for key, value in (keys | _suggestions(findings)).items()]
    recipe = "eegjax.default_config()  # The paper's recipe. Ours is eegjax.load_config('recommended')."
    start = ["import eegjax", "", "", "def get_config():", f"    config = {recipe}"]
    return "\n".join([*lines, "", "A config to start from:", "", *start, *body, "    return config", ""])


def _describe_file(
    file: Path, data: DataSettings, findings: _Findings, previous: tuple[str, ...] | None
) -> tuple[list[str], tuple[str, ...]]:
    events, amplitudes, flat, notes, samples, trials = Counter[str](), [], set(), [], 0, 0
    for recording in read_file(file, Request(data, labelled=False)):
        names = recording.channels or numbered(recording.signal.shape[-2])
        eeg = eeg_channels(names, recording.not_eeg)
        deviations = dict(zip(names, _deviations(recording), strict=True))
        amplitudes += [deviations[name] for name in eeg if deviations[name] > 0]
        flat |= {name for name in eeg if deviations[name] == 0}
        notes += [*recording.notes, "" if np.isfinite(recording.signal).all() else "It holds NaN or infinity"]
        events.update(label or "unlabelled" for label in recording.labels)
        samples, trials = samples + recording.signal.shape[-1], trials + len(recording.labels)
        findings.rates.add(recording.sfreq)
        findings.parts |= set(np.ravel(recording.tags.get("part", "")))
        if not recording.epoched and recording.classes is None:
            findings.cues.append((recording.labels, recording.onsets / (recording.sfreq or np.nan)))
    if not samples:
        raise UserError("it holds no trials. Choose another file.")
    findings.events += events
    rate = f"{recording.sfreq:g} Hz" if recording.sfreq else "no stored rate"
    if recording.epoched:
        extent = f"{trials} epochs of {recording.signal.shape[-1]} samples, stored as ({', '.join(recording.axes)})"
    else:
        extent = f"continuous, {samples / recording.sfreq:g} s" if recording.sfreq else f"continuous, {samples} samples"
    channels = "as above" if names == previous else listing(eeg, 70) if recording.channels else "without names"
    lines = [f"{rate}, {extent}", f"{len(eeg)} EEG channels: {channels}"]
    if names != previous and (others := [name for name in names if name not in eeg]):
        lines.append(f"Left out: {listing(others)}")
    lines.append(f"{'Labels' if recording.epoched else 'Events'}: {census(events)}")
    if amplitudes:
        findings.amplitudes.append(amplitude := float(np.median(amplitudes)))
        lines.append(f"Amplitude: {amplitude:.3g} µV (channels from {min(amplitudes):.3g} to {max(amplitudes):.3g})")
        notes.append(unit_warning(amplitude) or "")
    if flat:
        notes.append(f"Flat channels: {listing(ordered(flat))}")
    return lines + [f"{note}." for note in dict.fromkeys(notes) if note], names


def _deviations(recording: Recording) -> np.ndarray:
    """Per channel, the median over some epochs or short stretches, so that slow drift does not count."""
    signal = recording.signal
    if recording.epoched:
        pieces = list(signal[:: max(len(signal) // 20, 1)])
    else:
        pieces = [signal[:, i : i + 1000] for i in range(0, signal.shape[1], max(signal.shape[1] // 20, 1000))]
    with np.errstate(invalid="ignore"):
        deviations = [np.subtract(piece, piece[:, :1], dtype=float).std(axis=-1) for piece in pieces]
    return np.median(deviations, axis=0) * recording.gain


def _suggestions(findings: _Findings) -> dict[str, str]:
    keys = {}
    if None in findings.rates:
        keys["data.sfreq"] = "None  # The files store no rate: put it here, in Hz."
    if len(rates := [rate for rate in findings.rates if rate]) > 1:
        keys["preprocess.sfreq"] = f"{min(rates):g}  # The files differ in rate."
    if findings.cues:
        held = ordered(label for labels, _ in findings.cues for label in labels)
        repeated = [label for label in held if findings.events[label] > 1 and not _NO_CLASS.fullmatch(label)]
        events = tuple(repeated if len(repeated) > 1 else held)[:12]
        keys["data.events"] = f"{events or None!r}  # A guess: keep one entry per class."
        pauses = np.concatenate([np.diff(times[np.isin(labels, events)]) for labels, times in findings.cues])
        pauses = pauses[pauses > 0]
        seconds = min(4.0, np.floor(2 * np.median(pauses)) / 2 or 0.5) if len(pauses) else 4.0
        keys["data.window"] = f"(0.0, {seconds})  # A guess: seconds from the event."
    if findings.amplitudes and unit_warning(amplitude := float(np.median(findings.amplitudes))):
        # Where MNE does not know a header's unit, it takes the numbers for volts.
        stored = amplitude / 1e6 if amplitude > 1e5 else amplitude
        fitting = [unit for unit, factor in MICROVOLTS.items() if 1 <= stored * factor < PLAUSIBLE[1]]
        keys["data.unit"] = f"{fitting[0] if fitting else None!r}  # A guess from the amplitudes."
    if not findings.parts >= {"train", "test"}:
        keys["split.name"] = "'kfold'  # The names set no test files apart."
    return keys
