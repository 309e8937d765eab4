from dataclasses import fields

import numpy as np

from eegjax.data.loading.load import read_trials
from eegjax.data.loading.rejection import without_rejected
from eegjax.data.settings import DataSettings
from eegjax.notes import Kind, of_kind
from eegjax.preprocess.settings import PreprocessSettings

NAMES = ("C3", "Cz", "C4")
SFREQ = 100
CUES = [100, 400, 700, 1000]
EVENTS = list(zip(CUES, ["769", "770", "770", "769"], strict=True))
CUT = {"events": (769, 770), "window": (0, 2)}


def settings(path=None, rate=None, **keys):
    """Returns the data and the preprocess settings that these keys belong to. `rate` is preprocess.sfreq."""
    data = {key: keys.pop(key) for key in [field.name for field in fields(DataSettings)] if key in keys}
    return DataSettings(path=path, **data), PreprocessSettings(sfreq=rate, **keys)


def load(path=None, **keys):
    data, preprocess = settings(path, **keys)
    return without_rejected(read_trials(data, preprocess), data)


def sine_and_spikes():
    """Returns 13 s with a spike at each cue on C3, a 10 µV sine on Cz, and noise on C4."""
    x = np.random.default_rng(0).normal(0, 3, (3, 1300))
    x[0, CUES] = 80
    x[1] = 10 * np.sin(2 * np.pi * 5 * np.arange(1300) / SFREQ)
    return x


def windows(x, cues=CUES, length=200):
    return np.stack([x[:, cue : cue + length] for cue in cues])


def kinds(trials):
    return {note.kind for note in trials.notes}


def facts(trials, kind, name):
    """Returns this fact of every note of the kind, in their order."""
    return [note.facts[name] for note in of_kind(trials.notes, kind)]


def chosen_labels(trials):
    """Returns the facts of the notes that say which markers were used and which were passed over."""
    return [note.facts for note in of_kind(trials.notes, Kind.CHOSEN_LABELS)]


def snapshot(folder):
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.rglob("*") if path.is_file()}
