"""MOABB's benchmark on the recordings of Kalunga et al."""

import mne
import numpy as np
import pytest

import eegjax
from eegjax.notes import Kind
from tests.helpers import kinds
from tests.models.test_riemann import pipeline

pytestmark = pytest.mark.recordings


@pytest.mark.parametrize(("name", "pyriemanns"), [("tslr", 0.719), ("mdm", 0.717)])
def test_the_shipped_config_reproduces_the_score_and_warns_of_its_leak(recordings_folder, name, pyriemanns):
    run = eegjax.fit("kalunga_tslr", settings={"data.path": str(recordings_folder / "ssvep_exo"), "model.name": name})
    assert run.results["subject"].nunique() == 12
    assert run.results["accuracy"].mean() == pytest.approx(pyriemanns, abs=0.025)
    assert Kind.CUT_BLOCKS in kinds(run.notes)


@pytest.mark.parametrize("name", ["tslr", "mdm"])
def test_mne_gives_the_same_trials_and_pyriemann_the_same_probabilities(recordings_folder, name):
    folder = recordings_folder / "ssvep_exo"
    settings = {"data.path": str(folder), "data.subjects": "01", "split.group": "run", "split.folds": 2}
    run = eegjax.fit("kalunga_tslr", settings=settings | {"model.name": name})
    train, test = (run.trials(1, part, fold=0) for part in ("train", "test"))
    expected = pipeline(name).fit(train.X.astype(float), train.y).predict_proba(test.X.astype(float))
    np.testing.assert_allclose(run.probabilities(fold=0), expected, atol=2e-4)

    (file,) = (file for file in folder.glob("subject01/*_raw.fif") if test.run[0] in file.name)
    raw = mne.io.read_raw_fif(file, preload=True, verbose="error").pick("eeg")
    cues, _, codes = mne.read_events(str(file).replace("_raw", "-eve"), include=[1, 2, 3, 4]).T
    bands = [raw.copy().filter(hz - 0.5, hz + 0.5, method="iir", verbose="error").get_data() for hz in (13, 17, 21)]
    windows = 1e3 * np.array([np.vstack(bands)[:, cue + 512 : cue + 1024] for cue in cues])
    # The last trial feels the end of the recording, which MNE pads further than SciPy does.
    np.testing.assert_allclose(test.X[:-1], windows[:-1], atol=1e-3 * windows.std())
    assert [test.classes[label] for label in test.y] == [("rest", "13Hz", "21Hz", "17Hz")[code - 1] for code in codes]
