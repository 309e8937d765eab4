"""The warnings are taken from the code that writes them, so that rewording one without its pattern fails here."""

import ast
import inspect
import re
from dataclasses import replace

import numpy as np
import pytest

from eegjax.config import idle
from eegjax.report import notes as sweep_notes
from eegjax.report.brief import notes_of
from eegjax.report.caveats import Claim, caveats
from eegjax.report.methods.text import methods_text
from eegjax.results.ranking import rank
from eegjax.runs import notes, start_from
from eegjax.runs import splitting as dividing
from eegjax.splits import leaks
from eegjax.sweeps.external import joining
from eegjax.wording import SIMULATED
from tests.results.synthetic import made_up_record, member, members_scoring


def sentences(function):
    """Its texts of five words or more, with 3 for every number or name in them."""

    def texts(node):
        if isinstance(node, ast.JoinedStr):
            yield "".join(part.value if isinstance(part, ast.Constant) else "3" for part in node.values)
        elif isinstance(node, ast.Constant):
            yield str(node.value)
        elif not isinstance(node, ast.Raise):
            for child in ast.iter_child_nodes(node):
                yield from texts(child)

    found = texts(ast.parse(inspect.getsource(function)))
    found = [text for text in found if len(text.split()) >= 5 and text != function.__doc__]
    assert found
    return found


def test_every_leak_reaches_the_methods_and_figures_without_its_remedy():
    written = [text.format(n=3, whose=1) for text in sentences(leaks.find_leaks) if "{whose}" in text]
    written += [
        sentences(leaks._twins)[0],
        *(text for text in sentences(start_from.load_start) if "test trials" in text),
    ]
    assert len(written) == 6
    for note in written:
        (short,) = caveats([note], Claim.DESCRIPTION)
        assert len(short) < 100 and not re.search(r"split\.\w|data\.\w|Look for|Start from|Make sure", short)
        (record := made_up_record([member()])).manifest["notes"] = [note]
        assert re.search("may be too high|may not be independent", methods_text(record))
    assert len(caveats(written)) == 6


def test_a_reworded_leak_stays_whole():
    note = "Some test trials are copies, so the scores are too high. Remove them."
    assert caveats([note, "Passed over 1 other files: leak.txt."]) == [note]


@pytest.mark.parametrize(
    ("function", "start"),
    [
        (notes.adaptation_notes, "Reads unlabelled test trials: each"),
        (notes.adaptation_notes, "Reads unlabelled test trials: one"),
        (sweep_notes._choice_notes, "In cross-validation"),
        (sweep_notes._external_notes, "3: not measured"),
        (sweep_notes._inherited_module_notes, "3: with the attention"),
        (dividing.division_notes, "split.3 is 3"),
        (dividing.division_notes, "So few trials"),
        (dividing.division_notes, "3 cannot be fine-tuned"),
    ],
)
def test_other_warnings_stay(function, start):
    (note,) = (text for text in sentences(function) if text.startswith(start))
    assert caveats([note]) not in ([], [note])


def test_external_scores_keep_their_own_warnings():
    quoted = f"{SIMULATED} Lower train.epochs. 3 test trials are identical to training trials (subject 1). Look."
    marks = joining._marks({"simulated": "True", "readstesttrials": "True", "notes": quoted})
    assert caveats([f"a.csv {mark}" for mark in marks]) == [
        "External scores are of simulated data.",
        "External scores read unlabelled test trials.",
        "a.csv: Simulated data.",
        "a.csv: Leak: 3 test trials are identical to training trials; scores are too high.",
    ]


def test_advice_stays_out():
    advice = [*sentences(notes.recipe_notes), "Without effect here: 3.", "Left out the channels EOG (a.edf)."]
    assert "Without effect here: " in inspect.getsource(idle.idle_notes)
    assert caveats([*advice, SIMULATED]) == ["Simulated data."]


def test_a_figure_has_the_warnings_about_its_own_runs_and_claims():
    loso = {"split.name": "loso"}
    records = {
        "none": made_up_record(members_scoring([0.6, 0.7, 0.8]), settings=loso),
        "se": made_up_record([*members_scoring([0.6, 0.8, 0.9]), member(seed=2, failed_epoch=1)], settings=loso),
        "eca": made_up_record([replace(each, labels=np.sort(each.labels)) for each in members_scoring([0.6] * 3)]),
    }
    written = notes_of(rank({"title": "", "baseline": "none", "runs": [{"name": name} for name in records]}, records))
    diverged, shared, other_trials = caveats(written)[0], caveats(written)[2], caveats(written)[1]
    assert diverged == "se: 1 of 7 members diverged and are left out."
    assert "share training data" in shared and other_trials.startswith("eca: not tested on the same trials")
    assert caveats(written, Claim.INTERVAL) == [diverged, shared]
    assert caveats(written, Claim.DESCRIPTION, ["se"]) == [diverged]
    assert caveats(written, Claim.DESCRIPTION, ["eca"]) == []
