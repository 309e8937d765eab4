import re
from dataclasses import replace
from functools import cache
from html import unescape
from pathlib import Path
from typing import get_args, get_type_hints

import numpy as np
import pytest
from markdown_it import MarkdownIt

from eegjax.attention import ATTENTION
from eegjax.config.schema import SECTIONS, defaults, flatten, resolve
from eegjax.data.datasets.public import PUBLIC
from eegjax.data.settings import SOURCES
from eegjax.data.trials import Trials
from eegjax.models import MODELS
from eegjax.notes import Kind, Note, notes_to_json
from eegjax.report.blocks import Report
from eegjax.report.methods.bibliography import UNCITED, cited_in, entries, label
from eegjax.report.methods.citations import ATTENTION_CITATIONS, DATA_CITATIONS, MODEL_CITATIONS, named
from eegjax.report.methods.text import as_markdown, bibtex_text, methods_text
from eegjax.report.render.page import write_page
from eegjax.report.sections import report_of
from eegjax.results.manifest import DataManifest, Manifest
from eegjax.results.ranking import rank
from eegjax.serialization import plain
from eegjax.splits.leaks import find_leaks
from eegjax.splits.protocols import make_splits
from eegjax.splits.settings import SplitSettings
from eegjax.store.sweep_files import read_ranking
from eegjax.sweeps.comparison import restore
from eegjax.training.calibration import calibrating
from eegjax.training.member import Member, Recipe
from eegjax.training.settings import TrainSettings
from tests.results.synthetic import made_up_record, members_scoring

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format_1"
SOURCE = {"sfreq": 250.0, "electrodes": ["C3", "C4"], "named": True, "n_samples": None, "start": 0.0}
LAYOUT = {"sfreq": 250.0, "n_samples": 500, "classes": ["left", "right"], "source": SOURCE}
SCORES = (0.6, 0.7, 0.8)


@cache
def scored(scores=SCORES, epochs=3):
    members = [replace(m, history=m.history if epochs else {}) for m in members_scoring(scores, n_test=20, epochs=3)]
    return made_up_record(members)


def run(settings=(), scores=SCORES, epochs=3, layout=(), data=(), **manifest):
    """The config is one that eegjax accepts, and is stored as it stores one."""
    config = plain(resolve(dict(settings)).to_dict())
    stored = DataManifest("", False, ["01", "02", "03"], LAYOUT | dict(layout), {})
    manifest = {"weighs_classes": config["train"]["class_weight"] == "balanced"} | manifest
    return replace(scored(scores, epochs), manifest=Manifest(config, replace(stored, **dict(data)), **manifest))


def text(*arguments, **options):
    return methods_text(run(*arguments, **options))


def sweep(runs, scores=None, **index):
    """`runs` has each run's settings, and the first is the baseline."""
    listed = [{"name": name, "settings": own} for name, own in runs.items()]
    records = {name: run(own, (scores or {}).get(name, SCORES)) for name, own in runs.items()}
    return rank({"title": "", "baseline": next(iter(runs)), "runs": listed} | index, records)


#: Where the files lie and how they are laid out, and how the work was spread.
UNIMPORTANT = {
    *(
        f"{data}.{key}"
        for data in ("data", "test_data")
        for key in ("path", "participants", "pattern", "axes", "accept_licence")
    ),
    *(f"train.{key}" for key in ("checkpoint_seconds", "forms", "vmap_width", "memory_gb")),
}
#: These are stated by what they came to: the keywords of `run` that show it, and the words.
RESOLVED = {
    "split.allow_leaks": ({"leaky_subjects": ["01"]}, "were not independent"),
    "preprocess.bad_channels": (
        {"notes": [Note(Kind.INTERPOLATED_CHANNELS, "")]},
        "interpolated",
    ),
    "metric": ({"metric": "kappa"}, "Cohen's kappa"),
    "preprocess.sfreq": ({"layout": {"sfreq": 128.0}}, "resampled to 128 Hz"),
    "preprocess.resampler": ({"settings": {"preprocess.causal": True}, "layout": {"sfreq": 128.0}}, "Hz (causally"),
    "data.sfreq": ({"layout": {"sfreq": 99.0, "source": SOURCE | {"sfreq": 99.0}}}, "sampled at 99 Hz"),
    "test_data.sfreq": ({"data": {"subject_layouts": {"01": {"source": SOURCE | {"sfreq": 99.0}}}}}, "99 or 250 Hz"),
    "data.channels": ({"layout": {"source": SOURCE | {"electrodes": ["Oz"]}}}, "1 channel (Oz)"),
    "test_data.channels": ({"layout": {"source": SOURCE | {"electrodes": ["Pz"]}}}, "(Pz)"),
}
BAND, KFOLD = {"preprocess.band": (8, 30)}, {"split.name": "kfold"}
PLATEAU = {"train.schedule": "plateau", "split.validation": 0.2}
LISTS = {"split.name": "subject_holdout", "split.test_subjects": ("03",)}
CALIBRATED = {"split.name": "loso", "split.calibration": 5}
#: By key: another value, the words that then appear, and what else must be set for it to have an effect.
DATA_CHANGES = {
    "name": ("bcic2b", "2b of BCI Competition IV (Leeb et al., 2008;"),
    "subjects": (("02",), "(subject"),
    "sessions": (("1", "2", "3", "5"), "only sessions 1–3 and 5"),
    "part": ("train", "only the training part"),
    "events": ((("7", "9"), "8"), "7 or 9 as a and 8 as b", {"events": ("1", "2"), "classes": ("a", "b")}),
    "classes": (("a", "b"), "1 as a and 2 as b", {"events": ("1", "2")}),
    "window": ((-0.5, 1.5), "from −0.5 to 1.5 s relative to the cue"),
    "end_events": (("hit", "miss"), "ended at the event hit or miss"),
    "stride": (0.25, "again every 0.25 s"),
    "unit": ("mV", "signals in mV"),
    "signal_key": ("eeg", "signals from “eeg”"),
    "label_key": ("hand", "labels from “hand”"),
    "reject": (150, "reached 150 µV"),
    "reject_on": ("recorded", "unfiltered", {"reject": 150}),
}
CHANGES = {
    **{
        f"{section}.{key}": (value, words, {f"{section}.{k}": v for k, v in dict(*needs).items()} | tested)
        for key, (value, words, *needs) in DATA_CHANGES.items()
        for section, tested in (("data", {}), ("test_data", {"test_data.path": "other"}))
    },
    "seeds": ((7,), "once, with the random seed 7"),
    "permutations": (99, "(Ojala and Garriga, 2010) compared the first seed's score with those of 99 trainings"),
    "model.name": ("eegnet", "EEGNet (Lawhern et al., 2018)"),
    "model.attention": ("eca", "efficient channel attention (Wang et al., 2020)"),
    "preprocess.band": ((None, 40), "low-pass filtered below 40 Hz (Hamming-window FIR, zero phase)"),
    "preprocess.bank": (((4, 8), (30, None)), "bands 4–8 Hz and above 30 Hz"),
    "preprocess.filter": ("butterworth", "Butterworth of order 4, forwards and backwards", BAND),
    "preprocess.order": (6, "type II of order 6", BAND | {"preprocess.filter": "chebyshev2"}),
    "preprocess.causal": (True, "on the first sample, causal", {"preprocess.notch": (50,)}),
    "preprocess.settled": (False, "(Hamming-window FIR, causal with", BAND | {"preprocess.causal": True}),
    "preprocess.detrend": (True, "freed of their mean", {"preprocess.scale": "channel"}),
    "preprocess.notch": ((50, 100), "removed 50 and 100 Hz"),
    "preprocess.reference": (("M1", "M2"), "the mean of M1 and M2"),
    "preprocess.moving_standardize": (0.001, "a weight of 0.001"),
    "preprocess.eog": (("HEOG", "VEOG"), "HEOG and VEOG"),
    "preprocess.ica": ("own-ica.fif", "ICA"),
    "preprocess.align": ("train", "(He and Wu, 2020) was fitted to each subject's training trials"),
    "preprocess.scale": ("none", "not z-scored"),
    "split.name": ("loso", "leave-one-subject-out"),
    "split.test_sessions": (("4", "5"), "tested on sessions 4 and 5"),
    "split.folds": (3, "3-fold cross-validation over random groups", {"split.name": "subject_kfold"}),
    "split.group": ("run", "never cut through a run", KFOLD),
    "split.validation": (0.2, "a random, stratified 20% of the training trials"),
    "split.seed": (4, "seed of the split was 4", KFOLD),
    "split.shuffle": (False, "consecutive folds", KFOLD),
    "split.train_subjects": (("01",), "trained on subject 01", LISTS),
    "split.validation_subjects": (("02",), "held out subject 02", LISTS),
    "split.test_subjects": (("01", "02"), "tested on subjects 01 and 02", LISTS),
    "split.train_trials": (10, "at most 10 trials per class, drawn at random"),
    "split.calibration": (8, "first 8 trials per class fine-tuned the model", {"split.name": "loso"}),
    "train.epochs": (1500, "1,500 epochs"),
    "train.warmup_epochs": (100, "over 100 epochs"),
    "train.batch_size": (16, "batches of up to 16"),
    "train.learning_rate": (0.005, "from 0 to 0.005 over 20 epochs"),
    "train.schedule": ("constant", "stayed constant"),
    "train.plateau_epochs": (7, "every 7 epochs", PLATEAU),
    "train.plateau_factor": (0.5, "multiplied by 0.5", PLATEAU),
    "train.plateau_floor": (0.0002, "down to 0.0002", PLATEAU),
    "train.optimizer": ("adamw", "a decoupled weight decay", {"train.weight_decay": 0.1}),
    "train.beta1": (0.5, "β₁ = 0.5"),
    "train.weight_decay": (0.01, "an L2 weight decay of 0.01"),
    "train.loss": ("focal", f"“focal” {UNCITED}"),
    "train.label_smoothing": (0.1, "label smoothing of 0.1"),
    "train.class_weight": ("balanced", "better validation balanced accuracy", PLATEAU),
    "train.keep": ("best", "the epoch with the best validation accuracy", {"split.validation": 0.2}),
    "train.average_share": (0.1, "over the last 100 epochs", {"train.keep": "average"}),
    "train.segments": (8, "(Lotte, 2015) from 8 segments"),
    "train.mixup": (0.2, "mixup (Zhang, Cisse et al., 2018) with α = 0.2"),
    "train.time_shift": (0.1, "up to 10% of the window"),
    "train.channel_dropout": (0.3, "probability of 0.3"),
    "train.noise": (0.05, "white noise of 5%"),
    "train.augment": (("flip",), f"augmented with “flip” {UNCITED}"),
    "train.pretrain": (0.5, "500 epochs on the other subjects' training trials"),
    "train.pretrain_learning_rate": (0.02, "a peak of 0.02", {"train.pretrain": 1}),
    "train.calibration_epochs": (9, "fine-tuned for 9 epochs", CALIBRATED),
    "train.calibration_learning_rate": (0.007, "decayed from 0.007", CALIBRATED),
    "train.start_from": ("/home/me/runs/a", "the weights of an earlier run"),
    "train.start_subject": ("4", "of subject 4 in", {"train.start_from": "a"}),
    "train.adapt_batch_norm": (True, "Test trials were read, without their labels, to fit the batch-norm"),
    "train.adapt_online": (True, "trials up to and including it", {"preprocess.align": "train_and_test"}),
    "train.precision": ("bfloat16", "bfloat16"),
}


def test_every_key_is_stated_unless_it_cannot_matter_to_a_reader():
    usual, unstated = text(), []
    for key in flatten(defaults()).keys() - UNIMPORTANT:
        assert key in CHANGES or key in RESOLVED, f"Say in eegjax/report/methods what {key} does, and list it here."
        if key in RESOLVED:
            stored, words = RESOLVED[key]
            before, after = usual, text(**stored)
        else:
            value, words, *needs = CHANGES[key]
            before, after = text(*needs) if any(needs) else usual, text(dict(*needs) | {key: value})
        if words in before or words not in after:
            unstated.append((key, after))
    assert unstated == []


def test_every_choice_has_its_own_words():
    needs = BAND | {"split.validation": 0.2}
    extra = {"subject_holdout": LISTS, "cross_dataset": {"test_data.name": "bcic2a"}}
    for key in ("split.name", "split.group", "preprocess.filter", "preprocess.align", "preprocess.scale", "train.keep"):
        section, name = key.split(".")
        kind = get_type_hints(SECTIONS[section])[name]
        choices = get_args(get_args(kind)[0]) or get_args(kind)
        assert len({text(needs | {key: choice} | extra.get(choice, {})) for choice in choices}) == len(choices) > 2


def test_keys_without_effect_are_not_stated():
    idle = {
        **{"preprocess.filter": "butterworth", "preprocess.causal": True, "preprocess.sfreq": 250},
        **{"split.folds": 3, "split.group": "run", "split.seed": 3, "split.shuffle": False},
        **{"train.plateau_epochs": 3, "train.average_share": 0.5, "train.pretrain_learning_rate": 0.1},
        **{"train.calibration_epochs": 3, "train.adapt_batch_norm": True, "model.crop_steps": 5},
    }
    model = {"model.name": "shallownet"}
    note = Note(Kind.IDLE_KEYS, "", keys=["train.adapt_batch_norm"])
    assert text(model | idle, notes=[note]) == text(model)


def test_a_model_without_gradient_training_has_no_recipe():
    recipe = {key: change[0] for key, change in CHANGES.items() if key.startswith("train.")}
    model = {"model.name": "fbcsp", "split.validation": 0.2} | CALIBRATED
    notes = [Note(Kind.NO_FINE_TUNING, ""), Note(Kind.IDLE_KEYS, "", keys=list(recipe))]
    said = text(model | recipe, epochs=0, notes=notes, weighs_classes=False)
    assert said == text(model, epochs=0, notes=notes)
    assert "joined the training trials" in said
    assert not re.search("epoch|Adam|parameters|fine-tun|Kingma", said + cited_in(said))


def test_class_weights_are_stated_for_a_fitted_model_that_used_them():
    weighed, plain = (text({"model.name": "tslr"}, epochs=0, weighs_classes=weighs) for weighs in (True, False))
    assert re.search(r"\(Chen et al., 2010\).*weighted inversely.*pyRiemann \(", weighed, re.DOTALL)
    assert "weighted" not in plain


def test_steps_are_stated_in_the_order_in_which_they_run():
    steps = ("reference", "notch", "band", "bank", "moving_standardize", "align")
    settings = {f"preprocess.{step}": CHANGES[f"preprocess.{step}"][0] for step in steps} | {"model.name": "fbcnet"}
    words = (
        "re-referenced.*Notch.*resampled.*low-pass.*A filter bank.*moving.*own filter bank.*alignment.*upper quartile"
    )
    assert re.search(words, text(settings, layout={"sfreq": 128.0}))


def test_what_a_data_set_chooses_for_itself_is_stated():
    assert re.search("from 0 to 4 s.*reached 800 µV on any EEG channel", text({"data.name": "hgd"}))
    assert "from 0 to 1 s relative to the cue, and again every 1 s" in text({"data.name": "seed"})
    lead_in = text({"data.name": "BNCI2020_001"}, layout={"source": SOURCE | {"start": -0.5}})
    assert re.search(r"“BNCI2020_001” \[citation needed\], loaded with MOABB \(Jay.*from −0.5 to 1.5 s", lead_in)
    assert "(Brunner et al., 2008;" in text({"data.name": "BNCI2014_001"})
    assert re.search("a simulated data set.*say nothing about real", text(data={"simulated": True}), re.DOTALL)


def test_fine_tuning_is_stated_at_the_rate_that_it_takes():
    recipe = Recipe(None, settings := TrainSettings(), "none", 1)
    member = Member("1", 0, 0, np.arange(2), np.arange(0), settings.learning_rate, 0.0)
    assert calibrating(recipe, member).learning_rate == pytest.approx(0.0003)
    assert "decayed from 0.0003" in text(CALIBRATED)


def test_names_stay_text_in_the_markdown_file():
    name = "<img src=x> *a* _b_ [c](http://d) &lt; `e`"
    html = MarkdownIt().render(as_markdown(text(layout={"classes": [name, "left_hand"]})))
    assert set(re.findall(r"</?(\w+)", html)) == {"p"}
    assert name in unescape(html) and "left_hand" in html


def test_a_leak_is_stated_without_its_advice():
    x = np.random.default_rng(0).normal(size=(8, 2, 50))
    trials = Trials.from_arrays(np.tile(x, (2, 1, 1)), [0, 1] * 8, sfreq=250, part=["train"] * 8 + ["test"] * 8)
    (leak,) = find_leaks(trials, make_splits(trials, SplitSettings()))
    said = text(notes=[leak.finding], leaky_subjects=leak.subjects)
    assert "may be too high" in said and "copies of training trials" in said and "Look for" not in said


def test_a_sweep_says_once_what_is_common_and_names_the_runs_for_the_rest():
    runs = {
        f"{attention} rate={rate}": {"model.attention": attention, "train.learning_rate": rate}
        for attention in ("none", "se", "cbam")
        for rate in (0.01, 0.002)
    }
    ranking = sweep(runs, {"se rate=0.01": (0.65, 0.7, 0.9)})
    said = methods_text(ranking)
    assert said.count("BaseNet") == said.count("filters=40") == said.count("upper quartile") == 1
    assert "varied model.attention (cbam, none, se) and train.learning_rate (" in said
    assert "(Hu, Shen and Sun, 2018) in the runs with model.attention=se" in said
    assert said.count("cosine") == 1 and " to 0.01 or 0.002 over 20" in said
    assert "(Holm, 1979) for 5 comparisons" in said
    assert {"woo2018cbam", "hu2018squeeze", "holm1979simple"} < set(re.findall(r"@\w+\{(\w+)", bibtex_text(ranking)))


def test_a_sweep_states_only_the_tests_that_it_made():
    runs = {"none": {"train.mixup": 0.0}, "mixup": {"train.mixup": 0.2}}
    one = methods_text(sweep(runs, {"mixup": (0.65, 0.7, 0.9)}))
    assert "paired t test" in one and "Holm" not in one and "sign test" not in one
    assert "In “mixup”, training batches were augmented" in one
    assert "t test" not in methods_text(sweep(runs))
    assert "but not tested" in methods_text(sweep(runs, {"mixup": (0.6, 0.9)}))
    assert "baseline" not in methods_text(sweep(runs, baseline=None))


def test_external_scores_are_marked_even_as_the_baseline():
    scores = {"accuracy": {"01": 0.5, "02": 0.7, "03": 0.6}}
    entry = {
        "name": "csp (external)",
        "source": "/home/me/a.csv",
        "data": "files",
        "scores": scores,
        **notes_to_json([]),
    }
    said = methods_text(sweep({"ours": {}}, external=[entry], baseline="csp (external)"))
    assert "“csp (external)” were taken from elsewhere" in said and "baseline, “csp (external)”" in said
    assert "/home" not in said


def test_no_path_is_stated_and_names_stay_text(tmp_path):
    paths = ("/home/me/first", "C:\\Users\\me\\second")
    said = methods_text(sweep({f"path={path}": {"data.path": path, "train.start_from": path} for path in paths}))
    assert "“path=first”" in said and not re.search("home|Users", said)
    record = run(layout={"classes": ["<b>{0}", "x\x1b"]}, notes=[Note(Kind.FLAT_CHANNELS, "Flat (/home/me/a.edf).")])
    (section,) = (section for section in report_of(record).sections if section.title == "Methods")
    page = write_page(tmp_path / "page.html", Report("", "", "", [], [section])).read_text("utf-8")
    assert "&lt;b&gt;{0} and x\\x1b" in page and "/home" not in page and "@article{wimpff2024attention" in page


def test_runs_of_format_version_1_give_their_text():
    said = restore(FIXTURES / "run").methods
    assert "20 training trials per model, and 6 test" in said and "from 0 to 0.256 s" in said
    assert "{wimpff2024attention," in restore(FIXTURES / "run").bibtex
    study = read_ranking(FIXTURES / "sweep")
    assert f"“power” {UNCITED}" in methods_text(study)
    assert re.findall(r"@\w+\{([a-z]+)", bibtex_text(study)) == ["hu", "kingma", "bradbury", "heek", "gramfort"]


@pytest.mark.parametrize(
    ("citations", "names"),
    [
        (MODEL_CITATIONS, [name for name in MODELS.names() if name not in MODELS.custom]),
        (ATTENTION_CITATIONS, [name for name in ATTENTION.names() if name not in ATTENTION.custom]),
        (DATA_CITATIONS, {*SOURCES, *PUBLIC} - {"files", "simulated"}),
    ],
)
def test_every_built_in_has_a_citation(citations, names):
    assert [name for name in names if not cited_in(named(citations, name))] == []


def test_each_citation_finds_its_own_entry_and_no_other():
    source = (Path(__file__).parents[2] / "eegjax/report/methods/references.bib").read_text("utf-8")
    assert len(entries()) == source.count("\n@")
    for key in entries():
        entry = entries()[key].raw
        assert cited_in(label(key)) == f"{entry}\n"
        assert entry.isascii() and entry.count("{") == entry.count("}")
