"""Whole searches on simulated trials. Those of the default tests have three candidates, and share their programs."""

import json
import signal
from dataclasses import replace

import jax
import numpy as np
import pytest

import eegjax
from eegjax import analysis
from eegjax.config.loading import configure
from eegjax.errors import UserError
from eegjax.notes import Kind, of_kind
from eegjax.report.topics.search import choices_of
from eegjax.runs.loader import make_loader
from eegjax.runs.plan import make_plan
from eegjax.search.candidates import CANDIDATES
from eegjax.training import program
from eegjax.training.learners.progress import TrainingBar
from tests.helpers import assert_trees_equal, exported_onnx, noise

SFREQ, SAMPLES, N = 64, 64, 48
FEW = {"seeds": (0,), "train.epochs": 8, "train.warmup_epochs": 2, "preprocess.sfreq": SFREQ}
CLASSICAL = FEW | {"model.candidates": ("mu_beta", "evoked")}
THREE = FEW | {"model.candidates": ("mu_beta", "evoked", "pretrained")}
FOLDS = {"split.name": "kfold", "split.folds": 2, "split.group": "run", "split.shuffle": False}


def simulated(rhythm=(1.5, 1.5), potential=(0, 0), seed=0, n=N, samples=SAMPLES, sfreq=SFREQ, channels=3):
    """A subject for each strength. The last third of its four runs' trials is the test part."""
    subject, place = np.divmod(np.arange(len(rhythm) * n), n)
    y, time, x = place % 2, np.arange(samples) / sfreq, noise(len(place), channels, samples, seed=seed)
    phases = 3 * noise(len(y), 1, seed=seed + 1)
    x[:, 0] += (y * np.take(rhythm, subject))[:, None] * np.sin(2 * np.pi * 11 * time + phases)
    x[:, 1] += ((y - 0.5) * np.take(potential, subject))[:, None] * np.sin(2 * np.pi * 2 * time)
    tags = {"subject": subject + 1, "run": 4 * place // n, "part": np.where(3 * place < 2 * n, "train", "test")}
    return eegjax.Trials.from_arrays(10 * x, y, sfreq=sfreq, channels=[f"E{i}" for i in range(channels)], **tags)


def fit(trials, settings, **options):
    return eegjax.fit("auto", trials, settings=settings, **{"quiet": True} | options)


def plan_of(trials, settings):
    return make_plan(configure("auto", settings), make_loader(trials))


def weights_of(run, subject, fold=0):
    found = analysis.parameters(run.decoder(subject, 0, fold))
    return {name: float(found[f"{name}/weight"][0]) for name in run.summary["search"]["candidates"]}


def spoilt(trials, rows):
    """With other signals and the opposite labels there."""
    x, y = trials.X.copy(), trials.y.copy()
    x[rows], y[rows] = 30 * noise(*x[rows].shape, seed=9), 1 - y[rows]
    return replace(trials, X=x, y=y)


@pytest.fixture(scope="module")
def trials():
    return simulated(rhythm=(1.5, 0), potential=(0, 2))


@pytest.fixture(scope="module")
def run(trials):
    return fit(trials, THREE)


def test_each_subject_gets_what_suits_it(run):
    assert run.results["accuracy"].min() > 0.9
    shares = choices_of(run.record).pivot_table("share", "subject", "candidate")
    assert shares.idxmax(axis=1).tolist() == ["mu_beta", "evoked"], shares


def test_test_trials_have_no_say(run, trials):
    other = fit(spoilt(trials, trials.part == "test"), THREE)
    assert other.summary["search"] == run.summary["search"]
    for subject in run.subjects:
        assert_trees_equal(other.decoder(subject).variables, run.decoder(subject).variables)
    assert other.summary["accuracy_mean"] < 0.75


@pytest.mark.parametrize(
    "settings", [CLASSICAL, pytest.param(THREE, marks=pytest.mark.slow)], ids=["fitted", "trained"]
)
@pytest.mark.parametrize("split", [FOLDS, {"split.name": "loso"}], ids=["kfold", "loso"])
def test_the_choice_is_nested(settings, split):
    trials, settings = simulated(rhythm=(0.6, 0.5, 0.7), potential=(0.5, 0.6, 0.4)), settings | split
    first = fit(trials, settings)
    tested = np.concatenate([member.test for member in first.record.members if not member.fold])
    second = fit(spoilt(trials, tested if split is FOLDS else trials.subject == "1"), settings)
    assert_trees_equal(second.decoder(1).variables, first.decoder(1).variables)
    trained_on_them = (1, 1) if split is FOLDS else (2, 0)
    assert weights_of(second, *trained_on_them) != weights_of(first, *trained_on_them)


def test_an_interrupted_search_resumes_to_the_same_bits_and_restores(run, trials, tmp_path, monkeypatch, capsys):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt, match="resumes"):
        patch.setattr(TrainingBar, "update", lambda *_: signal.raise_signal(signal.SIGINT))
        fit(trials, THREE, workdir=tmp_path, quiet=False)
    assert "The search will take about" in capsys.readouterr().out
    assert (tmp_path / "checkpoints/candidates/pretrained").is_dir()
    assert fit(trials, THREE, workdir=tmp_path).summary["resumed_from_epoch"] > 0
    assert not (tmp_path / "checkpoints/candidates").exists()

    back = eegjax.restore(tmp_path)
    assert back.summary["search"] == run.summary["search"]
    assert_trees_equal(back.decoder(2).variables, run.decoder(2).variables)
    raw = trials.X[(trials.subject == "2") & (trials.part == "test")]
    np.testing.assert_allclose(back.decoder(2).predict_proba(raw), run.probabilities(2), atol=1e-5)
    page = (tmp_path / "report.html").read_text()
    assert all(text in page for text in ("Tried and kept", CANDIDATES["mu_beta"].description, "along runs"))
    with pytest.raises(UserError, match=r"metric.*auto.*roc_auc"):
        fit(trials, THREE | {"metric": "roc_auc"}, workdir=tmp_path)


def test_the_list_adapts_to_the_trials():
    def left_out(settings=None, **shape):
        plan = plan_of(simulated(n=12, **shape), {"preprocess.sfreq": None} | (settings or {}))
        (note,) = of_kind(plan.notes, Kind.LEFT_OUT_CANDIDATES)
        return note.facts["candidates"]

    few = {"model.candidates": ("halves", "lines", "evoked", "onset", "basenet", "pretrained")}
    assert left_out(few, rhythm=(1,), samples=128) == ["pretrained"]
    assert left_out(few, channels=128, samples=128) == ["halves", "lines"]
    assert left_out(few, samples=40) == ["onset", "basenet", "pretrained"]
    assert left_out({"model.candidates": ("tslr", "evoked")}, sfreq=20) == ["tslr"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model.candidates": ("tsrl",)}, "Unknown candidate.*tslr"),
        ({"model.candidates": ("onset",)}, "No candidate suits.*too short"),
        ({"preprocess.align": "train"}, "does not work with preprocess.align"),
        ({"train.start_from": "runs/other"}, "does not work with train.start_from"),
        ({"model.attention": "se"}, "no slot for attention"),
    ],
)
def test_what_cannot_work_is_refused(trials, settings, message):
    with pytest.raises(UserError, match=message):
        fit(trials, settings)


@pytest.mark.slow
def test_on_noise_it_scores_at_chance():
    run = fit(simulated(rhythm=(0,) * 12, potential=(0,) * 12, samples=128), FEW | {"split.name": "kfold"})
    # Across folds, any two trials predict each other, which doubles the variance of independent guesses.
    assert abs(run.summary["accuracy_mean"] - 0.5) < 3 * np.sqrt(2 * 0.25 / (12 * N))


@pytest.mark.slow
def test_a_blend_of_all_candidates_exports_streams_and_is_analysed(tmp_path, cli, monkeypatch):
    monkeypatch.setattr("eegjax.search.stacking.own_weights", lambda _, common, *rest: np.full(len(common), 0.2))
    causal = {"preprocess.causal": True, "preprocess.settled": True}
    trials = simulated(samples=128)
    run = fit(trials, FEW | causal, workdir=tmp_path / "run")
    decoder, seen = run.decoder(1), run.trials(1)
    assert list(weights_of(run, 1)) == [name for name, own in CANDIDATES.items() if not own.of_people]

    eegjax.export_decoder(decoder, tmp_path / "blend")
    exported = jax.export.deserialize(bytearray((tmp_path / "blend").read_bytes()))
    np.testing.assert_allclose(exported.call(seen.X), run.probabilities(1), atol=1e-4)
    assert json.loads(exported.fun_name) == list(decoder.classes)
    (found,) = exported_onnx(decoder, tmp_path)[0].run(None, {"x": trials.X[32:N]})
    np.testing.assert_allclose(found, run.probabilities(1), atol=1e-4)
    (decision,) = decoder.stream(step=2.0).push(trials.X[32])
    np.testing.assert_allclose(decision.probabilities, run.probabilities(1)[0], atol=1e-4)
    found = analysis.importance(decoder, seen, "gradient").query("by == 'electrode'").set_index("part")["importance"]
    assert found.idxmax() == decoder.channels[0]
    cli.run("analyze", tmp_path / "run", "--subject", "1", "--trials", "8")


@pytest.mark.slow
def test_a_blend_of_one_is_that_candidate_trained_alone(trials):
    blend = fit(trials, FEW | {"model.candidates": ("basenet",), "train.epochs": 30})
    sizes = {"filters": 16, "temporal_size": 16, "pool_size": 20, "pool_stride": 4, "name": "basenet"}
    alone = {f"model.{key}": value for key, value in sizes.items()} | {"train.pretrain": 0, "train.segments": 0}
    expected = fit(trials, FEW | alone | {"train.epochs": 30}).probabilities(2) + np.exp(-6)
    expected **= weights_of(blend, 2)["basenet"]
    np.testing.assert_allclose(blend.probabilities(2), expected / expected.sum(1, keepdims=True), atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"split.name": "subject_kfold", "split.folds": 3},
        {"split.name": "loso", "split.calibration": 3},
        {"split.validation": 0.25, "train.keep": "best", "preprocess.scale": "trial"},
        {"split.train_trials": 2, "metric": "kappa"},
        {"permutations": 2, "seeds": (3, 4), "metric": "roc_auc"},
    ],
    ids=lambda settings: " ".join(settings),
)
def test_other_protocols(settings, tmp_path):
    candidates = {"model.candidates": ("mu_beta", "basenet", "pretrained")}
    fit(simulated((2, 2, 2), (0, 0, 0)), FEW | candidates | settings, workdir=tmp_path)
    run = eegjax.restore(tmp_path)
    assert run.summary["accuracy_mean"] > 0.8
    assert "weighted blend" in run.methods
    assert len(run.permutations) == 3 * settings.get("permutations", 0)
    if "permutations" in settings:
        assert run.permutations["accuracy"].mean() < 0.7


@pytest.mark.slow
def test_one_model_for_all_subjects_is_chosen_along_them():
    run = fit(simulated((2, 2, 2), (0, 0, 0)), THREE | {"split.name": "all_subjects"})
    assert {own["along"] for own in run.summary["search"]["choices"]} == {"subjects"}
    new = simulated(seed=4)
    assert np.mean(run.decoder().predict_proba(new.X).argmax(1) == new.y) > 0.9


@pytest.mark.slow
def test_it_gains_seeds_but_no_subjects_that_it_would_have_drawn_on(tmp_path):
    trials, two = simulated((1, 1, 1), (1, 1, 1)), THREE | {"data.subjects": (1, 2)}
    fit(trials, two, workdir=tmp_path)
    grown, whole = fit(trials, two | {"seeds": (0, 1)}, workdir=tmp_path), fit(trials, two | {"seeds": (0, 1)})
    assert_trees_equal(grown.decoder(1, None).variables, whole.decoder(1, None).variables)
    assert grown.summary["search"] == whole.summary["search"]
    with pytest.raises(UserError, match=r"pretrain.*subject 1"):
        fit(trials, THREE | {"seeds": (0, 1)}, workdir=tmp_path)


@pytest.mark.slow
def test_it_joins_a_comparison_and_resumes_in_memory(run, trials, monkeypatch):
    sweep = eegjax.Sweep("Auto", "auto", {"tslr": {"model.name": "tslr"}, "auto": {"model.name": "auto"}})
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(TrainingBar, "update", lambda *_: signal.raise_signal(signal.SIGINT))
        eegjax.compare(sweep, trials, settings=THREE, quiet=True)
    study = eegjax.compare(sweep, trials, settings=THREE, quiet=True)
    assert study.runs["auto"].summary["resumed_from_epoch"] > 0
    np.testing.assert_array_equal(study.runs["auto"].probabilities(1), run.probabilities(1))
    assert study.table.loc["auto", "difference"] > 0
    assert "weighted blend" in study.methods


@pytest.mark.slow
def test_a_candidate_that_diverges_is_dropped(trials):
    run = fit(trials, THREE | {"train.learning_rate": 1e30})
    assert (weights_of(run, 1)["pretrained"], run.summary["n_failed"]) == (0, 0)
    assert run.results["accuracy"].min() > 0.9


def test_one_program_serves_all_rounds_of_a_network(monkeypatch):
    """With a budget, as on a GPU, a wave is as wide as is useful, and holds only its own trials."""
    lower, lowered = program._lower, []
    monkeypatch.setattr(program, "_COMPILED", type(program._COMPILED)())
    monkeypatch.setattr(program, "_lower", lambda *key: (lowered.append(key), lower(*key))[1])
    settings = {"model.candidates": ("pretrained",), "train.epochs": 2, "seeds": (0, 1, 2), "train.memory_gb": 1.0}
    run = fit(simulated(), FEW | settings)
    assert (len(lowered), len(run.results)) == (1, 6)
