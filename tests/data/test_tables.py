import re

import numpy as np
import pytest

from eegjax.data.encoding import decode_table
from eegjax.errors import UserError
from eegjax.notes import Kind
from tests.data import standins
from tests.data.common import (
    CUES,
    CUT,
    EVENTS,
    NAMES,
    SFREQ,
    facts,
    kinds,
    load,
    sine_and_spikes,
    windows,
)
from tests.data.takes import Take, write_table

X = sine_and_spikes()
HEADER = "time,C3,Cz,C4,marker"


@pytest.fixture
def table(tmp_path):
    return standins.write_continuous(tmp_path / "s1_train.csv", X, NAMES, SFREQ, EVENTS)


def quoted(text):
    return "\n".join(",".join(f'"{cell.replace(".", ",")}"' for cell in line.split(",")) for line in text.splitlines())


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        lambda text: ("Séance 2, février\n" + text).encode("cp1252"),
        lambda text: ("sep=;\n" + text.replace(",", ";").replace(".", ",")).encode(),
        lambda text: quoted(text).encode(),
        lambda text: ("Recording,,,,\n,,,,\n" + text.replace("\n3.0", "\n\n,,,,\n# pause\n3.0") + "End\n").encode(),
        lambda text: ("# " + text.replace(",\n", ",0\n").replace(",", "  ")).encode(),
        lambda text: text.replace(HEADER, "Time (s), C3 (µV), Cz [uV], C4_uV, Marker").replace("\n", "\r").encode(),
        lambda text: text.replace(HEADER, HEADER + "\ns,uV,uV,uV,").encode(),
        lambda text: text.replace(HEADER, HEADER + "\n-,-,-,-,-").encode(),
        lambda text: text.replace("\n1.5000,", "\n#DIV/0!,").replace("\n4.5000,", "\ninf,").encode(),
        lambda text: text.replace(",769", ",769.0").replace("-", "−").encode(),
    ],
)
def test_tables_as_people_save_them(table, save):
    table.write_bytes(save(table.read_text()))
    trials = load(table.parent, **CUT)
    np.testing.assert_allclose(trials.X, windows(X), atol=1e-3)
    assert (trials.channels, trials.sfreq, trials.y.tolist()) == (NAMES, SFREQ, [0, 1, 1, 0])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_accents_survive_and_only_a_code_page_is_noted(table, encoding):
    table.write_text(table.read_text().replace(",769", ",Füße").replace(",770", ",arrière"), encoding)
    trials = load(table.parent, events=("Füße", "arrière"), window=(0, 2))
    assert trials.y.tolist() == [0, 1, 1, 0]
    assert facts(trials, Kind.GUESSED_ENCODING, "encoding") == (["cp1252"] if encoding == "cp1252" else [])


def test_another_code_page_keeps_its_classes_apart_and_is_noted(table):
    table.write_text(table.read_text().replace(",769", ",левая").replace(",770", ",правая"), "cp1251")
    trials = load(
        table.parent, window=(0, 2), events=[name.encode("cp1251").decode("cp1252") for name in ("левая", "правая")]
    )
    assert trials.y.tolist() == [0, 1, 1, 0] and facts(trials, Kind.GUESSED_ENCODING, "encoding") == ["cp1252"]


def test_openbci(tmp_path):
    markers = dict(EVENTS)
    lines = ["%OpenBCI Raw EXG Data", "%Number of channels = 3", "%Sample Rate = 100 Hz", "%Board = Cyton"]
    lines.append(
        "Sample Index, EXG Channel 0, EXG Channel 1, EXG Channel 2, Accel Channel 0, Other, Other, Analog Channel 0, "
        "Timestamp, Marker Channel, Timestamp (Formatted)"
    )
    for i, (a, b, c) in enumerate(X.T):
        stamp = 1.7e9 + i // 10 / 10 + i % 10 * 1e-4
        lines.append(f"{i % 256}.0, {a}, {b}, {c}, {a / 99}, 192.0, 0.0, 0.0, {stamp}, {markers.get(i, 0)}.0, 12:00:01")
    (tmp_path / "s1_train.txt").write_text("\n".join(lines))
    trials = load(tmp_path, **CUT)
    np.testing.assert_allclose(trials.X, windows(X), atol=1e-3)
    assert Kind.CONFLICTING_RATE not in kinds(trials)


def test_a_label_per_sample_with_trial_numbers_and_milliseconds(tmp_path):
    labels = ["gauche", "gauche", "arrière", "gauche"]
    rows = [f"{i};{10 * (i % 300)};{i // 300};{X[0, i] / 1e3};{X[2, i] / 1e3};{labels[i // 300]}" for i in range(1200)]
    rows[50] = rows[50].replace("gauche", "Gauche")
    (tmp_path / "s1_train.csv").write_text("\n".join([";time;trial;C3 (mV);C4 (mV);label", *rows]), "cp1252")
    trials = load(tmp_path, events=("gauche", "arrie\u0300re"), window=(0, 1), stride=1)
    np.testing.assert_allclose(trials.X, windows(X[[0, 2]], range(0, 1200, 100), 100), atol=1e-3)
    assert trials.y.tolist() == [0] * 6 + [1] * 3 + [0] * 3 and len(set(trials.clip)) == 4


def test_no_header_needs_the_label_column_and_the_rate(tmp_path):
    markers = np.zeros(1300)
    markers[CUES] = [769, 770, 770, 769]
    np.savetxt(tmp_path / "s1_train.txt", np.c_[np.arange(1300), X.T, markers])
    with pytest.raises(UserError, match=r"data\.label_key"):
        load(tmp_path, **CUT)
    with pytest.raises(UserError, match=r"data\.sfreq"):
        load(tmp_path, label_key="5", **CUT)
    np.testing.assert_allclose(load(tmp_path, label_key="5", sfreq=100, **CUT).X, windows(X), atol=1e-3)


@pytest.mark.parametrize("cell", ["", "#N/A", "NaN"])
def test_a_missing_value_is_named(table, cell):
    table.write_text(table.read_text().replace(f"5.0000,{X[0, 500]:.4f}", f"5.0000,{cell}"))
    with pytest.raises(UserError, match=r"s1_train\.csv.*C3.*NaN.* 5 s"):
        load(table.parent, **CUT)


def test_a_cut_off_table_is_named(table):
    table.write_text(table.read_text()[:-14])
    with pytest.raises(UserError, match=r"s1_train\.csv.*truncated"):
        load(table.parent, **CUT)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text + "Total,1234.5,-8.25,17.5,3078\nMean,0.9,0.0,0.0,2.4\n",
        lambda text: re.sub(r"-(\d+\.\d+)(?=,)", r"(\1)", text),
    ],
    ids=["summary rows", "negatives in brackets"],
)
def test_tables_that_went_through_a_spreadsheet(table, save):
    table.write_text(save(table.read_text()))
    trials = load(table.parent, **CUT)
    np.testing.assert_allclose(trials.X, windows(X), atol=1e-3)
    assert trials.sfreq == SFREQ


def test_events_whose_columns_are_mostly_text(tmp_path):
    take = Take()
    write_table(tmp_path / "s1_train.csv", {"time": take.t, **take.signals})
    events = {"trial_type": take.words, "picture": "arrow.png", "onset": take.t[take.cues], "answer": "none"}
    take.read(write_table(tmp_path / "s1_train_events.csv", events), events=("left", "right"))


@pytest.mark.parametrize("cell", ["NaN", "inf", "#DIV/0!", ""])
def test_one_bad_cell_does_not_remove_a_channel_without_name(tmp_path, cell):
    for label, trial in zip(("left", "right"), Take().epochs(), strict=False):
        cells = trial.T.astype(str)
        cells[0, 0] = cell
        write_table(tmp_path / f"s1_{label}.csv", cells, header=False)
    with pytest.raises(UserError, match=r"ch1.*NaN.* 0 s"):
        load(tmp_path, pattern="{subject}_{label}.csv", sfreq=128)


@pytest.mark.parametrize("text", ["½\n3.94;10.73;0.02\n", "µVé\tC3\n-6.37\t-0.94\tß\n", "€\n1.79;-7.19\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_short_table_is_decoded_as_it_was_saved(text, encoding):
    assert decode_table(text.encode(encoding))[0] == text


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_without_its_mark_is_refused(encoding):
    with pytest.raises(UserError, match="UTF-16"):
        decode_table("C3,C4\n1,2\n".encode(encoding))
