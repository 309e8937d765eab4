"""The shipped configs and sweeps."""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import jax
import mne
import numpy as np
import pytest

import eegjax
from eegjax.cli.flags import parse
from eegjax.cli.sweep import _read_flags
from eegjax.config.loading import shipped
from eegjax.config.published import published_score
from eegjax.config.schema import flatten, override, resolve
from eegjax.config.sweep import configs_of, load_sweep
from eegjax.models import MODELS
from eegjax.models.shapes import variable_shapes
from eegjax.preprocess.step import Input
from eegjax.preprocess.steps import steps_for, through
from tests.data import standins

ROOT = Path(__file__).parents[1]
#: Channels, classes, rate and subjects. The configs of own files do not name their data, but their file names do.
DATA = {
    "bcic2a": (22, 4, 250, 9),
    "bcic2b": (3, 2, 250, 9),
    "hgd": (44, 4, 500, 14),
    "openbmi": (62, 2, 1000, 54),
    "physionet": (64, 2, 160, 109),
    "seed": (62, 3, 200, 15),
    "ecust": (16, 2, 600, 10),
    "ranka": (59, 3, 1000, 9),
    "rankb": (59, 3, 1000, 9),
}
#: Channels, classes, samples and rate for what names no data set.
ANY_FILES = (22, 4, 750, 250)
#: The data sets that each sweep takes after a colon, its default first.
VARIANTS = {
    "liu_table1": ("ranka", "rankb"),
    "wimpff_comparators": ("bcic2a", "bcic2b", "hgd"),
    "wimpff_table3": ("bcic2b", "hgd"),
    **{name: ("bcic2a", "bcic2b", "openbmi", "ecust") for name in shipped("sweep") if name.startswith("zhao")},
}
SWEEPS = list(shipped("sweep"))
LARGE_SWEEPS = ("all_models", "wimpff_figure4")
EVERY_VARIANT = [
    variant for name in SWEEPS for variant in [f"{name}:{data}" for data in VARIANTS.get(name, ())] or [name]
]
STARTERS = ["demo", "own_data", "recommended", "live"]
WITHOUT_WEIGHTS = ["auto", "kalunga_tslr"]
PAPER_CONFIGS = [name for name in shipped("config") if name not in (*STARTERS, *WITHOUT_WEIGHTS)]


def resolved(name, changes=()):
    return resolve(override(flatten(eegjax.load_config(name)), dict(changes)))


@cache
def runs_of(sweep):
    return configs_of(load_sweep(sweep), {})


@cache
def count_at(model, n_channels, n_classes, n_samples, sfreq):
    shapes = variable_shapes(model.create(n_classes, sfreq), n_channels, n_samples)
    return sum(leaf.size for leaf in jax.tree.leaves(shapes.get("params", {})))


def count_on(data, config):
    """Initialises the model at the shape that the config gives this data set's trials."""
    n_channels, n_classes, recorded, _ = DATA[data]
    assert config.data.name == data or (config.data.name, config.data.sfreq) == ("files", recorded)
    sfreq, (start, stop) = config.preprocess.sfreq or recorded, config.data.window
    return count_at(config.model, n_channels, n_classes, round((stop - start) * sfreq), sfreq)


def found(config, n_subjects=None):
    n_subjects = n_subjects or DATA[config.data.name][3]
    return published_score(config, n_subjects)


@pytest.mark.parametrize("name", PAPER_CONFIGS)
def test_a_config_initialises_at_its_true_shape(name):
    assert count_on(name.partition("_")[0], resolved(name)) > 0


@pytest.mark.parametrize("name", STARTERS)
def test_a_starter_config_initialises(name):
    assert count_at(resolved(name).model, *ANY_FILES) > 0


def test_the_recommended_recipe_takes_own_files_and_reads_no_test_trial():
    recipe, own = resolved("recommended"), resolved("own_data")
    assert (recipe.data, recipe.split) == (own.data, own.split)
    assert not recipe.adaptation


@pytest.mark.parametrize(("sfreq", "seconds"), [(250, 4), (160, 3), (512, 0.5), (100, 2)])
def test_an_amplifiers_offset_and_drift_do_not_reach_the_recommended_model(sfreq, seconds):
    recipe, time = resolved("recommended"), np.arange(int(sfreq * seconds)) / sfreq
    rate, x = recipe.preprocess.sfreq, np.random.default_rng(0).normal(0, 10, (4, 3, len(time)))
    transform = jax.jit(recipe.model.create(2, rate).transform)

    def leak(preprocess):
        """The worst trial's and row's, as a share of its signal."""
        steps = steps_for(preprocess, Input(sfreq, rate, 3))
        clean, raw = (np.asarray(transform(through(steps, signal))) for signal in (x, x + 10_000 + 100 * time))
        return np.sqrt(np.mean((raw - clean) ** 2, -1) / np.mean(clean**2, -1)).max()

    assert leak(recipe.preprocess) < 0.1
    assert leak(replace(recipe.preprocess, band=None)) > 50


@pytest.mark.parametrize("data", ["bcic2a", "bcic2b", "hgd"])
def test_a_public_data_set_gets_the_same_recipe_and_the_papers_trials(data):
    assert resolved(f"{data}_recommended") == replace(resolved("recommended"), data=resolved(f"{data}_se").data)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=pytest.mark.slow if ":" in n or n in LARGE_SWEEPS else ()) for n in EVERY_VARIANT]
)
def test_every_run_initialises_at_its_true_shape(name):
    sweep, configs = load_sweep(name), runs_of(name)
    assert len(set(configs.values())) == len(configs), "two runs are the same"
    assert set(sweep.published) <= set(configs)
    assert bool(sweep.published) == bool(sweep.source)
    for config in configs.values():
        if config.model.name in MODELS.custom:  # registered by another test, and picked up by all_models
            continue
        data = name.partition(":")[2] or config.data.name
        count = count_at(config.model, *ANY_FILES) if data == "files" else count_on(data, config)
        assert count > 0 or config.model.name in ("fbcsp", "tslr", "mdm", "auto")


def test_windows_rates_and_options_give_the_published_counts():
    def counts(sweep, data, *runs):
        return [count_on(data, runs_of(sweep)[run]) for run in runs]

    wimpff = ("eegnet", "shallownet", "basenet", "eegconformer", "atcnet", "eegtcnet")
    assert counts("wimpff_comparators:bcic2a", "bcic2a", *wimpff) == [1716, 44644, 3692, 789572, 113732, 4096]
    assert counts("kuang_table1", "seed", "none", "qkv", "se", "kam") == [3851, 4940, 3933, 3852]
    liu = counts("liu_table1:ranka", "ranka", "eegnet", "mdconvnet")
    assert liu == pytest.approx([3750, 3930], abs=5)
    zhao = counts("zhao_table2:ecust", "ecust", "deepconvnet", "fbcnet", "fbmsnet", "ifnet", "eegsimpleconv")
    assert zhao == pytest.approx([275100, 7200, 11620, 9350, 28160], abs=5)


@pytest.mark.parametrize("name", VARIANTS)
def test_a_sweep_has_a_default_data_set_and_refuses_others(name):
    assert runs_of(name) == runs_of(f"{name}:{VARIANTS[name][0]}")
    with pytest.raises(eegjax.UserError, match="data set 'physionet'"):
        load_sweep(f"{name}:physionet")


@pytest.mark.parametrize("name", SWEEPS)
def test_a_sweep_can_be_pointed_at_other_data_and_shortened(name):
    flags = parse(["sweep", name, "--data", "demo", "--config.train.epochs=2"])
    for config in configs_of(*_read_flags(flags)).values():
        assert (config.data, config.split.name, config.train.epochs) == (resolved("demo").data, "holdout", 2)


@pytest.mark.parametrize(
    ("name", "accuracy"),
    [
        ("bcic2a_se", 76.9),
        ("bcic2b_se", 84.54),
        ("hgd_se", 93.48),
        ("seed_kam", 91.89),
        ("bcic2a_msattnet", 78.2),
        ("bcic2b_msattnet", 84.52),
        ("openbmi_msattnet", 75.94),
        ("bcic2a_cbameegnet", 65.0),
    ],
)
def test_a_headline_config_finds_the_score_that_its_docstring_quotes(name, accuracy):
    assert found(resolved(name))["accuracy"] == pytest.approx(accuracy / 100)
    assert f"Published accuracy: {accuracy}" in shipped("config")[name].read_text(encoding="utf-8")


def test_only_the_papers_protocol_gets_its_score():
    score = found(resolved("bcic2a_se", {"seeds": (7,), "data.path": "elsewhere"}))
    assert score == {"accuracy": pytest.approx(0.769), "std": pytest.approx(0.0061), "source": score["source"]}
    assert score["source"] == "Wimpff et al. 2024, Table 1"
    assert found(resolved("bcic2a_se", {"train.epochs": 999})) is None
    assert found(resolved("bcic2a_se", {"data.subjects": (1, 2)}), n_subjects=2) is None
    assert found(resolved("bcic2a_loso")) is None


@pytest.mark.parametrize(
    ("sweep", "run", "accuracy"),
    [
        ("wimpff_figure2b", "eegnet", 71.06),
        ("wimpff_figure4", "cbam r=8 k=15", 76.75),
        ("wimpff_comparators:hgd", "atcnet", 92.61),
        ("zhao_figure4:bcic2b", "patch_size=125", 84.52),
    ],
)
def test_a_run_that_another_table_repeats_gets_that_score(sweep, run, accuracy):
    assert found(runs_of(sweep)[run])["accuracy"] == pytest.approx(accuracy / 100)


@pytest.mark.parametrize("name", SWEEPS)
def test_the_readme_has_the_command_and_the_same_scores(name):
    readme = (ROOT / "experiments/README.md").read_text(encoding="utf-8")
    assert f"`eegjax sweep {name}`" in readme
    section = readme.partition(f"### `{name}`\n")[2].partition("\n#")[0]
    rows = {run: cells.split("|") for run, cells in re.findall(r"^\| `(.+?)` \|(.*)", section, re.MULTILINE)}
    for column, variant in enumerate(variant for variant in EVERY_VARIANT if variant.partition(":")[0] == name):
        for run, score in load_sweep(variant).published.items():
            assert [float(number) for number in rows[run][column].split("±")] == [n for n in score if n is not None]


def test_the_docs_have_a_row_for_every_model():
    page = (ROOT / "docs/models.md").read_text(encoding="utf-8")
    shipped_models = set(eegjax.list_models()) - set(MODELS.custom)
    assert shipped_models <= set(re.findall(r"^\| `(\w+)`", page, re.MULTILINE))


SHORT = ("--config.seeds=0", "--config.train.epochs=1", "--config.train.warmup_epochs=0", "--config.train.batch_size=6")
#: The flags that fit these configs to three subjects.
ACROSS_SUBJECTS = {
    "bcic2a_loso": (),
    "physionet_wang": ("--config.split.folds=3",),
    "physionet_cbramod": [f"--config.split.{p}_subjects={n}" for n, p in enumerate(("train", "validation", "test"), 1)],
}


def write_epochs(folder, stems, sfreq, seconds, n_classes):
    """Files that store no rate, so that the config must give it."""
    y = np.arange(15) % n_classes
    for number, stem in enumerate(stems):
        X = [standins.signals(3, sfreq * seconds, [0], [label], sfreq, [number, k]) for k, label in enumerate(y)]
        np.savez(folder / f"{stem}.npz", X=X, y=y, channels=("C3", "Cz", "C4"))


def write_kalunga(folder):
    folder.mkdir()
    cues, labels = 256 * np.arange(1, 120, 6), np.arange(20) % 4
    x = 1e-3 * standins.signals(3, 256 * 126, cues, labels, 256, [0])
    raw = mne.io.RawArray(x, mne.create_info(["C3", "Cz", "C4"], 256, "eeg"), verbose="error")
    raw.save(folder / "record_raw.fif", verbose="error")
    mne.write_events(folder / "record-eve.fif", np.column_stack([cues, 0 * cues, labels + 1]), verbose="error")


def stand_in(data, folder, subjects=(1,)):
    """Writes the data set's files, and returns the flags that read three of their channels."""
    folder.mkdir()
    match data:
        case "ecust":
            write_epochs(folder, [f"1_{session}" for session in (1, 2, 3, 4)], 600, 3, n_classes=2)
        case "ranka" | "rankb":
            write_epochs(folder, ["1"], 1000, 4, n_classes=3)
        case "kalunga":
            write_kalunga(folder / "subject1")
        case "own" | "recommended" | "live" | "auto":
            standins.write_npz(folder, ["1"], trials=12, sfreq=250, seconds=3)
        case _:
            getattr(standins, f"write_{data}")(folder, subjects)
    return (
        f"--config.data.path={folder}",
        f"--config.data.subjects={','.join(map(str, subjects))}",
        "--config.data.channels=C3,Cz,C4",
    )


@pytest.fixture
def offline(monkeypatch):
    monkeypatch.setattr("eegjax.data.datasets.public.download", lambda *_: pytest.fail("A stand-in file is missing."))


@pytest.fixture(scope="module")
def sweep_folders(tmp_path_factory):
    """Shared, so that a sweep's full run skips what its partial run has trained."""
    folder = tmp_path_factory.mktemp("sweeps")
    # One shape for all lets the compilation cache serve every repeated model. Cropped ShallowNet needs 534 samples.
    standins.write_npz(folder / "data", trials=12, sfreq=250, seconds=2.2)
    return folder


def train_sweep(cli, folder, name, runs):
    data = ("--data", "own_data", f"--config.data.path={folder / 'data'}")
    cli.run("sweep", name, *data, *SHORT, "--workdir", folder / name, *(f"--only={run}" for run in runs))
    assert len(list((folder / name).glob("*/summary.json"))) >= len(runs or load_sweep(name).runs)
    assert (folder / name / "report.html").is_file()


@pytest.mark.slow
@pytest.mark.usefixtures("offline")
class TestTraining:
    """In this order, a broken file shows before the large grids have been trained."""

    @pytest.mark.parametrize("name", SWEEPS)
    def test_one_run_of_a_sweep(self, cli, sweep_folders, name):
        train_sweep(cli, sweep_folders, name, list(load_sweep(name).runs)[1:2])

    @pytest.mark.parametrize("name", shipped("config"))
    def test_a_config(self, cli, tmp_path, name):
        if name == "demo":
            data = ("--config.data.subjects=1", "--config.data.channels=C3,Cz,C4")
        else:
            subjects = (1, 2, 3) if name in ACROSS_SUBJECTS else (1,)
            data = stand_in(name.partition("_")[0], tmp_path / "data", subjects)
        cli.run("train", "--config", name, *data, *ACROSS_SUBJECTS.get(name, ()), *SHORT, "--workdir", tmp_path / "run")
        assert (tmp_path / "run/summary.json").is_file()

    @pytest.mark.parametrize("data", VARIANTS["wimpff_comparators"])
    def test_the_comparators_own_windows_and_filters_fit_their_data(self, cli, tmp_path, data):
        flags = stand_in(data, tmp_path / "data")
        cli.run("sweep", f"wimpff_comparators:{data}", *flags, "--dry-run", "--workdir", tmp_path / "sweep")

    @pytest.mark.parametrize("name", sorted(SWEEPS, key=lambda name: name.startswith("wimpff_figure")))
    def test_a_whole_sweep(self, cli, sweep_folders, name):
        train_sweep(cli, sweep_folders, name, [])
