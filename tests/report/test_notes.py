"""Where a note is shown follows from its kind, and never from its wording."""

import ast
import copy
import json
import pickle
import string
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import eegjax
from eegjax.notes import CAVEATS, SIMULATED, Claim, Kind, Note, Severity, notes_from_json, notes_to_json
from eegjax.report.caveats import caveats
from eegjax.report.methods.text import methods_text
from eegjax.report.notes import notes_of
from eegjax.report.render.console import report_text
from eegjax.report.render.notebook import report_html
from eegjax.report.render.page import write_report
from eegjax.results.ranking import rank
from tests.helpers import kinds
from tests.results.synthetic import made_up_record, member, members_scoring

GRAVE = Note(Kind.GUESSED_UNIT, "First sentence.", unit="kV")
NOTABLE = Note(Kind.INTERPOLATED_CHANNELS, "Second sentence.", channels=["Oz"])
MINOR = Note(Kind.LEFT_OUT_CHANNELS, "Third sentence.", channels=["STI"])
LEAKS = Kind.COPIED_TRIALS, Kind.SHARED_CLIPS, Kind.CUT_BLOCKS, Kind.TWIN_SUBJECTS, Kind.START_SAW_TEST_TRIALS


def test_a_note_is_text_and_survives_copying_and_json():
    assert (GRAVE, json.dumps([GRAVE]), GRAVE.kind) == ("First sentence.", '["First sentence."]', "guessed_unit")
    assert [note.severity for note in (GRAVE, NOTABLE, MINOR)] == list(Severity)
    (from_json,) = notes_from_json(json.loads(json.dumps(notes_to_json([GRAVE]))))
    for note in (copy.deepcopy(GRAVE), pickle.loads(pickle.dumps(GRAVE)), from_json):
        assert (note, note.kind, note.facts) == (GRAVE, Kind.GUESSED_UNIT, {"unit": "kV"})


def test_a_users_own_text_becomes_a_note():
    trials = eegjax.Trials(np.ones((1, 1, 2), "f4"), np.zeros(1, int), 1.0, ("C3",), ("a",), notes=("Mine.",))
    assert (trials.notes, kinds(trials.notes)) == (("Mine.",), [Kind.OTHER])


def test_every_note_in_the_source_has_the_facts_that_its_caveat_needs():
    checked = set()
    for file in Path(eegjax.__file__).parent.rglob("*.py"):
        for call in ast.walk(ast.parse(file.read_bytes())):
            if (
                isinstance(call, ast.Call)
                and ast.unparse(call.func) == "Note"
                and ast.unparse(call).startswith("Note(Kind.")
            ):
                caveat = CAVEATS.get(kind := Kind[call.args[0].attr])
                blanks = {name for _, name, *_ in string.Formatter().parse(caveat.text if caveat else "") if name}
                assert blanks <= {keyword.arg for keyword in call.keywords}, (file, kind)
                checked.add(kind)
    assert {Kind.GUESSED_UNIT, Kind.DIVERGED} <= checked


def test_console_notebook_and_page_show_the_same_notes_by_severity(tmp_path):
    record = made_up_record([member(epochs=0)], notes=[GRAVE, NOTABLE, MINOR])
    top, _, body = write_report(tmp_path, record).read_text("utf-8").partition("</header>")
    for shown in (report_text(record), report_html(record), top):
        assert [note in shown for note in (GRAVE, NOTABLE, MINOR)] == [True, True, False]
    assert [note in body for note in (GRAVE, NOTABLE, MINOR)] == [False, False, True]
    for name in ("figures/scores.svg", "tables/subjects.md", "tables/subjects.tex"):
        content = (tmp_path / name).read_text("utf-8")
        assert ("kV" in content, "sentence" in content) == (True, False), name


@pytest.mark.parametrize("kind", LEAKS)
def test_every_leak_reaches_the_methods_and_figures_without_its_remedy(kind):
    note = Note(kind, "Try this remedy.", n=3)
    (short,) = caveats([note], Claim.DESCRIPTION)
    plain, leaky = (methods_text(made_up_record([member()], notes=notes)) for notes in ([], [note]))
    assert len(leaky) > len(plain) and "remedy" not in leaky + short


def test_a_figure_has_the_caveats_of_its_own_runs_and_claims():
    loso = {"split.name": "loso"}
    records = {
        "s": made_up_record(members_scoring([0.6, 0.7, 0.8]), settings=loso),
        "se": made_up_record([*members_scoring([0.6, 0.8, 0.9]), member(seed=2, failed_epoch=1)], settings=loso),
        "eca": made_up_record([replace(each, labels=np.sort(each.labels)) for each in members_scoring([0.6] * 3)]),
    }
    notes = notes_of(rank({"title": "", "baseline": "s", "runs": [{"name": name} for name in records]}, records))
    grave = [note for note in notes if note.severity == Severity.CHANGES_MEANING]
    assert [(note.kind, note.runs) for note in grave] == [
        (Kind.DIVERGED, ["se"]),
        (Kind.OTHER_TEST_TRIALS, ["eca"]),
        (Kind.SHARED_TRAINING, ()),
    ]
    diverged, _, shared = caveats(notes)
    assert diverged.startswith("se: 1 of 7")
    assert caveats(notes, Claim.INTERVAL) == [diverged, shared]
    assert caveats(notes, Claim.DESCRIPTION, ["se"]) == [diverged]
    assert caveats([*notes, SIMULATED], Claim.DESCRIPTION, ["s", "eca"]) == caveats([SIMULATED])
