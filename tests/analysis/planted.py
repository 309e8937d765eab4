"""Simulated trials whose classes differ at one electrode, in one band and in one interval; and untrained decoders."""

import jax
import numpy as np

import eegjax
from eegjax.config.schema import resolve
from eegjax.data.loading.cut import output_channels
from eegjax.data.loading.layout import Layout
from eegjax.data.trials import Origin
from eegjax.decoding.decoder import TrainedMember

CHANNELS = ("F3", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4")
CLASSES = ("=rest", "move <b>")
SFREQ, N_SAMPLES = 64.0, 128
SMALL = {"filters": 6, "temporal_size": 13, "pool_size": 16, "pool_stride": 8, "maps": 4, "separable_size": 3}
OPTIONS = {f"model.{key}": value for key, value in (SMALL | {"head_pool": 1, "dropout": 0.1}).items()}


def planted(n_trials, seed):
    """The second class has 10 Hz at C4 from 1 to 1.5 s. Both have a stronger 24 Hz at F3 from 0 to 0.5 s."""
    rng, times = np.random.default_rng(seed), np.arange(N_SAMPLES) / SFREQ
    X, y = 10 * rng.normal(size=(n_trials, len(CHANNELS), N_SAMPLES)), np.arange(n_trials) % 2

    def burst(hertz, start):
        wave = np.sin(2 * np.pi * (hertz * times + rng.random((n_trials, 1))))
        return wave * ((times >= start) & (times < start + 0.5))

    X[:, CHANNELS.index("C4")] += 18 * y[:, None] * burst(10, 1)
    X[:, CHANNELS.index("F3")] += 40 * burst(24, 0)
    return X.astype(np.float32), np.array(CLASSES)[y]


def train_planted(folder, changes):
    (folder / "data").mkdir(parents=True)
    for seed, (part, n_trials) in enumerate({"train": 192, "test": 64}.items()):
        X, y = planted(n_trials, seed)
        np.savez(folder / "data" / f"1_{part}.npz", X=X, y=y, sfreq=SFREQ, channels=CHANNELS)
    config = {"seeds": (0, 1), "data.path": str(folder / "data"), "preprocess.scale": "channel"}
    config |= {"train.epochs": 40, "train.warmup_epochs": 1, "train.batch_size": 32, "train.learning_rate": 0.01}
    return eegjax.train(config | changes, folder / "run", quiet=True)


def planted_run(tmp_path_factory):
    """Trained once for all test modules, which must leave it as it is."""
    folder = tmp_path_factory.getbasetemp() / "planted"
    return folder / "run" if folder.exists() else train_planted(folder, OPTIONS | {"model.attention": "se"})


def untrained(config, n_samples=N_SAMPLES, sfreq=SFREQ, classes=CLASSES, seeds=(0, 1), source=None):
    """A decoder with random weights and a random scaler, made without compiling."""
    config = resolve({"preprocess.scale": "channel"} | config)
    source = source or Origin(sfreq, CHANNELS, CHANNELS, n_samples=n_samples)
    channels = output_channels(source.electrodes, config.preprocess)
    model, x = config.model.create(len(classes), sfreq), np.zeros((1, len(channels), n_samples), np.float32)
    shapes = jax.eval_shape(model.init, jax.random.key(0), x)
    n_rows = jax.eval_shape(model.transform, x).shape[1]

    def member(seed):
        rng = np.random.default_rng(seed)

        def fill(path, leaf):
            if path[-1].key in ("var", "scale"):
                return rng.uniform(0.5, 1.5, leaf.shape).astype(leaf.dtype)
            return rng.normal(0, np.prod(leaf.shape[1:] or 100) ** -0.5, leaf.shape).astype(leaf.dtype)

        variables = jax.tree.map_with_path(fill, {key: tree for key, tree in shapes.items() if key != "losses"})
        scaler = {"mean": rng.normal(size=(n_rows, 1)), "gain": rng.uniform(0.05, 0.15, (n_rows, 1))}
        return TrainedMember("1", seed, 0, variables, jax.tree.map(np.float32, scaler))

    return eegjax.Decoder(
        model, tuple(map(member, seeds)), config, Layout(channels, sfreq, n_samples, classes, 10, source)
    )


def as_trials(decoder, X, y):
    return eegjax.Trials(np.float32(X), np.array(y), decoder.sfreq, decoder.channels, decoder.classes)
