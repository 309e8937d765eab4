"""Simulates motor imagery: imagining one hand weakens the mu and beta rhythms over the opposite hemisphere."""

from functools import cache, partial

import numpy as np
from jaxtyping import Float

from eegjax.data.names import ordered, select
from eegjax.data.positions import electrode_positions
from eegjax.data.recording import Entry, Recording, Source
from eegjax.data.settings import DataSettings
from eegjax.errors import UserError

#: A rhythm loses this share of its amplitude in an average subject. A higher share makes the task easier.
DESYNCHRONISATION = 0.3

CHANNELS = ("FC3", "FCz", "FC4", "C5", "C3", "C1", "Cz", "C2", "C4", "C6", "CP3", "CP4")
CLASSES = ("left_hand", "right_hand")
SUBJECTS = ("1", "2", "3", "4")
SESSIONS = {"1": ("train", 96), "2": ("test", 64)}
SFREQ = 128.0
EPOCH = (-1.0, 5.0)
TRIALS_PER_RUN = 16
BACKGROUND_SOURCES = 16


def simulated_source(data: DataSettings) -> Source:
    """Returns an entry for each simulated session of each chosen subject."""
    if not all(name.isdecimal() and int(name) > 0 for name in data.subjects or ()):
        raise UserError(f"data.subjects is {data.subjects}. Simulated subjects are numbered from 1.")
    entries = [
        Entry(f"simulated subject {subject}", partial(_session, int(subject), session), subject, session, part=part)
        for subject in ordered(str(int(name)) for name in data.subjects or SUBJECTS)
        for session, (part, _) in SESSIONS.items()
        if session in select("data.sessions", data.sessions, SESSIONS)
    ]
    return Source(entries)


def _session(subject: int, session: str) -> list[Recording]:
    """Simulates the epochs of one session, which depend on nothing but the subject and the session."""
    person, day = np.random.default_rng([subject, 0]), np.random.default_rng([subject, int(session)])
    count, electrodes = SESSIONS[session][1], _electrodes()
    times = np.arange(round(EPOCH[0] * SFREQ), round(EPOCH[1] * SFREQ)) / SFREQ
    frequencies = np.fft.rfftfreq(len(times), 1 / SFREQ)

    def noise(spectrum: Float[np.ndarray, " frequency"], sources: int) -> Float[np.ndarray, "trial source time"]:
        white = np.fft.rfft(day.standard_normal((count, sources, len(times))))
        return np.fft.irfft(white * spectrum / np.sqrt(np.mean(spectrum**2)), len(times))

    def peak(centre: float, width: float) -> Float[np.ndarray, " frequency"]:
        return np.exp(-0.5 * ((frequencies - centre) / width) ** 2)

    def spread(sources: Float[np.ndarray, "source 3"]) -> Float[np.ndarray, "channel source"]:
        metres = np.linalg.norm(electrodes[:, None] - sources, axis=-1)
        return 1 / (1 + (metres / 0.04) ** 2)

    y = np.concatenate([day.permutation(TRIALS_PER_RUN) % 2 for _ in range(count // TRIALS_PER_RUN)])
    # Source 0 lies under C4 and so answers to class 0, the left hand.
    motor = electrodes[[CHANNELS.index("C4"), CHANNELS.index("C3")]] + person.normal(0, 0.008, (2, 3))
    mu = person.uniform(9, 12.5)
    rhythms = 8 * noise(peak(mu, 1.2), 2) + 4 * noise(peak(2 * mu + person.uniform(-2, 2), 2.5), 2)
    rhythms *= day.lognormal(0, 0.12, (count, 2, 1))
    depth = DESYNCHRONISATION * person.uniform(0.8, 1.2) * day.uniform(0.6, 1.4, (count, 1))
    rhythms[np.arange(count), y] *= 1 - np.minimum(depth, 1) * np.interp(times, [0, 0.4, 4, 4.6], [0, 1, 1, 0])

    others = electrodes[person.integers(len(CHANNELS), size=BACKGROUND_SOURCES)]
    others = others + person.normal(0, 0.02, others.shape)
    pink = (frequencies > 0) / np.sqrt(np.maximum(frequencies, 1))
    signal = spread(motor) @ rhythms + 6 * spread(others) @ noise(pink, len(others)) + 2 * noise(pink, len(CHANNELS))
    signal *= day.lognormal(0, 0.03, (len(CHANNELS), 1))
    signal = np.round(signal * 256) / 256  # As by an amplifier, so that every machine gets the same numbers.
    labels, runs = tuple(CLASSES[label] for label in y), (np.arange(count) // TRIALS_PER_RUN + 1).astype(str)
    return [Recording(signal, SFREQ, CHANNELS, labels, start=EPOCH[0], tags={"run": runs})]


@cache
def _electrodes() -> Float[np.ndarray, "channel 3"]:
    info = electrode_positions(CHANNELS)
    assert info is not None
    return np.array([channel["loc"][:3] for channel in info["chs"]])
