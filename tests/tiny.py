"""Data and settings small enough that a run takes little more than its compilation."""

import subprocess
import sys

import flax.linen as nn
import numpy as np

import eegjax
from eegjax.layers import BatchNorm, Conv, Dense, Dropout

CHANNELS = ("C3", "Cz", "C4")
SFREQ, N_SAMPLES = 250.0, 64
SMALL_BASENET = {"filters": 4, "temporal_size": 5, "pool_size": 8, "pool_stride": 4, "maps": 4, "separable_size": 3}

#: A config file with a model that compiles in a fraction of BaseNet's time.
CONFIG = """
import flax.linen as nn
import eegjax
from eegjax.layers import BatchNorm, Conv, Dense, Dropout

@eegjax.register_model("power")
class Power(eegjax.Network):
    attention: nn.Module | None = None
    dropout: float = 0.25

    @nn.compact
    def classify(self, x, mode):
        x = BatchNorm()(Conv(4)(x), mode) ** 2
        x = x if self.attention is None else self.attention(x, mode)
        return Dense(self.n_classes)(Dropout(self.dropout)(x, mode).mean(-1))

def get_config():
    config = eegjax.default_config()
    config.seeds = (0, 1)
    config.data.path = {path!r}
    config.model.name = "power"
    config.train.epochs = 30
    config.train.warmup_epochs = 2
    config.train.batch_size = 16
    config.train.learning_rate = 0.02
    return config
"""


class Power(eegjax.Network):
    dropout: float = 0.25
    max_norm: float | None = None

    @nn.compact
    def classify(self, x, mode):
        x = BatchNorm(name="norm")(Conv(4, max_norm=self.max_norm, name="spatial")(x), mode)
        return Dense(self.n_classes, name="head")(Dropout(self.dropout)(x**2, mode).mean(-1))


def trials(n_trials, seed=0):
    """Class 0 is louder at C3 and class 1 at C4."""
    rng = np.random.default_rng(seed)
    y = rng.permutation(n_trials) % 2
    X = 10 * rng.normal(size=(n_trials, len(CHANNELS), N_SAMPLES))
    X[np.arange(n_trials), 2 * y] *= 1.6
    return X.astype(np.float32), y.astype(np.int32)


def write_subject(folder, subject, n_train=40, n_test=20, seed=0):
    folder.mkdir(parents=True, exist_ok=True)
    for offset, (part, count) in enumerate({"train": n_train, "test": n_test}.items()):
        X, y = trials(count, 2 * seed + offset)
        np.savez(
            folder / f"{subject}_{part}.npz", X=X, y=np.array(["left", "right"])[y], sfreq=SFREQ, channels=CHANNELS
        )


def write_project(folder):
    """Two subjects of different sizes and a config for them. Returns the config's path."""
    write_subject(folder / "data", "01", seed=1)
    write_subject(folder / "data", "02", n_train=28, seed=2)
    (folder / "tiny.py").write_text(CONFIG.format(path=str(folder / "data")))
    return folder / "tiny.py"


def command(*arguments):
    return [sys.executable, "-m", "eegjax.main", *map(str, arguments)]


def python(code, **options):
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout
