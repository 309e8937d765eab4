"""Labels from a table of participants, or from the names of groups."""

import numpy as np
import pytest

import eegjax
from eegjax.data.participants import read_participants
from eegjax.errors import UserError
from eegjax.notes import Kind, of_kind
from tests.helpers import noise


def write_people(folder, names):
    for seed, name in enumerate(names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        np.savez(folder / name, X=10 * noise(3, 200 + 100 * (seed % 3), seed=seed), sfreq=50)


def classes_of(folder, **keys):
    settings = {"path": str(folder), "window": (0, 2), "stride": 2} | keys
    trials = eegjax.load_trials("own_data", settings={f"data.{key}": value for key, value in settings.items()})
    return dict(zip(trials.subject.tolist(), np.array(trials.classes)[trials.y].tolist(), strict=True)), trials.notes


def test_the_table_labels_each_person_and_the_others_are_listed(tmp_path):
    write_people(tmp_path, [f"sub-{number:03}.npz" for number in (7, 8, 9, 10, 11)])
    (table := tmp_path / "Participants.csv").write_text(
        "Subject,Group\n8,control\n7,patient\n10,n/a\n12,control\n11,Patient.\n"
    )
    keys = {"pattern": "{subject}.npz", "label_key": "group"}
    classes, notes = classes_of(tmp_path, **keys)
    assert classes["sub-007"] == classes["sub-011"] != classes["sub-008"] == "control"
    assert len(classes) == 3
    assert [note.facts["names"] for note in of_kind(notes, Kind.UNMATCHED_PEOPLE)] == [["sub-009"], ["sub-010"], ["12"]]
    table.write_text("Subject,Group\n8,patient\n7,control\n")
    assert classes_of(tmp_path, **keys)[0] == {"sub-007": "control", "sub-008": "patient"}


def test_a_named_table_is_no_recording_and_events_choose_its_classes(tmp_path):
    write_people(tmp_path, ["a1.npz", "a2.npz", "a3.npz", "a4.npz"])
    (table := tmp_path / "clinic.csv").write_text(
        "age,file,dx\n60,a1.npz,AD\n61,a2.npz,FTD\n62,a3.npz,HC\n63,a4.npz,MCI\n"
    )
    keys = {"participants": str(table), "label_key": "dx", "events": (("AD", "FTD"), "HC"), "classes": ("ill", "well")}
    assert classes_of(tmp_path, pattern="{subject}.*", **keys)[0] == {"a1": "ill", "a2": "ill", "a3": "well"}
    with pytest.raises(UserError, match="age, dx"):
        classes_of(tmp_path, pattern="{subject}.*", participants=str(table), label_key="diagnosis")


def test_groups_that_count_their_people_from_one_stay_apart(tmp_path):
    write_people(tmp_path, ["ill/1.npz", "ill/2.npz", "well/1.npz"])
    assert classes_of(tmp_path, pattern="{group}/{subject}.npz")[0] == {
        "ill/1": "ill",
        "ill/2": "ill",
        "well/1": "well",
    }


@pytest.mark.parametrize(
    "text",
    [
        "participant_id\tgroup\nsub-007\tA\nsub-012\tB\n",
        "\ufeffOur study;;\r\n;;\r\nAge;Subject ID;group\r\n61,5;7;A\r\n58;12;B\r\n;Total;2\r\n",
        ",Subject,group\n0,7.0,A\n1,12.0,B\n",
        'id,group,remark\n\'007, A ,"left, mostly"\n="012",B\n',
        "Name,group,session\nS7,A,1\nS7,A,2\nS12,B,1\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, text):
    (path := tmp_path / "table.csv").write_bytes(text.encode())
    for subjects in (("007", "012"), ("sub-007", "sub-012")):
        assert read_participants(path).labels("group", subjects) == (dict(zip(subjects, "AB", strict=True)), [])


@pytest.mark.parametrize(
    ("rows", "subjects", "named"),
    [
        ("7,A\n8,B", ("P07", "C07", "C08"), "P07, C07"),
        ("P7,A\nC7,B", ("07",), "P7, C7"),
        ("P7,A\nP8,B", ("C7", "C8"), "C7, C8"),
        ("7,A\n7,B", ("7",), "A, B"),
        ("7,A,left\n8,B", ("7",), "7, A, left"),
        ("", ("7",), "table.csv"),
    ],
)
def test_doubt_about_whose_row_it_is_stops_the_run(tmp_path, rows, subjects, named):
    (path := tmp_path / "table.csv").write_text(f"subject,group\n{rows}\n")
    with pytest.raises(UserError, match=named):
        read_participants(path).labels("group", subjects)
