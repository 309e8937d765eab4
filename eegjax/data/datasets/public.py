"""Lists the files of the papers' public data sets, finds them on disk, and downloads those that are missing."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from eegjax.data.datasets.downloads import DEMO, from_authors, from_mirror
from eegjax.data.datasets.folder import data_path
from eegjax.data.datasets.listing import walk
from eegjax.data.datasets.mne_folders import data_root, mirror_folder, settings_file
from eegjax.data.datasets.moabb_classes import moabb_dataset
from eegjax.data.formats.matlab import mat_variables
from eegjax.data.formats.physionet import BASELINE_RUN, PHYSIONET_RUNS, physionet_runs
from eegjax.data.formats.readers import read_file
from eegjax.data.names import find_name, select
from eegjax.data.recording import Entry, Request, Source, blaming
from eegjax.data.settings import DataSettings
from eegjax.errors import UserError
from eegjax.wording import listing


@dataclass(frozen=True)
class RequiredFile:
    """Describes one file of a data set, by its path below the data set's address and folder."""

    path: str
    part: str
    sessions: tuple[str, ...]
    run: str = ""


@dataclass(frozen=True)
class PublicSet:
    """Says where a public data set comes from, where it is kept, and which files each subject has."""

    moabb_class: str
    #: MOABB's code for it and its number on NEMAR, which locate the mirror's folder without the slow import of MOABB.
    mirror: tuple[str, str]
    n_subjects: int
    #: The MNE setting that can move the data set's folder.
    key: str
    folder: str
    url: str
    needs: Callable[[int], list[RequiredFile]]
    sfreq: float | None = None


PUBLIC = {
    "bcic2a": PublicSet(
        "BNCI2014_001",
        ("BNCI2014-001", "nm000139"),
        9,
        "MNE_DATASETS_BNCI_PATH",
        "MNE-bnci-data/~bci/database/001-2014",
        "https://lampx.tugraz.at/~bci/database/001-2014/",
        lambda s: [RequiredFile(f"A{s:02}T.mat", "train", ("1",)), RequiredFile(f"A{s:02}E.mat", "test", ("2",))],
    ),
    "bcic2b": PublicSet(
        "BNCI2014_004",
        ("BNCI2014-004", "nm000135"),
        9,
        "MNE_DATASETS_BNCI_PATH",
        "MNE-bnci-data/~bci/database/004-2014",
        "https://lampx.tugraz.at/~bci/database/004-2014/",
        lambda s: [
            RequiredFile(f"B{s:02}T.mat", "train", ("1", "2", "3")),
            RequiredFile(f"B{s:02}E.mat", "test", ("4", "5")),
        ],
    ),
    "physionet": PublicSet(
        "PhysionetMI",
        ("PhysionetMotorImagery", "on004362"),
        109,
        "MNE_DATASETS_EEGBCI_PATH",
        "MNE-eegbci-data/files/eegmmidb/1.0.0",
        "https://physionet.org/files/eegmmidb/1.0.0/",
        lambda s: [
            RequiredFile(f"S{s:03}/S{s:03}R{run:02}.edf", "", ("1",), str(run))
            for run in (*PHYSIONET_RUNS, BASELINE_RUN)
        ],
        sfreq=160.0,
    ),
    "hgd": PublicSet(
        "Schirrmeister2017",
        ("Schirrmeister2017", "nm000172"),
        14,
        "MNE_DATASETS_SCHIRRMEISTER2017_PATH",
        "MNE-schirrmeister2017-data/robintibor/high-gamma-dataset/raw/master/data",
        "https://web.gin.g-node.org/robintibor/high-gamma-dataset/raw/master/data/",
        lambda s: [
            RequiredFile(f"train/{s}.edf", "train", ("1",), "1"),
            RequiredFile(f"test/{s}.edf", "test", ("1",), "2"),
        ],
    ),
    "openbmi": PublicSet(
        "Lee2019_MI",
        ("Lee2019-MI", "nm000338"),
        54,
        "MNE_DATASETS_LEE2019-MI_PATH",
        "MNE-lee2019-mi-data/gigadb-datasets/live/pub/10.5524/100001_101000/100542",
        "https://s3.ap-northeast-1.wasabisys.com/gigadb-datasets/live/pub/10.5524/100001_101000/100542/",
        lambda s: [RequiredFile(f"session{n}/s{s}/sess{n:02}_subj{s:02}_EEG_MI.mat", "", (str(n),)) for n in (1, 2)],
    ),
}


def public_source(data: DataSettings) -> Source:
    """Returns an entry for each file that the settings ask for, after downloading any that are missing."""
    public = PUBLIC[data.name]
    root = data_root(data, public.key)
    home, mirror = root / public.folder, mirror_folder(data, *public.mirror)
    # A data.path of the user's may hold the files in any layout; MNE's folder holds other data sets too.
    top = root / Path(public.folder).parts[0]
    searched = top if top.exists() or data.path is None else root
    own = [file for file in walk(searched) if not file.is_relative_to(root / "NEMAR")]
    present = _by_name([*own, *walk(mirror)])
    as_gdf = any(re.fullmatch(rf"{data.name[-1]}\d+[te]\.gdf", file.name.lower()) for file in own)

    subjects = select("data.subjects", data.subjects, map(str, range(1, public.n_subjects + 1)), data.name)
    select("data.sessions", data.sessions, [name for need in public.needs(1) for name in need.sessions], data.name)
    found: dict[tuple[str, RequiredFile], Path | None] = {}
    for subject in subjects:
        for need in filter(partial(_is_wanted, data), public.needs(int(subject))):
            whole = _locate(need, home, present, as_gdf)
            for piece in filter(partial(_is_wanted, data), _gdf_needs(need) if as_gdf and not whole else [need]):
                found[subject, piece] = whole or _locate(piece, home, present, as_gdf)

    if missing := [key for key, file in found.items() if file is None]:
        names = listing((need.path for _, need in missing), 18)
        if searched != top and "b0101t.mat" in present and not as_gdf:
            raise UserError(f"{root} holds an epoched copy, not the original {names}. Set data.name=files.")
        if as_gdf or (searched != top and set(own).intersection(found.values())):
            raise UserError(f"{searched} lacks {names}. Put them there, or choose data.subjects or data.sessions.")
        try:
            found |= download(public, missing, data, home, [top, mirror])
        except Exception as error:
            raise UserError(
                f"{data.name} could not be downloaded ({type(error).__name__}: {error}). Fetch {names} from "
                f"{public.url} and put them in {home}, or point data.path to a folder that has them. {DEMO}"
            ) from error
    entries, watched = [], [settings_file(), top, searched, mirror]
    for (subject, need), located in found.items():
        file = located or home / need.path
        session = need.sessions[0] if len(need.sessions) == 1 else ""
        with blaming(file):
            size = file.stat().st_size
        entries.append(
            Entry(str(file), partial(read_file, file, Request(data)), subject, session, need.run, need.part, size)
        )
    return Source(entries, tuple(dict.fromkeys(watched)), sfreq=public.sfreq)


def download(
    public: PublicSet, missing: list[tuple[str, RequiredFile]], data: DataSettings, home: Path, folders: list[Path]
) -> dict[tuple[str, RequiredFile], Path | None]:
    """Downloads the missing files, from the mirror if possible, and returns where each of them now is."""

    def locate(subject: str) -> dict[tuple[str, RequiredFile], Path | None]:
        present = _by_name(file for folder in folders for file in walk(folder))
        return {(owner, need): _locate(need, home, present, False) for owner, need in missing if owner == subject}

    data_root(data, public.key).mkdir(parents=True, exist_ok=True)
    dataset = moabb_dataset(public.moabb_class, data)
    found: dict[tuple[str, RequiredFile], Path | None] = {}
    for subject in dict.fromkeys(subject for subject, _ in missing):
        if not (from_mirror(dataset, int(subject), data) and all(locate(subject).values())):
            from_authors(dataset, int(subject), data)
        found |= locate(subject)
    return found


def seed_source(data: DataSettings) -> Source:
    """Returns the entries of SEED. A subject's sessions are its files in the order of their dates."""
    if data.path is None:
        raise UserError("SEED is handed out on request only. Set data.path to your copy's Preprocessed_EEG folder.")
    root = data_path(data)
    files = [file for file in walk(root) if re.fullmatch(r"\d+_\d{8}\.mat", file.name, re.IGNORECASE)]
    # The folder of extracted features has files of the same names.
    files = [file for file in files if "preprocessed" in file.parent.name.lower()] or files
    if not files:
        raise UserError(f"{root} holds no files named like 1_20131027.mat. Set data.path to SEED's Preprocessed_EEG.")
    sessions = defaultdict(list)
    for file in files:
        sessions[file.name.split("_")[0]].append(file)
    entries, most = [], max(map(len, sessions.values()))
    for subject in select("data.subjects", data.subjects, sessions):
        if len(sessions[subject]) < most:
            raise UserError(
                f"Subject {subject} has {len(sessions[subject])} files in {root} and others have {most}, so its "
                "sessions cannot be numbered. Add the missing file, or leave the subject out with data.subjects."
            )
        for number, file in enumerate(sessions[subject], 1):
            read = partial(read_file, file, Request(data))
            entries.append(Entry(str(file), read, subject, str(number), size=file.stat().st_size))
    return Source(entries, (root,))


def _is_wanted(data: DataSettings, need: RequiredFile) -> bool:
    if data.name == "physionet" and int(need.run) not in physionet_runs(data):
        return False
    in_sessions = data.sessions is None or any(find_name(name, need.sessions) for name in data.sessions)
    return in_sessions and (data.part == "all" or need.part != "test")


def _gdf_needs(need: RequiredFile) -> list[RequiredFile]:
    """Returns the GDF files that stand for a MATLAB file: one in 2a, and one for each of its sessions in 2b."""
    subject, split = need.path[:3], need.path[3]
    if len(need.sessions) == 1:
        return [RequiredFile(f"{subject}{split}.gdf", need.part, need.sessions)]
    return [RequiredFile(f"{subject}0{session}{split}.gdf", need.part, (session,)) for session in need.sessions]


def _by_name(files: Iterable[Path]) -> dict[str, list[Path]]:
    present = defaultdict(list)
    for file in files:
        present[file.name.lower()].append(file)
    return present


def _locate(need: RequiredFile, home: Path, present: dict[str, list[Path]], beside_labels: bool) -> Path | None:
    """Finds a file among those present, preferably in its usual place, or returns None."""
    path = Path(need.path)
    for file in sorted(present.get(path.name.lower(), []), key=lambda file: file != home / path):
        if path.parent.name in ("train", "test") and file.parent.name.lower() != path.parent.name:
            continue
        with blaming(file):
            # The label file of a GDF recording has the same name as BNCI's recording.
            if not (beside_labels and path.suffix == ".mat" and "classlabel" in mat_variables(file)):
                return file
    return None
