"""Studies in which each person has one class, from their files or arrays to a new person's decision."""

from collections import Counter

import mne
import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

import eegjax
from eegjax.config.loading import configure
from eegjax.errors import UserError
from eegjax.notes import Kind, of_kind
from eegjax.runs.inspection import inspect_files
from eegjax.runs.loader import make_loader
from eegjax.runs.plan import make_plan
from eegjax.splits.inner_folds import inner_folds
from tests.helpers import kinds

SETTINGS = {"model.name": "tslr", "split.name": "subject_kfold", "seeds": (0,)}


def signals(random, label, n_windows, effect=1.0):
    """Each person has a level of their own on every channel, and patients are louder on the first."""
    levels = np.exp(0.2 * random.normal(size=(3, 1)) + effect * label * np.eye(3)[:, :1])
    return 10 * levels * random.normal(size=(n_windows, 3, 100))


def study(labels, windows=6, effect=1.0, seed=0):
    random, windows = np.random.default_rng(seed), np.broadcast_to(windows, len(labels))
    X = np.concatenate([signals(random, label, n, effect) for label, n in zip(labels, windows, strict=True)])
    subject = np.repeat(np.arange(len(labels)), windows)
    y, session = np.array(["control", "patient"])[np.repeat(labels, windows)], np.arange(len(X)) % 2
    return eegjax.Trials.from_arrays(X, y, 50, subject=subject, session=session)


def planned(trials, **settings):
    return make_plan(configure("own_data", SETTINGS | settings), make_loader(trials))


FEW = [1] * 4 + [0] * 16


def test_folds_and_inner_folds_are_stratified_and_keep_people_whole():
    plan = planned(study([1] * 10 + [0] * 15, windows=np.arange(25) + 2), **{"split.validation": 0.25})
    subject, y = plan.trials.subject, plan.trials.y
    assert set(Counter((split.cohort, y[split.test[0]]) for split in plan.splits).items()) == {
        ((cohort, label), 3 - label) for cohort in range(1, 6) for label in (0, 1)
    }
    for member, split in plan.members.items():
        train, validation = (Counter(subject[rows]) for rows in (member.train, member.validation))
        assert len(train | validation) == len(train) + len(validation) == 20
        assert split.subject not in train | validation
        assert len(set(train.values())) == len(set(validation.values())) == 1
    folds = inner_folds(plan.trials, member.train, plan.units).numbers
    assert len(set(zip(folds, subject[member.train], strict=True))) == len(train)
    assert len(set(zip(folds, y[member.train], strict=True))) == 6


def test_a_long_recording_does_not_outweigh_the_other_people():
    """One control looks like a patient. With 300 windows against 8, that person alone would move the boundary."""
    looks, chances = [1] * 8 + [0] * 8 + [1], []
    for n in (8, 300):
        trials = study(looks, [8] * 16 + [n])
        trials.y[trials.subject == "16"] = 0
        chances.append(eegjax.fit("own_data", trials, settings=SETTINGS, quiet=True).people["p_patient"])
    np.testing.assert_allclose(*chances, atol=0.05)


@pytest.mark.parametrize("name", ["holdout", "kfold", "leave_session_out", "all"])
def test_a_split_within_people_names_the_one_across_them(name):
    with pytest.raises(UserError, match="subject_kfold"):
        planned(study(FEW), **{"split.name": name})


def test_permutations_swap_whole_people_and_a_fixed_test_group_keeps_its_classes():
    lists = {"split.name": "subject_holdout", "split.test_subjects": (0, 1, 4, 5, 6)}
    plan = planned(study(FEW, np.arange(20) + 2), permutations=30, **lists)
    labels = pd.DataFrame(plan.labels).groupby(plan.trials.subject.astype(int))
    assert (labels.nunique() == 1).all(axis=None)
    assert (labels.first().sum() == 4).all()
    assert (labels.first().loc[[0, 1, 4, 5, 6]].sum() == 2).all()
    assert labels.first().any(axis=1).sum() > 15


def write_recording(path, random, label, seconds):
    raw = mne.io.RawArray(
        1e-6 * np.hstack(signals(random, label, seconds // 2)), mne.create_info(3, 50, "eeg"), verbose=0
    )
    raw.set_annotations(mne.Annotations([1], [0], ["eyes closed"]))
    raw.save(path, verbose="error")


@pytest.fixture(scope="module")
def clinic(tmp_path_factory):
    """Patients are older and recorded for longer. The run has the config that `inspect` proposes."""
    folder, random, labels = tmp_path_factory.mktemp("clinic"), np.random.default_rng(0), np.arange(20) % 2
    (data := folder / "data").mkdir()
    for number, label in enumerate(labels):
        write_recording(data / f"sub-{number:03}_raw.fif", random, label, 16 + 16 * label)
    table = {"Subject": range(20), "Name": [f"Person {chr(65 + i) * 4}" for i in range(20)], "Sex": list("MMFF") * 5}
    table |= {"Age": 50 + 20 * labels + np.arange(20) / 4, "Diagnosis": np.array(["control", "MCI"])[labels]}
    pd.DataFrame(table).to_csv(data / "participants.csv", index=False)
    (config := folder / "config.py").write_text("import" + inspect_files(data).partition("\nimport")[2])
    settings = {"model.name": "tslr", "seeds": (0, 1), "permutations": 19}
    return eegjax.fit(config, settings=settings, workdir=folder / "run", quiet=True)


def test_each_person_gets_one_decision_and_the_scores_are_those_of_the_decisions(clinic):
    table, found = clinic.people, clinic.summary["people"]
    assert list(table) == ["subject", "label", "predicted", "p_control", "p_MCI"]
    np.testing.assert_allclose(
        table["p_MCI"], [clinic.probabilities(name)[:, 1].mean() for name in table["subject"]], atol=1e-6
    )
    assert found["n"] == len(table) == 20
    assert found["balanced_accuracy"] == metrics.balanced_accuracy_score(table["label"], table["predicted"]) > 0.8
    assert found["roc_auc"] == pytest.approx(metrics.roc_auc_score(table["label"] == "MCI", table["p_MCI"]))
    assert found["p"] < 0.05 == clinic.summary["permutation_p"]
    assert 0.35 < clinic.permutations["balanced_accuracy"].mean() < 0.65
    pd.testing.assert_frame_equal(pd.read_csv(clinic.folder / "people.csv", dtype={"subject": str}), table)
    pd.testing.assert_frame_equal(eegjax.restore(clinic.folder).people, table)
    assert {"roc.svg", "people.svg"} <= {file.name for file in (clinic.folder / "figures").iterdir()}
    assert not {Kind.INCOMPLETE_SUBJECTS, Kind.UNTESTED_SUBJECTS} & set(kinds(clinic.notes))


def test_confounds_are_scored_and_nobodys_details_are_stored(clinic):
    table = pd.read_csv(clinic.folder / "tables" / "confounds.csv").set_index("predictor")["roc_auc"]
    assert table.drop("Sex").to_dict() == {"EEG": clinic.summary["people"]["roc_auc"], "recording length": 1, "Age": 1}
    assert table["Sex"] < 0.6
    assert of_kind(clinic.notes, Kind.CONFOUNDED)[0].facts["names"] == "recording length and Age"
    assert "AAAA" not in (clinic.folder / "config.json").read_text() + (clinic.folder / "report.html").read_text()


@pytest.mark.parametrize(("label", "name"), [(0, "control"), (1, "MCI")])
def test_a_new_person_gets_one_decision_from_the_models_of_all_folds(clinic, cli, tmp_path, label, name):
    write_recording(file := tmp_path / "new_raw.fif", np.random.default_rng(99), label, 40)
    cli.run("predict", clinic.folder, file, "--output", tmp_path / "new.csv")
    (row,) = pd.read_csv(tmp_path / "new.csv").to_dict("records")
    assert (row["predicted"], row["windows"], len(clinic.decoder(seed=0).members)) == (name, 10, 5)
    with pytest.warns(UserWarning, match="eyes closed"):
        chances = clinic.decoder().predict_person(mne.io.read_raw(file, verbose="error"))
    assert chances["MCI"] == pytest.approx(row["p_MCI"], abs=1e-5)


@pytest.mark.parametrize(
    ("names", "pattern", "split"),
    [
        (["ADHD/v1p", "ADHD/v2p", "Control/v31", "Control/v42"], "{label}/{subject}.npz", "subject_kfold"),
        (["healthy/1", "healthy/2", "MDD/1", "MDD/2"], "{group}/{subject}.npz", "subject_kfold"),
        (["HC_01", "HC_02", "PD_01", "PD_02"], "{group}_{subject}.npz", "subject_kfold"),
        (["left/1", "left/2", "right/3", "right/4"], "{label}/*.npz", "kfold"),
    ],
)
def test_inspect_tells_groups_of_people_from_one_persons_trials(tmp_path, names, pattern, split):
    for seed, name in enumerate(names):
        (file := tmp_path / f"{name}.npz").parent.mkdir(exist_ok=True)
        np.savez(file, X=np.hstack(signals(np.random.default_rng(seed), 0, 40 + seed)))
    exec("import" + inspect_files(tmp_path).partition("\nimport")[2], proposed := {})
    config = proposed["get_config"]()
    assert (config.data.pattern, config.split.name) == (pattern, split)
    assert config.data.stride == (4 if split == "subject_kfold" else None)


def test_a_comparison_is_paired_by_person():
    trials = study([0, 1] * 15)
    vary = {"data.channels": [("ch2", "ch3"), ("ch1", "ch2")]}
    for metric in ("balanced_accuracy", "roc_auc"):
        found = eegjax.compare("own_data", trials, vary=vary, settings=SETTINGS | {"metric": metric}, quiet=True).record
        scores = [run.record.summary["people"][metric] for run in found.ranked]
        (difference,) = found.differences.values()
        assert (difference.n_subjects, difference.verdict) == (30, "better")
        assert difference.mean == pytest.approx(scores[0] - scores[1])


@pytest.mark.slow
def test_auto_judges_its_candidates_on_people():
    settings = {
        "split.name": "subject_kfold",
        "split.folds": 2,
        "seeds": (0,),
        "train.epochs": 2,
        "preprocess.sfreq": None,
    }
    run = eegjax.fit("auto", study([0, 1] * 12), settings=settings, quiet=True)
    search = run.summary["search"]
    assert {choice["along"] for choice in search["choices"]} == {"subjects"}
    assert "bands" in search["candidates"]
    assert run.summary["people"]["roc_auc"] > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("labels", [FEW, [0, 1] * 10], ids=["4 of 20", "10 of 20"])
def test_permutations_of_people_keep_their_level(labels):
    """People differ, and patients are recorded for longer, but the class has no effect on the signal."""
    settings, windows = SETTINGS | {"permutations": 19}, 3 + 6 * np.array(labels)
    runs = (
        eegjax.fit("own_data", study(labels, windows, 0, seed), settings=settings, quiet=True) for seed in range(100)
    )
    rates = np.mean(
        [(run.summary["permutation_p"] <= 0.05, run.summary["people"]["p"] <= 0.05) for run in runs], axis=0
    )
    print(f"permutations {rates[0]:.0%}, p {rates[1]:.0%}")
    assert rates.max() <= 0.09  # the 97th percentile of 100 tests at 5%


@pytest.mark.recordings
def test_the_children_with_adhd_score_as_in_pyriemann(recordings_folder, tmp_path):
    text = inspect_files(recordings_folder / "adhd", {"data.sfreq": 128})
    (config := tmp_path / "adhd.py").write_text("import" + text.partition("\nimport")[2])
    settings = {"model.name": "tslr", "preprocess.band": (1, 30), "seeds": (0,)}
    runs = [eegjax.fit(config, settings=settings | {"split.seed": seed}, quiet=True) for seed in range(5)]
    assert np.mean([run.summary["people"]["roc_auc"] for run in runs]) == pytest.approx(0.787, abs=0.03)
