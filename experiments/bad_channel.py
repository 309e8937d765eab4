"""Measures how much of a score the repair of bad channels restores, after one channel of real recordings is spoiled.

    python experiments/bad_channel.py [--subjects 1 2 3] [--spoiled C3 Oz] [--models tslr] [--caps 8] [--path FOLDER]

It takes PhysioNet's imagined left and right hand, with all 64 channels and with 8, under an average reference. Each
spoiled channel in turn is replaced by noise of 500 µV in every trial. The scores are means over three draws of five
folds.
"""

import argparse

import numpy as np

import eegjax

KEYS = {"split.name": "kfold", "seeds": 0, "preprocess.reference": "average"}
MODELS = {
    "tslr": ("own_data", {"model.name": "tslr"}),
    "evoked": ("auto", {"model.candidates": ("onset",)}),
    "recommended": ("recommended", {}),
}
CAPS = {64: None, 8: ("F7", "F8", "Fz", "C3", "Cz", "C4", "Pz", "Oz")}


def accuracy(model: str, trials: eegjax.Trials, keys: dict) -> float:
    config, own = MODELS[model]
    runs = (
        eegjax.fit(config, trials, settings=KEYS | own | keys | {"split.seed": seed}, quiet=True) for seed in range(3)
    )
    return 100 * np.mean([run.summary["accuracy_mean"] for run in runs])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--path", help="MNE's data folder")
    parser.add_argument("--subjects", nargs="+", default=["1", "2", "3"])
    parser.add_argument("--spoiled", nargs="+", default=["C3", "Oz"])
    parser.add_argument("--models", nargs="+", default=list(MODELS), choices=MODELS)
    parser.add_argument("--caps", nargs="+", type=int, default=list(CAPS), choices=CAPS)
    flags = parser.parse_args()
    real = eegjax.load_trials({"data.name": "physionet", "data.path": flags.path, "data.subjects": flags.subjects})

    def spoiled(channel: str | None) -> eegjax.Trials:
        X = real.X.copy()
        if channel:
            X[:, real.channels.index(channel)] = np.random.default_rng(0).normal(0, 500, X[:, 0].shape)
        return eegjax.Trials.from_arrays(X, real.y, real.sfreq, channels=real.channels, subject=real.subject)

    print("| Model | Channels | Clean, kept | Clean, default | Spoiled, kept | Spoiled, default |\n" + "|---" * 6 + "|")
    for model in flags.models:
        for size in flags.caps:
            arms = [{"data.channels": CAPS[size], "preprocess.bad_channels": how} for how in ("keep", "interpolate")]
            scores = [
                np.mean([accuracy(model, spoiled(channel), keys) for channel in channels])
                for channels in ([None], flags.spoiled)
                for keys in arms
            ]
            print(f"| {model} | {size} | {' | '.join(f'{score:.1f}' for score in scores)} |", flush=True)


if __name__ == "__main__":
    main()
