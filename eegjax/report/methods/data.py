"""Writes the sentences on which recordings were used, and which trials were cut from them."""

from collections.abc import Callable

from eegjax.data.settings import ARRAYS, SOURCES, TRAINING_SET, DataSettings
from eegjax.notes import Kind
from eegjax.report.methods.bibliography import UNCITED
from eegjax.report.methods.citations import DATA_CITATIONS, SOFTWARE_CITATIONS, named
from eegjax.report.methods.facts import OWN_DATA, Facts, Paragraph
from eegjax.report.methods.phrases import clauses, every, named_sessions, numbered
from eegjax.wording import count, number

#: More channels than this are named only if the user chose them.
_FEW_CHANNELS = 16


def _source(run: Facts) -> str:
    def described(data: DataSettings, subjects: list[str]) -> str:
        chosen = f" ({numbered('subject', subjects)})" if data.subjects else ""
        return f"{count(len(subjects), 'subject')}{chosen} of {_data_set(run, data)}"

    if len(run.sets) == 1:
        return described(run.sets[0], run.subjects)
    trained = [name.removeprefix(TRAINING_SET) for name in run.subjects if name.startswith(TRAINING_SET)]
    tested = [name for name in run.subjects if not name.startswith(TRAINING_SET)]
    return f"{described(run.sets[0], trained)} for training, and {described(run.sets[1], tested)} for testing"


def _data_set(run: Facts, data: DataSettings) -> str:
    if data.name == "simulated" or (run.record.simulated and len(run.sets) == 1):
        return "a simulated data set"
    if data.name in OWN_DATA:
        return f"[name of the data set] {UNCITED}"
    if data.name in SOURCES:
        return named(DATA_CITATIONS, data.name)
    from eegjax.data.datasets.public import PUBLIC

    # MOABB's own record of a data set's paper is not always right, so only the sets that eegjax knows get a citation.
    short = next((name for name, public in PUBLIC.items() if public.moabb_class == data.name), data.name)
    return f"{named(DATA_CITATIONS, short)}, loaded with {named(SOFTWARE_CITATIONS, 'moabb')}"


def _of_each_set(describe: Callable[[DataSettings], object]) -> Callable[[Facts], object]:
    def described(run: Facts) -> object:
        said = [describe(data) for data in run.sets]
        if all(each == said[0] for each in said):
            return said[0]
        roles = zip(said, ("training", "test"), strict=True)
        return clauses(*(f"{each} in the {role} data" for each, role in roles if each), between=", and ")

    return described


def _selection(data: DataSettings) -> str:
    return clauses(
        data.part == "train" and "the training part",
        data.sessions and named_sessions(data.sessions),
        between=" of ",
    )


def _reading(data: DataSettings) -> str | None:
    if data.name == "simulated":
        return None
    unit = data.unit.replace("u", "µ") if isinstance(data.unit, str) else data.unit and f"steps of {data.unit:g} µV"
    signals = clauses(data.signal_key and f"from “{data.signal_key}”", unit and f"in {unit}", between=" ")
    return every([signals and f"the signals {signals}", data.label_key and f"the labels from “{data.label_key}”"])


def _events(data: DataSettings) -> str | None:
    """Says which events became which classes, unless the classes are named after their events."""
    if not data.events or not data.classes or data.classes == data.events:
        return None
    events = (group if isinstance(group, str) else " or ".join(group) for group in data.events)
    return every(f"{event} as {name}" for event, name in zip(events, data.classes, strict=True))


def _classes(run: Facts) -> str:
    classes = run.record.classes
    return f"{len(classes)} {'common ' if len(run.sets) > 1 else ''}classes ({every(classes)})"


def _channels(run: Facts) -> str | None:
    if not run.origins:
        return None
    origin, both = run.origins[0], len(run.sets) > 1
    names, rates = origin["electrodes"], sorted({each["sfreq"] for each in run.origins})
    listed = origin.get("named", True) and (both or run.sets[0].channels or len(names) <= _FEW_CHANNELS)
    channels = count(len(names), "common channel" if both else "channel") + (f" ({every(names)})" if listed else "")
    return f"{channels}, sampled at {' or '.join(f'{rate:g}' for rate in rates)} Hz"


def _window(run: Facts) -> object:
    def described(data: DataSettings) -> str:
        origin = run.origins[0 if data is run.sets[0] else -1]
        start = data.window[0] if data.window else origin["start"]
        stop = data.window[1] if data.window else start + run.layout["n_samples"] / run.layout["sfreq"]
        # An epoch that states no start may not begin at its cue.
        zero = "the start of each epoch" if origin["n_samples"] and not origin["start"] else "the cue"
        repeats = f", and again every {data.stride:g} s until the trial ended" if data.stride else ""
        return f"from {number(start, 'g')} to {number(stop, 'g')} s relative to {zero}{repeats}"

    return run.origins and _of_each_set(described)(run)


def _ends(data: DataSettings) -> str | None:
    return f"the event {' or '.join(data.end_events)}" if data.end_events else None


def _rejection(data: DataSettings) -> str | None:
    if not data.reject:
        return None
    if data.reject_on != "recorded":
        return f"filtered signal, less its mean in the window, reached {data.reject:g} µV"
    from eegjax.data.loading.rejection import HGD_REJECTION_WINDOW

    span = " on any EEG channel from {:g} to {:g} s".format(*HGD_REJECTION_WINDOW) if data.name == "hgd" else ""
    return f"unfiltered signal reached {data.reject:g} µV{span}"


def _left_out(run: Facts) -> str:
    dropped = [
        f"those that {note['reason']} ({note['n']}{' in the test data' if note.get('in_test_data') else ''})"
        for note in run.noted(Kind.DROPPED_TRIALS)
    ]
    unshared = run.noted(Kind.UNSHARED_TRIALS)
    return every([*dropped, *(f"those that another run of the comparison lacks ({note['n']})" for note in unshared)])


def _changed(run: Facts) -> str:
    selected = run.manifest.data.given and run.sets[0].name != ARRAYS
    return every([selected and "selected or changed", run.noted(Kind.PREPROCESSED_TWICE) and "preprocessed"])


DATA: Paragraph = {
    "The data came from {}.": _source,
    "We used only {}.": _of_each_set(_selection),
    "We read {}.": _of_each_set(_reading),
    "The task was to tell apart {}.": _classes,
    "Each person had one class: {}.": lambda run: every(
        f"{n} {name}" for note in run.noted(Kind.STUDY_OF_PEOPLE) for name, n in note["sizes"].items()
    ),
    "We labelled the events {}.": _of_each_set(_events),
    "We used {}.": _channels,
    "Windows were cut {}.": _window,
    "A trial ended at {}, and no window reached past its end.": _of_each_set(_ends),
    "Trials were rejected if their {}.": _of_each_set(_rejection),
    "Some trials were left out: {}.": _left_out,
    "Before they were given to eegjax, the trials had been {} [describe how].": _changed,
}
