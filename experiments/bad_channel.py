"""Measures how much of a score the repair of bad channels restores, after one channel of real recordings is spoiled.

    python experiments/bad_channel.py [--subjects 1 2 3] [--channels C3 Fp1 Oz] [--config own_data] [--path FOLDER]

It takes PhysioNet's imagined left and right hand. In each arm, one channel of every trial is replaced by noise of
500 µV. The scores are the means over five folds, and over three draws of those.
"""

import argparse

import numpy as np

import eegjax

FOLDS = {"split.name": "kfold", "seeds": 0}
MODELS = {
    "tslr": ("own_data", {"model.name": "tslr"}),
    "fbcsp": ("own_data", {"model.name": "fbcsp"}),
    "mdm": ("own_data", {"model.name": "mdm"}),
    "recommended": ("recommended", {}),
}


def accuracy(model: str, trials: eegjax.Trials, keys: dict) -> float:
    config, own = MODELS[model]
    settings = (FOLDS | own | keys | {"split.seed": seed} for seed in range(3))
    return 100 * np.mean(
        [eegjax.fit(config, trials, settings=each, quiet=True).summary["accuracy_mean"] for each in settings]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--path", help="MNE's data folder")
    parser.add_argument("--subjects", nargs="+", default=["1", "2", "3"])
    parser.add_argument("--channels", nargs="+", default=["C3", "Fp1", "Oz"])
    parser.add_argument("--models", nargs="+", default=list(MODELS), choices=MODELS)
    flags = parser.parse_args()
    real = eegjax.load_trials({"data.name": "physionet", "data.path": flags.path, "data.subjects": flags.subjects})

    def spoiled(channel: str | None) -> eegjax.Trials:
        X = real.X.copy()
        if channel:
            X[:, real.channels.index(channel)] = np.random.default_rng(0).normal(0, 500, X[:, 0].shape)
        return eegjax.Trials.from_arrays(X, real.y, real.sfreq, channels=real.channels, subject=real.subject)

    print(
        "| Model | Reference | Clean, kept | Clean, default | Spoiled, kept | Spoiled, default |\n" + "|---" * 6 + "|"
    )
    for model in flags.models:
        for reference in (None, "average"):
            scores = [
                np.mean([accuracy(model, spoiled(channel), keys) for channel in channels])
                for channels in ([None], flags.channels)
                for keys in (
                    {"preprocess.reference": reference, "preprocess.bad_channels": how}
                    for how in ("keep", "interpolate")
                )
            ]
            print(
                f"| {model} | {reference or 'recorded'} | {' | '.join(f'{score:.1f}' for score in scores)} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
