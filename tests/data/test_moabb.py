"""MOABB's mirror, licences and intervals. Both servers are mocks, and MOABB's own code talks to them."""

import io
import json
import os
import shutil
import socket
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import unquote, urlparse

import mne
import numpy as np
import pytest
import requests
import scipy.io

from eegjax.data.datasets.moabb_classes import moabb_dataset
from eegjax.data.datasets.moabb_internals import moabb_settings
from eegjax.data.datasets.offline import NeedsNetwork, offline
from eegjax.data.datasets.public import PUBLIC
from eegjax.data.datasets.sources import open_source, window_start
from eegjax.errors import UserError
from eegjax.notes import Kind
from tests.data import standins
from tests.data.common import facts, load, settings, snapshot

PROVIDER = "MOABB_DOWNLOAD_PROVIDER"
WRITERS = {
    "bcic2a": lambda root: standins.write_bcic2a(root, runs=1),
    "bcic2b": standins.write_bcic2b,
    "hgd": lambda root: standins.write_hgd(root, trials=4, artefact=False),
    "openbmi": lambda root: standins.write_openbmi(root, trials=2),
    "physionet": standins.write_physionet,
}
BOTH_NAMES = pytest.mark.parametrize("name", ["bcic2b", "BNCI2014_004"])
REAL_LOOK_UP = socket.getaddrinfo
ONE = {"subjects": (1,)}


class Servers:
    """NEMAR and the authors' servers, each with files by their path."""

    def __init__(self):
        self.mirror, self.authors, self.asked = {}, {}, []

    def nemar(self, dataset, target_dir, include, **_):
        self.asked.append("mirror")
        if not self.mirror:
            raise ConnectionError("the mirror is down")
        wanted = {name: file for name, file in self.mirror.items() if f"sourcedata/{name}" in include}
        fill_mirror_folder(Path(target_dir, "sourcedata"), wanted, self.mirror)

    def look_up(self, host, *_):
        sys.audit("socket.getaddrinfo", host)  # as the real function does before it asks anyone
        self.asked.append("authors")

    def send(self, request, **_):
        socket.getaddrinfo(urlparse(request.url).hostname, 443)  # As a real client would; look_up answers.
        files = [file for name, file in self.authors.items() if unquote(request.url).endswith(f"/{name}")]
        if not files:
            raise requests.ConnectionError("no route")
        response = requests.Response()
        response.status_code, response.url, response.raw = 200, request.url, io.BytesIO(files[0].read_bytes())
        return response


@pytest.fixture
def servers(monkeypatch):
    servers = Servers()
    monkeypatch.setattr("nemar.download", servers.nemar)
    monkeypatch.setattr(socket, "getaddrinfo", servers.look_up)
    monkeypatch.setattr(requests.adapters.HTTPAdapter, "send", staticmethod(servers.send))
    return servers


@pytest.fixture
def root(tmp_path):
    (tmp_path / "root").mkdir()
    return tmp_path / "root"


def originals(tmp_path, name="bcic2b"):
    folder = WRITERS[name](tmp_path / "originals")
    return {need.path: next(folder.rglob(need.path)) for need in PUBLIC[name].needs(1)}


def fill_mirror_folder(folder, files, listed=None):
    folder.mkdir(parents=True, exist_ok=True)
    listing = [{"file": name, "subject": "1"} for name in listed or files]
    (folder / "sourcedata_provenance.json").write_text(json.dumps({"files": listing}))
    for name, file in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(file, folder / name)
    return folder


def store_settings(**keys):
    file = Path(mne.get_config_path())
    file.parent.mkdir(exist_ok=True)
    file.write_text(json.dumps(keys))
    return file.parent


def spikes_at(trials, sample=0):
    return np.allclose(trials.X[:, 0, sample], standins.SPIKE, atol=0.05)


@pytest.mark.parametrize("name", WRITERS)
def test_the_mirrors_folder_loads_offline_under_both_names(tmp_path, root, name):
    from moabb.datasets.download import nemar_store

    dataset = moabb_dataset(PUBLIC[name].moabb_class, settings()[0])
    assert PUBLIC[name].mirror == (dataset.code, dataset.nemar_id)
    with moabb_settings(settings(root)[0]):
        fill_mirror_folder(nemar_store(dataset.code, dataset.nemar_id) / "sourcedata", originals(tmp_path, name))
    before = snapshot(root)
    assert spikes_at(load(root, name=name, **ONE)) and snapshot(root) == before
    assert spikes_at(load(root, name=PUBLIC[name].moabb_class, events=("left_hand", "right_hand"), **ONE))
    assert not Path(mne.get_config_path()).exists()


@BOTH_NAMES
def test_the_mirrors_folder_has_its_own_key_and_counts_under_any_provider(tmp_path, root, name):
    fill_mirror_folder(tmp_path / "moved/NEMAR/nm000135/sourcedata", originals(tmp_path))
    keys = {"MNE_DATASETS_BNCI2014-004_PATH": str(tmp_path / "moved"), "MNE_DATASETS_BNCI_PATH": str(root)}
    store_settings(MNE_DATA=str(tmp_path / "mne"), **keys, **{PROVIDER: "upstream"})
    assert len(load(name=name, **ONE)) == 20


@BOTH_NAMES
def test_files_in_their_place_or_in_both_places_need_no_connection(tmp_path, root, monkeypatch, name):
    monkeypatch.setenv(PROVIDER, "nemar")
    file = next(standins.write_bcic2b(root).rglob("B01E.mat"))
    assert len(load(root, name=name, **ONE)) == 20
    fill_mirror_folder(root / "NEMAR/nm000135/sourcedata", {file.name: file})
    file.unlink()
    assert len(load(root, name=name, **ONE)) == 20


@BOTH_NAMES
def test_the_cache_watches_the_files_that_were_read(tmp_path, root, monkeypatch, name):
    monkeypatch.setenv("MNE_DATA", str(root))
    folder = fill_mirror_folder(root / "NEMAR/nm000135/sourcedata", originals(tmp_path))
    assert len(load(name=name, **ONE)) == 20
    with monkeypatch.context() as patch:
        patch.setattr("eegjax.data.loading.load.open_source", None)
        assert len(load(name=name, **ONE)) == 20
    shutil.copy(next(standins.write_bcic2b(tmp_path / "new", trials=6).rglob("B01E.mat")), folder)
    assert len(load(name=name, **ONE)) == 24


@BOTH_NAMES
@pytest.mark.parametrize(
    ("provider", "on_mirror", "asked"),
    [
        (None, 2, ["mirror"] * 2),
        (None, 1, ["mirror"] * 2 + ["authors"]),
        (None, 0, ["mirror"] + ["authors"] * 2),
        ("upstream", 2, ["authors"] * 2),
        ("nemar", 2, ["mirror"] * 2),
    ],
)
def test_missing_files_are_fetched_once_as_the_provider_says(tmp_path, root, servers, name, provider, on_mirror, asked):
    servers.authors = originals(tmp_path)
    servers.mirror = dict(list(servers.authors.items())[:on_mirror])
    elsewhere = {"MNE_DATASETS_BNCI2014-004_PATH": str(tmp_path / "elsewhere")}
    home = store_settings(**elsewhere, **({PROVIDER: provider} if provider else {}))
    stored, environment = (home / "mne-python.json").read_text(), dict(os.environ)
    assert spikes_at(load(root, name=name, **ONE)) and servers.asked == asked
    assert len(load(root, name="bcic2b", window=(0, 1), **ONE)) == 20 and servers.asked == asked
    assert (home / "mne-python.json").read_text() == stored and dict(os.environ) == environment
    assert not (tmp_path / "elsewhere").exists()


@BOTH_NAMES
@pytest.mark.parametrize(("on_mirror", "cause"), [(0, "mirror is down"), (1, "NEMAR")])
def test_a_provider_of_nemar_never_asks_the_authors(tmp_path, root, servers, monkeypatch, name, on_mirror, cause):
    servers.mirror = dict(list(originals(tmp_path).items())[:on_mirror])
    store_settings(**{PROVIDER: "upstream"})
    monkeypatch.setenv(PROVIDER, "nemar")
    with pytest.raises(UserError, match=rf"{cause}.*{PROVIDER}=nemar.*'auto'"):
        load(root, name=name, **ONE)
    assert "authors" not in servers.asked


@pytest.mark.parametrize(("name", "files"), [("bcic2a", r"A01T\.mat, A01E\.mat.*https"), ("BNCI2014_001", "")])
def test_a_failed_download_says_what_to_do(root, servers, name, files):
    with pytest.raises(UserError, match=rf"no route.*{files}.*root.*--config demo"):
        load(root, name=name, **ONE)


def test_a_mirrors_folder_with_other_subjects_is_filled_up(tmp_path, root, servers):
    servers.mirror = originals(tmp_path)
    others = {name.replace("01", "02"): file for name, file in servers.mirror.items()}
    (fill_mirror_folder(root / "NEMAR/nm000135/sourcedata", others) / "sourcedata_provenance.json").unlink()
    assert load(root, name="bcic2b", subjects=(1, 2)).subjects == ("1", "2")


@pytest.mark.parametrize(("name", "first"), [("Weibo2014", "authors"), ("Nieto2022", "mirror")])
def test_the_mirror_is_asked_only_for_loaders_that_read_it(root, servers, name, first):
    with pytest.raises(UserError, match="no route"):
        load(root, name=name, **ONE)
    assert servers.asked[0] == first


def test_a_size_check_makes_no_connection(root):
    (root / "MNE-kaneshiro2015-data").mkdir()
    (root / "MNE-kaneshiro2015-data/S1.mat").touch()
    assert len(open_source(settings(root, name="Kaneshiro2015", **ONE)[0]).entries) == 1


def test_only_this_thread_is_offline_and_only_for_a_while():
    def look_up():
        return REAL_LOOK_UP("127.0.0.1", 80, flags=socket.AI_NUMERICHOST)[0][
            4
        ]  # A number is parsed, and nobody is asked.

    with offline(NeedsNetwork), ThreadPoolExecutor(1) as pool:
        assert pool.submit(look_up).result() == ("127.0.0.1", 80)
        with pytest.raises(NeedsNetwork):
            look_up()
    assert look_up() == ("127.0.0.1", 80)


def shin_archive(tmp_path):
    names = [*mne.channels.make_standard_montage("biosemi32").ch_names[:30], "VEOG", "HEOG"]
    cues, y = np.array([200, 2400]), np.array([0, 1])
    signal = {"x": standins.signals(32, 4600, cues, y, 200).T, "clab": np.array(names, object)}
    markers = {"time": 5 * cues + 1, "event": {"desc": 16 * (y + 1)}}
    with zipfile.ZipFile(tmp_path / "shin.zip", "w") as archive:
        for key, session in (("cnt", signal), ("mrk", markers)):
            with archive.open(f"subject 01/with occular artifact/{key}.mat", "w") as file:
                scipy.io.savemat(content := io.BytesIO(), {key: np.array([session] * 6, object)})
                file.write(content.getvalue())
    return {"EEG/EEG_01-05.zip": tmp_path / "shin.zip"}


@pytest.mark.parametrize(("name", "server"), [("Shin2017A", "authors"), ("Shin2017B", "mirror")])
def test_a_licence_must_be_accepted_for_a_download_only(tmp_path, root, servers, name, server):
    setattr(servers, server, shin_archive(tmp_path))
    with pytest.raises(UserError, match=r"General Public.*https://www\.gnu\.org/\S+3\.0\.txt.*accept_licence=True"):
        load(root, name=name, **ONE)
    assert not servers.asked and not snapshot(root)
    assert spikes_at(load(root, name=name, accept_licence=True, **ONE)) and servers.asked[-1] == server
    servers.asked.clear()
    assert len(load(root, name=name, **ONE)) == 6 and not servers.asked


def test_licensed_files_in_the_mirrors_folder_need_no_key(tmp_path, root):
    fill_mirror_folder(root / "NEMAR/nm000267/sourcedata", shin_archive(tmp_path))
    assert spikes_at(load(root, name="Shin2017A", **ONE))


def paradigms_trials(root, name):
    """Unfiltered, and without the sample at the interval's end, which MOABB includes."""
    from moabb.paradigms import MotorImagery

    data = settings(root)[0]
    with moabb_settings(data):
        X, labels, _ = MotorImagery(fmin=None, fmax=None).get_data(moabb_dataset(name, data), [1])
    return X[..., :-1], labels.tolist()


def assert_equals_paradigm(trials, root, name):
    X, labels = paradigms_trials(root, name)
    np.testing.assert_allclose(trials.X, X, atol=1e-3)
    assert [trials.classes[i] for i in trials.y] == labels


def test_yang2025_starts_with_the_imagery_after_the_video(root):
    folder = root / "MNE-yang2025-data/WBCIC_SHU Motor Imagery dataset/sourcedata/2C dataset/sub-001/ses-01/eeg"
    markers, y = 250 + 2000 * np.arange(4), np.arange(4) % 2
    x = standins.signals(3, 8250, markers + 375, y, 250)
    standins.write_edf(folder / "data.bdf", 1000 * x, ["C3", "Cz", "C4"], 250, unit="nV")
    standins.write_edf(folder / "evt.bdf", x[:1], ["C3"], 250, zip(markers, map(str, y + 1), strict=True))
    trials = load(root, name="Yang2025", **ONE)
    assert trials.X.shape == (4, 3, 1000) and trials.start == 0 and spikes_at(trials)
    assert_equals_paradigm(trials, root, "Yang2025")


def write_bnci2020(root, onsets):
    y = np.arange(len(onsets)) % 3
    header = {"sample_rate": 256, "channels_labels": np.array(["C3", "Cz", "C4"], object)}
    header |= {"channels_eeg": np.arange(1, 4), "channels_eog": np.empty(0, int)}
    events = {"positions": onsets, "codes": np.array([503587, 503588, 768])[y]}
    file = root / "MNE-bnci-data/database/data-sets/001-2020/G01.mat"
    file.parent.mkdir(parents=True)
    scipy.io.savemat(file, {"header": header, "events": events, "signal": standins.signals(3, 7000, onsets, y, 256)})


def test_bnci2020_001_counts_from_the_movements_onset(root):
    write_bnci2020(root, [1000, 3000, 5000])
    trials = load(root, name="BNCI2020_001", **ONE)
    assert trials.X.shape == (3, 3, 1280) and trials.start == -2 and spikes_at(trials, 512)
    assert window_start(settings(name="BNCI2020_001")[0], trials.origins[0]) == -2
    assert_equals_paradigm(trials, root, "BNCI2020_001")
    assert spikes_at(load(root, name="BNCI2020_001", window=(0, 1), **ONE))


def test_a_lead_in_before_the_recording_drops_its_trial_rather_than_shifts_it(root):
    write_bnci2020(root, [100, 2000, 3500, 5000])
    trials = load(root, name="BNCI2020_001", **ONE)
    assert len(trials) == 3 and spikes_at(trials, 512) and facts(trials, Kind.DROPPED_TRIALS, "n") == [1]


@pytest.mark.parametrize("stim", [True, False])
@pytest.mark.parametrize("interval", [(0, 3), (2, 5), (1.5, 5.5), (-2, 3)])
def test_any_interval_gives_the_paradigms_trials(root, monkeypatch, stim, interval):
    from moabb.datasets.base import BaseDataset

    markers, y = np.array([300, 1100, 1900, 2950]), np.arange(4) % 2
    cues = markers[:3] + round(100 * max(interval[0], 0))

    class Made(BaseDataset):
        def __init__(self):
            super().__init__([1], 1, {"left_hand": 1, "right_hand": 2}, "Made", list(interval), "imagery")

        def data_path(self, subject):
            return []

        def _get_single_subject_data(self, subject):
            x = np.vstack([1e-6 * standins.signals(2, 3000, cues, y[:3], 100), np.zeros(3000)])
            x[2, markers] = y + 1
            raw = mne.io.RawArray(x, mne.create_info(["C3", "C4", "STI"], 100, ["eeg", "eeg", "stim"]), first_samp=70)
            if not stim:
                raw.pick("eeg").set_annotations(mne.Annotations(markers / 100, 0, np.array([*self.event_id])[y]))
            return {"0": {"0": raw}}

    monkeypatch.setattr("moabb.datasets.Made", Made, raising=False)
    trials = load(root, name="Made")
    assert (
        len(trials) == 3
        and spikes_at(trials, -100 * min(interval[0], 0))
        and facts(trials, Kind.DROPPED_TRIALS, "n") == [1]
    )
    assert_equals_paradigm(trials, root, "Made")
