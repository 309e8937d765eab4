"""Finds the further files that belong to a recording: its events, its header and its later parts."""

import re
from pathlib import Path

from eegjax.data.formats.readers import TABLES, ending, stem
from eegjax.data.formats.variables import CHANNELS, CLASS_NAMES, LABELS, OTHER_LABELS, RATES, SIGNALS, TAG_NAMES
from eegjax.data.recording import Request

#: The tails that MNE and BIDS give to the name of a recording.
TAIL = re.compile(r"[-_](epo|raw|eeg)$", re.IGNORECASE)
_SAME_NAME: tuple[str, ...] = (
    ".eeg",
    ".vmrk",
    ".amrk",
    ".fdt",
    ".dat",
    ".json",
    ".head",
    ".evt",
    ".seg",
    ".21e",
    ".pnt",
    ".log",
)
_SAME_NAME += (".dap", ".rs3", ".cef", ".ceo", ".cdt.dpa", ".cdt.dpo", ".cdt.cef", ".cdt.ceo")
_SIGNAL_WORD = re.compile(rf"(?<![a-z])({'|'.join(SIGNALS)})(?![a-z])", re.IGNORECASE)
_ARRAY_WORDS: tuple[str, ...] = (
    *LABELS,
    *OTHER_LABELS,
    *RATES,
    *CHANNELS,
    *CLASS_NAMES,
    *sum(TAG_NAMES.values(), ()),
    "times",
)
_ARRAY_WORDS += ("ch_names", "channel_names", "class_names", "sampling_rate")
_LINK_BYTES = 2**16


def events_tables(path: Path, request: Request) -> list[Path]:
    """Finds `s1_events.tsv` or the like beside `s1.edf`, and after those `s1.tsv` or `s1.csv`."""
    names = [f"{name}{mark}events{end}" for name in _stems(path) for mark in "-._" for end in TABLES]
    return request.beside(path, [*names, *(stem(path) + end for end in TABLES[:2] if ending(path) not in TABLES)])


def marker_tables(path: Path, request: Request) -> list[Path]:
    """Finds `s1_markers.csv` or the like beside `s1.csv`, or `s1_Marker.csv` beside `s1_ExG.csv`."""
    stems = [*_stems(path), re.sub(r"[-_](exg|data)$", "", stem(path), flags=re.IGNORECASE)]
    tails = [f"{mark}{word}{end}" for mark in "-_" for word in ("marker", "markers", "triggers") for end in TABLES]
    return request.beside(path, (name + tail for name in dict.fromkeys(stems) for tail in tails))


def events_lists(path: Path, request: Request) -> list[Path]:
    """Finds MNE's `s1-eve.fif` or `s1_raw-eve.fif` beside `s1_raw.fif`."""
    tails = [f"{mark}eve{end}" for mark in "-_" for end in (".fif", ".fif.gz", ".txt", ".lst")]
    return request.beside(path, (name + tail for name in _stems(path) for tail in (*tails, ".eve")))


def annotation_tables(path: Path, request: Request) -> list[Path]:
    """Finds `s1_annotations.csv`, `s1-annot.txt` or the like beside `s1_raw.fif`."""
    tails = [f"{mark}{word}{end}" for mark in "-_" for word in ("annot", "annotations") for end in TABLES]
    return request.beside(path, (name + tail for name in _stems(path) for tail in tails))


def annotation_files(path: Path, request: Request) -> list[Path]:
    """Finds MNE's `s1-annot.fif` beside `s1_raw.fif`, or Neuracle's `evt.bdf` beside `data.bdf`."""
    names = [f"{name}{mark}annot.fif" for name in _stems(path) for mark in "-_"]
    if (kind := ending(path)) in (".edf", ".bdf"):
        names += [re.sub(r"(?i)data$|(?<!data)$", "evt", stem(path)) + kind]
        names += [f"{stem(path)}{mark}evt{kind}" for mark in "-_"]
    return request.beside(path, names)


def array_files(path: Path, request: Request) -> dict[str, Path]:
    """Finds the arrays that belong to the signals in an .npy file, each under the word that says what it holds.

    Such are `y_train.npy` beside `X_train.npy`, `s1_labels.npy` beside `s1.npy` or `s1_data.npy`, and `sfreq.npy`.
    """
    if ending(path) != ".npy":
        return {}
    name, found = stem(path), {}
    forms = [(name[: match.start()], name[match.end() :]) for match in _SIGNAL_WORD.finditer(name)]
    forms += [
        form for own in (name, shared_name(path)) for mark in "_-." for form in ((own + mark, ""), ("", mark + own))
    ]
    for word in _ARRAY_WORDS:
        for_all = [] if word in (*LABELS, *OTHER_LABELS) or word.rstrip("s") in (*TAG_NAMES, "group") else [("", "")]
        for file in request.beside(path, (f"{before}{word}{after}.npy" for before, after in (*forms, *for_all)))[:1]:
            found[word] = file
    return {word: file for word, file in found.items() if file != path}


def shared_name(path: Path) -> str:
    """Returns the name of an .npy file without the word for its signals: `s1_train` for `s1_X_train.npy`."""
    name = stem(path)
    if not (words := list(_SIGNAL_WORD.finditer(name))):
        return name
    return (name[: words[-1].start()] + name[words[-1].end() :].lstrip("-_. ")).rstrip("-_. ") or name


def header_files(path: Path, request: Request) -> list[Path]:
    """Finds the files that may hold BioSig's header.

    These are `h1.mat` for `s1.mat`, `x_h.mat` for `x_s.mat`, and `x_hdr.mat` for `x.mat`.
    """
    name, words = stem(path), ("h", "hdr", "header")
    signals = re.finditer(r"(?<![a-z])(s|sig|signal|data)(?![a-z])", name, re.IGNORECASE)
    names = [name[: match.start()] + word + name[match.end() :] for match in signals for word in words]
    names += [f"{name}{mark}{word}" for mark in "-._" for word in words]
    return request.beside(path, (f"{name}.mat" for name in names)) if ending(path) == ".mat" else []


def later_parts(path: Path, request: Request) -> list[Path]:
    """Finds the later parts of a FIF file that MNE has split.

    Each part names the next at its end, so a similar name alone does not count.
    """
    if not (kind := ending(path)).startswith(".fif"):
        return []
    name = stem(path)
    names = [f"{name}-1", re.sub(r"(?<=-)\d+$|(?<=_split-)\d+", lambda n: f"{int(n[0]) + 1:0{len(n[0])}}", name)]
    for part in request.beside(path, (other + kind for other in names if other != name)):
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - _LINK_BYTES, 0))
            if kind == ".fif.gz" or part.name.encode("latin-1", "replace") in file.read():
                return [part, *later_parts(part, request)]
    return []


def companions(path: Path, request: Request) -> list[Path]:
    """Finds all files that may be read along with this one."""
    same_name = request.beside(path, (stem(path) + end for end in (*_SAME_NAME, ".mat")))
    finders = events_tables, marker_tables, annotation_tables, annotation_files, events_lists, header_files, later_parts
    found = *same_name, *(file for find in finders for file in find(path, request))
    return [file for file in (*found, *array_files(path, request).values()) if file != path]


def _stems(path: Path) -> list[str]:
    return [stem(path), TAIL.sub("", stem(path)), re.sub(r"_split-\d+", "", TAIL.sub("", stem(path)))]
