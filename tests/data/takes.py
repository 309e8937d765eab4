"""Simulates a recording whose true trials are known, and saves it as devices do."""

import numpy as np
import pandas as pd
import scipy.io

from tests.data.common import load

UNIX = 1.7e9
CODES = {"events": (1, 2), "window": (0, 1)}


class Take:
    """A take is noise of 10 µV with a cue every three seconds. The codes are 1 and 2."""

    def __init__(self, names=("C3", "Cz", "C4"), rate=128, codes=(1, 2, 2, 1, 2, 1), seed=0):
        self.names, self.rate, self.codes = tuple(names), rate, np.array(codes)
        self.rng = np.random.default_rng(seed)
        self.cues = rate * (2 + 3 * np.arange(len(codes)))
        self.n = np.arange(rate * (2 + 3 * len(codes)))
        self.t = self.n / rate
        self.x = self.rng.normal(0, 10, (len(names), len(self.n))).round(2)
        self.signals = dict(zip(names, self.x, strict=True))
        self.words = np.array(["left", "right"])[(self.codes - 1) % 2]
        self.events = list(zip(self.cues.tolist(), map(str, self.codes), strict=True))

    def pulses(self, values=None, at=None, idle=0):
        column = np.full(len(self.n), idle, object)
        column[self.cues if at is None else at] = self.codes if values is None else values
        return column

    def held(self, low, high, samples):
        return self.rng.integers(low, high, len(self.n))[self.n // samples]

    def noise(self, mean, deviation):
        return self.rng.normal(mean, deviation, len(self.n)).round(4)

    def epochs(self, start=0.0, stop=1.0):
        return np.stack(
            [self.x[:, cue + round(start * self.rate) : cue + round(stop * self.rate)] for cue in self.cues]
        )

    def without(self, *spans):
        """Returns the rows that are left when each (trial, seconds after its cue, samples) is lost."""
        lost = [self.cues[trial] + round(after * self.rate) + np.arange(count) for trial, after, count in spans]
        return np.setdiff1d(self.n, np.concatenate(lost))

    def check(self, trials, window=(0, 1), kept=slice(None), rows=slice(None), atol=0.02):
        """Asserts that these are the true trials, at the true rate."""
        assert trials.sfreq == self.rate
        np.testing.assert_allclose(trials.X, self.epochs(*window)[kept][:, rows], atol=atol)
        assert trials.y.tolist() == (self.codes[kept] - 1).tolist()
        return trials

    def read(self, folder, kept=slice(None), **keys):
        keys = CODES | keys
        return self.check(load(folder, **keys), keys["window"], kept)


def write_table(path, columns, rows=slice(None), title="", **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(title + pd.DataFrame(columns).iloc[rows].to_csv(index=False, **options), encoding="utf-8")
    return path.parent


def cells(values):
    array = np.empty(len(values), object)
    for i, value in enumerate(values):
        array[i] = value
    return array


def struct_array(**fields):
    return np.rec.fromarrays([cells(list(values)) for values in fields.values()], names=list(fields))


def write_mat(path, **variables):
    path.parent.mkdir(parents=True, exist_ok=True)
    scipy.io.savemat(path, variables)
    return path.parent
