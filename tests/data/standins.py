"""Stand-ins: files in the true formats of data sets and recorders, with made-up signals.

At every cue, the first channel has a spike of `SPIKE` microvolts. A 10 Hz rhythm follows, whose strength on the
first two channels tells the class.
"""

import struct
from pathlib import Path

import mne
import numpy as np
import scipy.io

SPIKE = 90.0
CLASSES_2A = ["left hand", "right hand", "feet", "tongue"]
GDF_NAMES_2A = ["EEG-Fz", *(f"EEG-{i}" for i in range(6)), "EEG-C3", "EEG-6", "EEG-Cz", "EEG-7", "EEG-C4"]
GDF_NAMES_2A += [*(f"EEG-{i}" for i in range(8, 15)), "EEG-Pz", "EEG-15", "EEG-16"]
GDF_NAMES_2A += ["EOG-left", "EOG-central", "EOG-right"]
GDF_NAMES_2B = ["EEG:C3", "EEG:Cz", "EEG:C4", "EOG:ch01", "EOG:ch02", "EOG:ch03"]


def signals(n_channels, n_samples, cues, labels, sfreq, seed=0):
    """(channels, samples) in microvolts. Labels count from 0."""
    x = np.random.default_rng(seed).normal(0, 5, (n_channels, n_samples))
    for cue, label in zip(cues, labels, strict=True):
        span = x[label % 2, cue : cue + int(3 * sfreq)]
        span += (6 + 8 * (label // 2)) * np.sin(2 * np.pi * 10 * np.arange(len(span)) / sfreq)
        x[0, cue] = SPIKE
    return x


def balanced(count, n_classes, seed):
    return np.random.default_rng(seed).permutation(count) % n_classes


def write_npz(folder, subjects=("1", "2"), trials=20, channels=("C3", "Cz", "C4"), sfreq=100, seconds=2):
    """The simplest folder of own files."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    length = int(seconds * sfreq)
    for i, subject in enumerate(subjects):
        for j, part in enumerate(("train", "test")):
            y = balanced(trials, 2, [i, j])
            X = np.stack([signals(len(channels), length, [0], [c], sfreq, [i, j, k]) for k, c in enumerate(y)])
            np.savez(Path(folder, f"{subject}_{part}.npz"), X=X, y=y, sfreq=sfreq, channels=channels)
    return Path(folder)


def competition_run(kind, trials, seed):
    """Signal, 0-based trial starts and labels from 0 of one run of "2a" or one session of "2b"."""
    n_channels, n_classes, cue = (25, 4, 500) if kind == "2a" else (6, 2, 750)
    starts, y = 250 + 2000 * np.arange(trials), balanced(trials, n_classes, seed)
    return signals(n_channels, 2000 * trials + 750, starts + cue, y, 250, seed), starts, y


def _bnci_struct(kind, x, starts, y):
    return {
        "X": x.T,
        "trial": (starts + 1).astype(np.int32)[:, None],
        "y": (y + 1).astype(np.uint8)[:, None],
        "fs": 250,
        "classes": np.array(CLASSES_2A[: 4 if kind == "2a" else 2], object),
        "artifacts": (np.arange(len(y)) == 1).astype(np.uint8)[:, None],
        "gender": "female",
        "age": 22,
    }


def _write_bnci(path, structs):
    path.parent.mkdir(parents=True, exist_ok=True)
    cells = np.empty((1, len(structs)), object)
    cells[0] = structs
    scipy.io.savemat(path, {"data": cells})


def write_bcic2a(root, subjects=(1,), runs=2, trials=4):
    """In MOABB's layout below `root`. The full size is runs=6, trials=48. Subject 4 has one calibration run."""
    for subject in subjects:
        for k, split in enumerate("TE"):
            idle = _bnci_struct("2a", np.zeros((25, 500)), np.empty(0), np.empty(0))
            structs = [_bnci_struct("2a", *competition_run("2a", trials, [subject, k, run])) for run in range(runs)]
            path = Path(root, f"MNE-bnci-data/~bci/database/001-2014/A{subject:02}{split}.mat")
            _write_bnci(path, [idle] * (1 if subject == 4 else 3) + structs)
    return Path(root)


def write_bcic2b(root, subjects=(1,), trials=4):
    """In MOABB's layout below `root`. The full size is trials=120 to 160 per session."""
    for subject in subjects:
        for split, sessions in (("T", (1, 2, 3)), ("E", (4, 5))):
            structs = [_bnci_struct("2b", *competition_run("2b", trials, [subject, n, 0])) for n in sessions]
            _write_bnci(Path(root, f"MNE-bnci-data/~bci/database/004-2014/B{subject:02}{split}.mat"), structs)
    return Path(root)


def write_gdf(path, x, names, sfreq, events, unit="uV"):
    """GDF 1.25 with 16-bit samples over ±100 and an event table. `events` are (sample, code) pairs."""
    n = len(names)

    def texts(values, width):
        return b"".join((v if isinstance(v, bytes) else v.encode()).ljust(width) for v in values)

    header = b"GDF 1.25" + texts(["X X", ""], 80) + b"2005011912000000" + struct.pack("<q", 256 * (n + 1)) + bytes(44)
    header += struct.pack("<qIII", x.shape[1], 1, sfreq, n) + texts(names, 16) + texts([""] * n, 80)
    header += texts([unit] * n, 8) + np.repeat([-100.0, 100.0], n).tobytes()
    header += np.repeat([-32767, 32767], n).astype("<i8").tobytes() + texts([""] * n, 80)
    header += np.repeat([1, 3], n).astype("<i4").tobytes() + bytes(32 * n)
    samples, codes = np.array(sorted(events)).T
    table = b"\x01" + sfreq.to_bytes(3, "little") + struct.pack("<I", len(codes))
    table += (samples + 1).astype("<u4").tobytes() + codes.astype("<u2").tobytes()
    Path(path).write_bytes(header + np.round(np.clip(x.T, -100, 100) * 327.67).astype("<i2").tobytes() + table)


def write_competition_gdf(folder, kind="2a", subjects=(1,), runs=2, trials=4, gap=-100.0):
    """The signals of `write_bcic2a` or `write_bcic2b` as GDF files, with label files in `true_labels`."""
    Path(folder, "true_labels").mkdir(parents=True, exist_ok=True)
    for subject in subjects:
        if kind == "2a":
            files = {f"A{subject:02}{s}": [[subject, k, run] for run in range(runs)] for k, s in enumerate("TE")}
        else:
            files = {f"B{subject:02}0{n}{s}": [[subject, n, 0]] for n, s in enumerate("TTTEE", 1)}
        names = GDF_NAMES_2A if kind == "2a" else GDF_NAMES_2B
        for stem, seeds in files.items():
            pieces, events, labels = [np.zeros((len(names), 500))], [(0, 32766), (1, 276)], []
            for seed in seeds:
                x, starts, y = competition_run(kind, trials, seed)
                offset = sum(piece.shape[1] for piece in pieces) + 100
                pieces += [np.full((len(names), 100), gap), x]
                events += [(offset, 32766), (offset + starts[1], 1023), *((offset + s, 768) for s in starts)]
                codes = np.full(trials, 783) if stem.endswith("E") else 769 + y
                events += zip(offset + starts + (500 if kind == "2a" else 750), codes, strict=True)
                labels += list(y + 1)
            write_gdf(Path(folder, f"{stem}.gdf"), np.hstack(pieces), names, 250, events)
            scipy.io.savemat(Path(folder, "true_labels", f"{stem}.mat"), {"classlabel": np.array(labels)[:, None]})
    return Path(folder)


def write_edf(path, x, names, sfreq, events=(), unit="uV"):
    """EDF+, or BDF+ by the ending. `events` are (sample, text) pairs; `x` must last whole seconds."""
    import edfio

    kind, signal = (edfio.Bdf, edfio.BdfSignal) if str(path).lower().endswith(".bdf") else (edfio.Edf, edfio.EdfSignal)
    channels = [signal(row, sfreq, label=name, physical_dimension=unit) for row, name in zip(x, names, strict=True)]
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    kind(channels, annotations=[edfio.EdfAnnotation(at / sfreq, None, text) for at, text in events]).write(path)


def write_hgd(root, subjects=(1,), trials=8, artefact=True):
    """The 44 motor channels, Cz, Fp1, EOG and EMG. The second trial of each file reaches 900 µV on Fp1."""
    from eegjax.data.datasets.sources import HGD_CHANNELS

    names = [*(f"EEG {name}" for name in (*HGD_CHANNELS, "Cz", "Fp1")), "EOG EOGh", "EMG EMG_RH"]
    for subject in subjects:
        for k, part in enumerate(("train", "test")):
            cues, y = 500 + 2500 * np.arange(trials), np.arange(trials) % 4
            x = signals(len(names), 2500 * trials + 500, cues, y, 500, [subject, k])
            x[-3, cues[1] + 1900] = 900 if artefact else 0
            x[-1, cues[0] + 10] = 5000
            texts = np.array(["right_hand", "left_hand", "rest", "feet"])[y].tolist()
            path = Path(root, f"MNE-schirrmeister2017-data/{part}/{subject}.edf")
            write_edf(path, x, names, 500, zip(cues, texts, strict=True))
    return Path(root)


def write_physionet(root, subjects=(1,), trials=4, sfreq=160):
    names = ["Fc5", "C3", "C4", "Afz", "Pz", "Fpz", "Fcz", "Fp1", "Cz", "Oz", "Poz", "Iz", "Cpz", "Fp2", "Fz"]
    for subject in subjects:
        for run in (1, 2, 4, 6, 8, 10, 12, 14):
            cues, y = sfreq * (4 + 8 * np.arange(trials)), balanced(trials, 2, [subject, run])
            events = [*((cue - 4 * sfreq, "T0") for cue in cues), *zip(cues, [f"T{c + 1}" for c in y], strict=True)]
            x = signals(len(names), sfreq * (8 * trials + 1), cues, y, sfreq, [subject, run])
            path = Path(root, f"MNE-eegbci-data/files/eegmmidb/1.0.0/S{subject:03}/S{subject:03}R{run:02}.edf")
            write_edf(path, x, [name.ljust(4, ".") for name in names], sfreq, events)
    return Path(root)


def write_openbmi(root, subjects=(1,), trials=4, channels=("Fp1", "C3", "Cz", "C4")):
    for subject in subjects:
        for session in (1, 2):
            runs = {}
            for k, part in enumerate(("train", "test")):
                cues, y = 1000 + 5000 * np.arange(trials), balanced(trials, 2, [subject, session, k])
                x = signals(len(channels), 5000 * trials + 1000, cues, y, 1000, [subject, session, k]).T
                runs[f"EEG_MI_{part}"] = {
                    "x": x,
                    "t": cues.astype(np.int32),
                    "fs": 1000,
                    "y_dec": (y + 1).astype(np.uint8),
                    "class": np.array([["1", "right"], ["2", "left"]], object),
                    "chan": np.array(channels, object),
                    "EMG": np.zeros((len(x), 4)),
                    "EMG_index": np.array(["EMG1", "EMG2", "EMG3", "EMG4"], object),
                }
            folder = Path(root, "MNE-lee2019-mi-data/gigadb-datasets/live/pub/10.5524/100001_101000/100542")
            path = folder / f"session{session}/s{subject}/sess{session:02}_subj{subject:02}_EEG_MI.mat"
            path.parent.mkdir(parents=True, exist_ok=True)
            scipy.io.savemat(path, runs)
    return Path(root)


SEED_LABELS = np.array([1, 0, -1, -1, 0, 1, -1, 0, 1, 1, 0, -1, 0, 1, -1])


def write_seed(root, subjects=(1,), seconds=3, dates=("20131027", "20131030", "20131107")):
    """Clip n lasts `seconds` plus n samples. The last channel holds the clip's number, and the one before the date."""
    folder = Path(root, "Preprocessed_EEG")
    folder.mkdir(parents=True, exist_ok=True)
    scipy.io.savemat(folder / "label.mat", {"label": SEED_LABELS[None]})
    for subject in subjects:
        for date in dates:
            clips = {}
            for number in sorted(range(1, 16), key=str):
                cues = np.arange(0, 200 * seconds, 600)
                labels = np.full(len(cues), SEED_LABELS[number - 1] + 1)
                x = signals(62, 200 * seconds + number, cues, labels, 200, [subject, int(date), number])
                x[-1, 0], x[-2, 0] = number, int(date) % 100
                clips[f"djc_eeg{number}"] = x
            scipy.io.savemat(folder / f"{subject}_{date}.mat", clips)
    return Path(root)


def write_xdf(path, x, names, sfreq, events, unit="microvolts", times=None, streams=None):
    """An EEG stream, and a marker stream whose clock runs 50 s ahead. `events` are (sample, text) pairs.

    `streams` are further marker streams, each a name and its (seconds, text) pairs. The EEG starts at 1000 s.
    """

    def chunk(tag, stream, content):
        body = struct.pack("<H", tag) + (struct.pack("<I", stream) if stream else b"") + content
        return b"\x04" + struct.pack("<I", len(body)) + body

    def stream(number, kind, count, rate, form, desc, stamps, samples, offset):
        info = f"<name>{kind}</name><type>{kind}</type><channel_count>{count}</channel_count><desc>{desc}</desc>"
        info += f"<nominal_srate>{rate}</nominal_srate><channel_format>{form}</channel_format>"
        rows = b"".join(b"\x08" + struct.pack("<d", t - offset) + row for t, row in zip(stamps, samples, strict=True))
        clock = b"".join(chunk(4, number, struct.pack("<dd", t - offset, offset)) for t in (1000, 1005, 1010))
        head = chunk(2, number, f"<info>{info}</info>".encode())
        return head + clock + chunk(3, number, b"\x04" + struct.pack("<I", len(stamps)) + rows)

    times = 1000 + np.arange(x.shape[1]) / sfreq if times is None else times
    desc = "".join(f"<channel><label>{name}</label><unit>{unit}</unit></channel>" for name in names)
    rows = [row.astype("<f4").tobytes() for row in x.T]
    content = b"XDF:" + chunk(1, 0, b"<info><version>1.0</version></info>")
    markers = {"Markers": [(times[at], text) for at, text in events], **(streams or {})}
    for number, (name, own) in enumerate(markers.items(), 2):
        texts = [b"\x01" + bytes([len(text.encode())]) + text.encode() for _, text in own]
        content += stream(number, name, 1, 0, "string", "", [time for time, _ in own], texts, -50.0)
    content += stream(1, "EEG", len(x), sfreq, "float32", f"<channels>{desc}</channels>", times, rows, 0.0)
    Path(path).write_bytes(content)


def write_mat73(path, **variables):
    """MATLAB's HDF5 format, for numeric arrays."""
    import h5py

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file.create_dataset(name, data=np.atleast_2d(value).astype(float).T).attrs["MATLAB_class"] = np.bytes_(
                "double"
            )
    with Path(path).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def make_raw(x, names, sfreq, events=(), types="eeg"):
    raw = mne.io.RawArray(x * 1e-6, mne.create_info(list(names), sfreq, types), verbose="error")
    return raw.set_annotations(mne.Annotations([at / sfreq for at, _ in events], 0, [text for _, text in events]))


def write_continuous(path, x, names, sfreq, events):
    """Any continuous format, by the ending. `events` are (sample, code) pairs with codes as text."""
    path = Path(path)
    if path.suffix in (".edf", ".bdf"):
        write_edf(path, x, names, sfreq, events)
    elif path.suffix == ".gdf":
        write_gdf(path, x, names, sfreq, [(at, int(code)) for at, code in events])
    elif path.suffix == ".xdf":
        write_xdf(path, x, names, sfreq, events)
    elif path.suffix == ".vhdr":
        import pybv

        table = np.array([(at, int(code)) for at, code in events])
        options = {"fname_base": path.stem, "folder_out": path.parent, "events": table}
        pybv.write_brainvision(data=x * 1e-6, sfreq=sfreq, ch_names=list(names), **options)
    elif path.suffix == ".set":
        make_raw(x, names, sfreq, events).export(path, verbose="error")
    elif path.suffix == ".fif":
        make_raw(x, names, sfreq, events).save(path, verbose="error")
    else:
        markers, separator = dict(events), "\t" if path.suffix == ".tsv" else ","
        rows = [[f"{i / sfreq:.4f}", *(f"{v:.4f}" for v in row), markers.get(i, "")] for i, row in enumerate(x.T)]
        path.write_text("".join(separator.join(row) + "\n" for row in [["time", *names, "marker"], *rows]))
    return path
