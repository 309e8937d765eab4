"""Run and sweep folders with made-up predictions, whose accuracy the test chooses."""

import itertools
import json
from dataclasses import asdict

import numpy as np

from eegjax.config.schema import SECTIONS
from eegjax.notes import as_note
from eegjax.results.manifest import FORMAT_VERSION, DataManifest, Manifest
from eegjax.results.ranking import rank
from eegjax.results.record import MemberResult, Record
from eegjax.serialization import plain
from eegjax.store.results import write_record

FACTS = {"n_params": 3820, "compile_seconds": 9.5, "train_seconds": 61.0, "resumed_from_epoch": 0, "device": "cpu"}


def member(subject="01", seed=0, fold=0, accuracy=0.8, validation=None, n_test=100, n_classes=2, epochs=20, **fields):
    """Exactly `round(accuracy * n_test)` of its predictions are right."""
    rng = np.random.default_rng([seed, fold, *subject.encode()])
    labels = np.arange(n_test) % n_classes
    wrong = rng.permutation(n_test) >= round(accuracy * n_test)
    predicted = (labels + wrong * rng.integers(1, n_classes, n_test)) % n_classes
    decay = np.exp(-4 * np.linspace(0, 1, epochs)) + rng.normal(0, 0.02, epochs)
    decay[fields.get("failed_epoch", epochs + 1) - 1 :] = np.nan
    history = {"loss": 1 - accuracy + 0.5 * decay, "accuracy": accuracy + (1 / n_classes - accuracy) * decay}
    if validation is not None:
        history |= {"validation_loss": history["loss"] + 0.1, "validation_accuracy": history["accuracy"] - 0.05}
    defaults = {
        "train": np.arange(50),
        "validation": np.arange(50, 50 if validation is None else 60),
        "test": 60 + fold * n_test + np.arange(n_test),
        "labels": labels,
        "probabilities": (0.6 * np.eye(n_classes)[predicted] + 0.4 / n_classes).astype(np.float32),
        "validation_scores": np.full(4, np.nan if validation is None else validation),
        "history": history,
    }
    return MemberResult(subject, seed, fold, **({"clips": defaults["test"]} | defaults | fields))


def made_up_record(
    members,
    classes=("left", "right"),
    simulated=False,
    notes=(),
    attention="se",
    metric="accuracy",
    settings=None,
    **facts,
):
    """`settings` go into its config. It has 22 channels unless they name some."""
    config = {name: plain(asdict(section())) for name, section in SECTIONS.items()}
    config |= {"seeds": sorted({each.seed for each in members}), "model": {"name": "basenet", "attention": attention}}
    config["train"]["epochs"] = 20
    for key, value in (settings or {}).items():
        section, _, name = key.rpartition(".")
        config.setdefault(section, {})[name] = value
    layout = {"classes": list(classes), "channels": config["data"]["channels"] or [f"E{i}" for i in range(22)]}
    splits = {f"{each.subject}/{each.fold}": {} for each in members}
    data = DataManifest("abc", simulated, list(dict.fromkeys(each.subject for each in members)), layout, splits)
    manifest = Manifest(config, data, notes=tuple(map(as_note, notes)), metric=metric, validation_metric=metric)
    return Record.of(manifest, members, FACTS | facts)


def write_run(folder, members, *arguments, **options):
    folder.mkdir(parents=True, exist_ok=True)
    write_record(folder, made_up_record(members, *arguments, **options))
    return folder


def members_scoring(accuracies, seeds=(0, 1), **options):
    """`accuracies` is a list with one per subject, or a dict by subject."""
    if not isinstance(accuracies, dict):
        accuracies = {f"{index + 1:02}": accuracy for index, accuracy in enumerate(accuracies)}
    return [member(name, seed, accuracy=value, **options) for name, value in accuracies.items() for seed in seeds]


def write_sweep(folder, runs, baseline="none", choose=(), settings=None, title="Attention", **options):
    """`runs` maps a name to its members, to an error's text, or to None for a run that has not finished."""
    entries = []
    for index, (name, members) in enumerate(runs.items()):
        varied = settings[name] if settings else {"model.attention": name}
        if isinstance(members, list):
            write_run(folder / f"run{index}", members, settings=varied, **options)
        error = members if isinstance(members, str) else None
        entries.append({"name": name, "folder": f"run{index}", "settings": varied, "error": error})
    folder.mkdir(parents=True, exist_ok=True)
    sweep = {
        "format_version": FORMAT_VERSION,
        "title": title,
        "baseline": baseline,
        "choose": list(choose),
        "runs": entries,
    }
    (folder / "sweep.json").write_text(json.dumps(sweep))
    return folder


def made_up_grid(axes, members_of, choose=(), **options):
    """The ranking of a run for each combination of the values in `axes`, named as `a 1`. The first is the baseline."""
    runs, records = [], {}
    for values in itertools.product(*axes.values()):
        name, settings = " ".join(map(str, values)), dict(zip(axes, values, strict=True))
        runs.append({"name": name, "settings": settings})
        records[name] = made_up_record(members_of(*values), attention="none", settings=settings, **options)
    return rank({"title": "Grid", "baseline": runs[0]["name"], "choose": choose, "runs": runs}, records)
