"""Simulated recordings in which the class shows in a rhythm, the eyes, the jaw or before the cue, or nowhere."""

import numpy as np

import eegjax

CHANNELS = ("Fp1", "Fp2", "F7", "F8", "T7", "T8", "C3", "C4")
SFREQ, TIMES = 128.0, np.arange(-128, 256) / 128
#: How much of each source reaches each channel.
SPREAD = {
    "rhythm": (0.05, 0.05, 0.1, 0.05, 0.3, 0.05, 1, 0.1),
    "eyes": (0.4, -0.4, 1, -1, 0.4, -0.4, 0.15, -0.15),
    "muscle": (0.1, 0.1, 0.4, 0.4, 1, 1, 0.1, 0.1),
    "before_cue": (0.1, 0.1, 0.1, 0.1, 0.2, 0.2, 1, 1),
}


def simulated(planted=(), n_subjects=1, n_trials=60, size=1.0, seed=0, eog=False):
    """The background is pink noise of 15 µV. At size 1, a glance has 40 µV, and jaw tension 6 µV."""
    random, n = np.random.default_rng(seed), n_subjects * n_trials
    y, hertz = (
        np.ravel([random.permutation(n_trials) % 2 for _ in range(n_subjects)]),
        np.fft.rfftfreq(len(TIMES), 1 / SFREQ),
    )

    def noise(spectrum, rows=1):
        x = np.fft.irfft(np.fft.rfft(random.normal(size=(n, rows, len(TIMES)))) * spectrum)
        return x / x.std()

    second, strength = y[:, None, None], size * random.lognormal(0, 0.3, (n, 1, 1))
    mu = 10 * (size if "rhythm" in planted else 1) * noise(abs(hertz - 10.5) < 1.5)
    sources = {
        "rhythm": mu * (1 - 0.6 * second * (TIMES > 0.3) * ("rhythm" in planted)),
        "eyes": 40 * strength * (2 * second - 1) * np.interp(TIMES, [0.2, 0.25, 0.8, 0.9], [0, 1, 1, 0]),
        "muscle": 6 * strength * second * noise(hertz > 20) * (TIMES > 0),
        "before_cue": 15 * strength * second * noise(abs(hertz - 6) < 2),
    }
    X = 15 * noise(1 / np.sqrt(np.maximum(hertz, 1)), len(CHANNELS))
    X += sum(np.array(SPREAD[name])[:, None] * sources[name] for name in {"rhythm", *planted})
    if eog:
        X = np.concatenate([X[:, -2:], 2 * sources["eyes"] * ("eyes" in planted) + 10 * noise(hertz > 0)], axis=1)
    subject, run = np.repeat(np.arange(1, n_subjects + 1), n_trials), np.arange(n) % n_trials * 3 // n_trials + 1
    channels = ("C3", "C4", "HEOG") if eog else CHANNELS
    return eegjax.Trials.from_arrays(X, y, SFREQ, channels=channels, subject=subject, run=run, tmin=-1)


def fitted(trials, config="own_data", workdir=None, **settings):
    usual = {"split.name": "kfold", "seeds": (0,), "data.window": (0, 2)}
    usual |= {"model.name": "tslr"} if config == "own_data" else {}
    return eegjax.fit(config, trials, settings=usual | settings, workdir=workdir, quiet=True)
