import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest

from eegjax.main import main
from eegjax.notes import Kind, Note
from eegjax.report.blocks import Column, Table
from eegjax.report.figures import scores as figures
from eegjax.report.figures.ablations import ablation_plots
from eegjax.report.figures.learning_curves import subject_curves
from eegjax.report.render.tables import write_table
from eegjax.results.statistics import Difference
from eegjax.store.results import read_record
from eegjax.store.sweep_files import read_ranking
from tests.results.synthetic import member, members_scoring, write_run, write_sweep

pytestmark = pytest.mark.filterwarnings("error")
AWKWARD = "<script>$x^$&"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.elements, self.text = [], ""
        self.feed(re.sub("<style>.*</style>", "", path.read_text("utf-8"), flags=re.DOTALL))

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def report_on(folder):
    assert main(["report", str(folder)]) == 0
    return folder / "report.html"


def svg_text(content):
    return " ".join(element.text for element in ElementTree.fromstring(content).findall(".//{*}text") if element.text)


def files(folder):
    return {path.name: path.read_bytes() for kind in ("tables", "figures") for path in (folder / kind).iterdir()}


def test_a_run_report_is_self_contained_and_keeps_names_as_text(tmp_path):
    members = [*members_scoring({AWKWARD: 0.8, "被试": 0.5}, validation=0.7), member("03", failed_epoch=3)]
    published = {"accuracy": 0.782, "std": None, "source": "A paper"}
    notes = [Note(Kind.COPIED_TRIALS, "Trials leak.", n=17), Note(Kind.IDLE_KEYS, "Idle.", keys=[])]
    write_run(tmp_path, members, classes=(AWKWARD, "b"), simulated=True, notes=notes, published=published)
    with matplotlib.rc_context({"text.usetex": True}):
        page = Page(report_on(tmp_path))

    assert re.search(r"65\.0%.*± 0\.0.*2 simulated subjects.*78\.2% \(A paper\)", page.text, re.DOTALL)
    assert '"learning_rate": 0.001' in page.text
    assert all(text in page.text for text in (AWKWARD, *notes))
    assert "script" not in dict(page.elements)
    links = [attributes[key] for _, attributes in page.elements for key in ("src", "href") if key in attributes]
    assert all(link.startswith(("data:", "#")) for link in links)
    images = [attributes for tag, attributes in page.elements if tag == "img"]
    assert len(images) == 4
    assert all(image["alt"] for image in images)
    assert AWKWARD in svg_text(base64.b64decode(images[0]["src"].partition(",")[2]))
    for name, content in files(tmp_path).items():
        text = svg_text(content) if name.endswith(".svg") else content.decode()
        assert all(note in text for note in ("Simulated", "17", "1 of 5")), name
        assert ("Idle." in text) == name.endswith(".csv"), name


@pytest.mark.parametrize(
    ("only", "figure_names"),
    [(member(epochs=0), ["confusion.svg", "scores.svg"]), (member(failed_epoch=1), [])],
    ids=["no history", "all failed"],
)
def test_a_report_leaves_out_what_a_run_lacks(tmp_path, only, figure_names):
    page = Page(report_on(write_run(tmp_path, [only])))
    assert sorted(path.name for path in tmp_path.glob("figures/*")) == figure_names
    assert not re.search(r"\b(nan|None|Learning curves|Published)\b", page.text)


def test_a_sweep_report_has_its_parts_in_order(tmp_path):
    runs = {"none": members_scoring([0.6, 0.7, 0.8]), f"../{AWKWARD}": members_scoring([0.7, 0.81, 0.89]), "x": "Boom."}
    published = {"accuracy": 0.782, "std": 0.01, "source": "A paper"}
    page = Page(report_on(write_sweep(tmp_path, runs, title=AWKWARD, published=published)))
    assert "script" not in dict(page.elements)
    parts = ["better than the base", "Published (%)", "Training time", "78.2 ± 1.0", "Wilcoxon p", "Boom."]
    parts += [
        "Subjects and seeds",
        "Learning curves",
        "Confusion matrices",
        "Methods",
        "Exact config",
        '"learning_rate"',
    ]
    assert re.search(".*".join(map(re.escape, parts)), page.text, flags=re.DOTALL)
    assert {"differences.svg", "differences.pdf", "scores.pdf", "ranking.md", "ranking.tex"} <= set(files(tmp_path))
    assert (tmp_path / "report-methods.md").read_text("utf-8").splitlines()[-1] in page.text
    assert (tmp_path / "report.bib").read_text("utf-8").startswith("@")
    assert list(pd.read_csv(tmp_path / "tables" / "ranking.csv")["accuracy"]) == pytest.approx([0.8, 0.7])


def test_test_scores_of_a_rejected_candidate_reach_no_file(tmp_path):
    def report(rejected_accuracy):
        runs = {
            "slow": members_scoring([0.7], validation=0.8, epochs=0),
            "fast": members_scoring([rejected_accuracy], validation=0.6, epochs=0),
        }
        settings = {"slow": {"train.learning_rate": 0.001}, "fast": {"train.learning_rate": 0.01}}
        page = report_on(write_sweep(tmp_path, runs, "slow", ["train.learning_rate"], settings))
        return files(tmp_path) | {page.name: page.read_bytes()}

    first = report(0.99)
    assert "ablation-validation-accuracy-1.svg" in first
    assert first == report(0.51)


def test_rebuilding_removes_its_stale_files_and_no_others(tmp_path):
    assert main(["report", str(write_run(tmp_path, [member(epochs=0)])), "--pdf"]) == 0
    assert (tmp_path / "figures" / "confusion.pdf").is_file()
    (tmp_path / "figures" / "mine.svg").write_text("")
    report_on(write_run(tmp_path, [member(failed_epoch=1)]))
    assert [path.name for path in tmp_path.glob("figures/*")] == ["mine.svg"]


def test_a_sweep_without_finished_runs_says_so(tmp_path):
    assert "no answer yet" in Page(report_on(write_sweep(tmp_path, {"none": None, "se": "Boom."}))).text


def test_other_folders_are_refused(tmp_path, cli):
    assert "typo" in cli.refused("report", tmp_path / "typo")
    assert "config.json" in cli.refused("report", tmp_path)
    assert "baseline" in cli.refused("report", write_run(tmp_path, [member()]), "--baseline", "none")


def test_one_numeric_setting_gives_a_curve_and_two_a_heat_map(tmp_path):
    settings = {"none": {"model.attention": "none"}}
    settings |= {f"se {r}": {"model.attention": "se", "model.reduction": r} for r in (8, 2)}
    for r, k in [(2, 3), (2, 7), (8, 3), (8, 7)]:
        settings[f"cbam {r} {k}"] = {"model.attention": "cbam", "model.reduction": r, "model.kernel_size": k}
    runs = {name: [member(accuracy=0.6 + index / 100)] for index, name in enumerate(settings)}
    heat_map, curve = (
        plot.draw().axes[0] for plot in ablation_plots(read_ranking(write_sweep(tmp_path, runs, settings=settings)))
    )
    assert (heat_map.get_xlabel(), heat_map.get_ylabel()) == ("model.kernel_size", "model.reduction")
    np.testing.assert_allclose(heat_map.collections[0].get_array(), [[0.63, 0.64], [0.65, 0.66]])
    assert "66.0\n(+6.0)" in [text.get_text() for text in heat_map.texts]
    assert [label.get_text() for label in curve.get_xticklabels()] == ["2", "8"]
    np.testing.assert_allclose(curve.lines[0].get_xydata(), [[2, 62], [8, 61]])
    assert list(curve.lines[-1].get_ydata()) == pytest.approx([60, 60])


def test_the_forest_plot_draws_each_interval_in_its_row():
    differences = {"a": Difference(3, 3, 0.02, 0.01, 0.03), "b": Difference(3, 1, -0.01, -0.04, 0.02)}
    axes = figures.forest(differences, dict.fromkeys("ab", pd.Series([0.0])), "none", "accuracy").axes[0]
    segments = [line.get_xydata().tolist() for line in axes.lines]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["a", "b"]
    assert all(segment in segments for segment in ([[1, 0], [3, 0]], [[2, 0]], [[-4, 1], [2, 1]], [[-1, 1]]))


def test_curves_and_confusion_leave_out_failed_members(tmp_path):
    always_first = np.tile([0.9, 0.1], (100, 1))
    members = [
        member(probabilities=always_first, history={"loss": np.arange(1000.0)}),
        member(seed=1, history={"loss": np.full(1000, 1e9)}, failed_epoch=5),
    ]
    results = read_record(write_run(tmp_path, members))
    curve = subject_curves(results, "loss")["01"]
    np.testing.assert_allclose(curve, curve.index - 1)
    np.testing.assert_array_equal(figures.confusion_shares(results), [[1, 0], [1, 0]])


def test_table_files_keep_names_as_text(tmp_path):
    data = pd.DataFrame({"name": [r"=a|b_*<i>\input{x}%&" + "\n[1]"], "gain": [-0.5]})
    write_table(tmp_path, Table("t", "5% $", data, [Column("Name", lambda row: row["name"], numeric=False)]))
    assert pd.read_csv(tmp_path / "t.csv").iloc[0].tolist() == ["'" + data["name"][0], -0.5]
    assert r"| =a\|b\_\*\<i\>\\input{x}%\&\\n\[1\] |" in (tmp_path / "t.md").read_text().splitlines()
    latex = (tmp_path / "t.tex").read_text().splitlines()
    assert r"\caption{5\% \$}" in latex
    escaped = r"=a\textbar{}b\_{*}\textless{}i\textgreater{}\textbackslash{}input\{x\}\%\&\textbackslash{}n{[}1{]} \\"
    assert escaped in latex
