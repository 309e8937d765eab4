"""Runs the `python` and `bash` blocks of each page, shortened. A block that starts with `# NAME.py` is a file."""

import re
import shlex
from pathlib import Path

import mne
import numpy as np
import pytest

from eegjax.attention import ATTENTION
from eegjax.config.schema import defaults, flatten
from eegjax.data.datasets import simulated
from eegjax.models import MODELS
from eegjax.training.settings import TrainSettings
from scripts import api_reference
from tests.data import standins
from tests.data.conftest import offline  # noqa: F401 - a fixture that applies to every test here
from tests.helpers import noise

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMAND = re.compile(r"(?:scripts/run )?(?:eegjax|python -m eegjax.main) (.*)")
#: These set up, test or time eegjax, and have checks of their own.
NOT_RUN = ("scripts/run pytest", "pip install")


def blocks(page):
    return re.findall(r"^```(python|bash)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def noise_epochs(seed):
    events = np.c_[np.arange(10), np.zeros(10, int), np.arange(10) % 2]
    return mne.EpochsArray(1e-5 * noise(10, 3, 250, seed=seed), mne.create_info(3, 250, "eeg"), events, verbose="error")


@pytest.fixture
def shortened(monkeypatch, tmp_path):
    check = TrainSettings.__post_init__

    def few_epochs(settings):
        check(settings)
        object.__setattr__(settings, "epochs", min(settings.epochs, 2))

    monkeypatch.setattr(TrainSettings, "__post_init__", few_epochs)
    monkeypatch.setattr(simulated, "SESSIONS", {"1": ("train", 32), "2": ("test", 16)})
    monkeypatch.setattr(ATTENTION, "custom", {})
    monkeypatch.setattr(MODELS, "custom", {})
    monkeypatch.setenv("MNE_DATA", str(tmp_path / "mne_data"))
    monkeypatch.chdir(tmp_path)
    standins.write_bcic2a(tmp_path / "mne_data", range(1, 10))
    standins.write_npz(tmp_path / "my_recordings")


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples(page, shortened, cli):
    namespace = {"epochs_by_subject": {subject: noise_epochs(subject) for subject in range(3)}}
    for language, text in blocks(page):
        if file := re.match(r"# (\w+\.py)\n", text):
            Path(file[1]).write_text(text)
        elif language == "python":
            ATTENTION.custom.clear()  # as in a fresh process
            exec(text, namespace)
        else:
            for line in text.replace("\\\n", " ").splitlines():
                if line and not line.startswith(("#", *NOT_RUN)):
                    cli.run(*shlex.split(COMMAND.fullmatch(line)[1], comments=True))


def test_the_reference_lists_every_key_with_its_default():
    rows = re.findall(r"^\| `([\w.]+)` \| `(.*?)` \| \S", (ROOT / "docs/config.md").read_text(), re.MULTILINE)
    keys = flatten(defaults() | {"test_data": {}})  # those of data, again
    assert dict(rows) == {key: str(default) for key, default in keys.items()}


@pytest.mark.parametrize(
    "page", [*PAGES, ROOT / "experiments/README.md", ROOT / "CHANGELOG.md"], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_api_reference_is_that_of_the_docstrings():
    assert api_reference.PAGE.read_text(encoding="utf-8") == api_reference.reference(), api_reference.__doc__
