"""Tables of samples (CSV, TSV, OpenBCI text), and tables of events beside a recording."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from jaxtyping import Float

from eegjax.data.channels import numbered, tidy
from eegjax.data.events import event_key, label_text, stretches
from eegjax.data.formats.text import UNIT, Sheet, read_table
from eegjax.data.recording import Recording, Request, blaming
from eegjax.data.settings import MICROVOLTS, DataSettings
from eegjax.errors import UserError
from eegjax.wording import listing

# Compared in lower case, with letters and digits only.
LABELS = re.compile(
    r"y|(class)?labels?|class|target|condition|trialtype|(event|marker|trigger|stim|annotation)s?(channel|id|code)?"
)
TIMES = re.compile(r"t|(unix|lsl|elapsed)?time(stamp)?s?(m?s|sec|seconds|\d+hz)?|seconds|secs?|ms|zeit|temps|tiempo")
TRIALS = re.compile(r"(trial|epoch)(id|no|number|index)?")
BOOKKEEPING = re.compile(
    r"|.*(time|date|index|counter).*|(sample|row|frame|line)s?(id|no|number|num)?|unnamed.*|id|idx|n[or]?|#"
    r"|(subject|session|run|block|participant)(id)?|(other|analog|digital|notused|event).*|[xyz]acc.*|a[xyz]"
)
EVENT_LABELS = ("trialtype", "label", "class", "condition", "event", "type", "marker", "description", "value", "code")


def read(path: Path, request: Request) -> list[Recording]:
    data, table = request.data, read_table(path)
    width = len(table.units)
    parsed = [_name_and_unit(*pair) for pair in zip(table.names or numbered(width), table.units, strict=True)]
    names, units = [name for name, _ in parsed], [unit for _, unit in parsed]
    keys = [_key(name) for name in names]
    has_sidecar = events_file(path) is not None
    label = None if has_sidecar else _label_column(names, keys, data.label_key, request.labelled)
    columns = {i: table.numbers(i) for i in range(width) if i != label}
    numeric = {i: values for i, values in columns.items() if np.isfinite(values).mean() > 0.5}
    time = next((i for i in numeric if TIMES.fullmatch(keys[i])), None)
    trial = next((i for i in columns if TRIALS.fullmatch(keys[i])), None)
    rows = [
        i
        for i, values in columns.items()
        if np.isfinite(values).any()
        and not any(kind.fullmatch(keys[i]) for kind in (TIMES, TRIALS, BOOKKEEPING, LABELS))
        and not _counts(values)
    ]
    if table.names is None and (stated := re.search(r"Number of channels\s*=\s*(\d+)", table.preamble)):
        rows = list(range(1, int(stated[1]) + 1))  # Early OpenBCI files have no header.
    if not rows:
        raise UserError(f"none of its columns holds a signal: {listing(names)}. Save one column per channel.")

    notes = list(table.notes)
    if others := [names[i] for i in columns if i not in rows and names[i]]:
        notes.append(f"The columns {listing(others)} are not signals")
    stated = re.search(r"sampl\w*[ _]?(?:rate|freq\w*)[^\d\n]{0,12}(\d+(?:[.,]\d+)?)", table.preamble, re.IGNORECASE)
    sfreq = float(stated[1].replace(",", ".")) if stated else None
    breaks: list[int] = []
    if time is not None:
        measured, breaks = _clock(numeric[time], units[time] or ("ms" if keys[time].endswith("ms") else ""))
        if (known := sfreq or data.sfreq) is None:
            sfreq = measured
        elif measured and abs(measured / known - 1) > 0.05:
            notes.append(f"Used {known:g} Hz, though the column '{names[time]}' suggests {measured:g} Hz")
    recording = Recording(
        np.stack([columns[i] for i in rows]),
        sfreq,
        tuple(tidy(names[i]) for i in rows),
        (),
        gain=np.array([data.microvolts(MICROVOLTS.get(units[i], 1.0)) for i in rows]),
        gaps=tuple((row, row) for row in breaks),
        notes=tuple(notes),
    )
    if label is None:
        return [with_events_file(recording, path, data)]
    starts = breaks if trial is None else [*breaks, *stretches(table.texts(trial))[1]]
    labels, onsets, durations = stretches(table.texts(label), starts)
    return [replace(recording, labels=labels, onsets=onsets, durations=durations)]


def events_file(path: Path) -> Path | None:
    """`s1_events.tsv` or the like beside `s1.edf`; failing that, `s1.tsv` or `s1.csv`."""
    stem = re.sub(r"(\.gz)?$", "", path.name, count=1, flags=re.IGNORECASE).rsplit(".", 1)[0]
    short = re.escape(re.sub(r"[-_](raw|eeg)$", "", stem, flags=re.IGNORECASE))
    patterns = [rf"({re.escape(stem)}|{short})[-_.]events\.(tsv|csv|txt)"]
    if path.suffix.lower() not in (".tsv", ".csv", ".txt"):
        patterns.append(rf"{re.escape(stem)}\.(tsv|csv)")
    beside = sorted(path.parent.iterdir())
    return next((file for p in patterns for file in beside if re.fullmatch(p, file.name, re.IGNORECASE)), None)


def with_events_file(recording: Recording, path: Path, data: DataSettings) -> Recording:
    if (file := events_file(path)) is None:
        return recording
    with blaming(file.name):
        table = read_table(file)
        keys = [_key(_name_and_unit(name, "")[0]) for name in table.names or ()]
        if "events" not in file.name.lower() and len(table.cells) >= recording.signal.shape[-1]:
            return recording  # An export of the samples themselves.
        label = _first(keys, [_key(data.label_key)] if data.label_key else EVENT_LABELS)
        seconds, sample = _first(keys, ("onset", "time", "seconds")), _first(keys, ("sample", "latency"))
        when = sample if seconds is None else seconds
        if label is None or when is None:
            raise UserError(
                f"its columns are {listing(table.names or ['unnamed'])}. Events need 'onset' in seconds or 'sample', "
                "and 'label', 'trial_type' or the column that data.label_key names."
            )
        if (sfreq := recording.sfreq or data.sfreq) is None:
            return recording
        unit = _name_and_unit((table.names or [])[when], table.units[when])[1]
        scale = 1 if seconds is None else sfreq / 1000 if unit == "ms" else sfreq
        # EEGLAB's latencies count from 1.
        onsets = table.numbers(when) * scale - (keys[when] == "latency")
        if not np.isfinite(onsets).all():
            raise UserError(f"event {np.isfinite(onsets).argmin() + 1} has no time. Give it one, or remove the row.")
        labels = [label_text(text) or "n/a" for text in table.texts(label)]
        duration = _first(keys, ("duration",))
        durations = np.zeros(len(labels)) if duration is None else np.nan_to_num(table.numbers(duration)) * scale
        recording = replace(recording, aliases={**recording.aliases, **event_codes(table, labels)})
        return add_events(recording, labels, onsets, durations)


def event_codes(table: Sheet, labels: Sequence[str] | None = None) -> dict[str, str]:
    """The code of each event name that has exactly one."""
    keys = [_key(name) for name in table.names or ()]
    name, code = _first(keys, EVENT_LABELS), _first(keys, ("value", "code"))
    if name is None or code is None:
        return {}
    pairs = set(zip(labels or map(label_text, table.texts(name)), map(label_text, table.texts(code)), strict=True))
    return {label: value for label, value in pairs if sum(other == label for other, _ in pairs) == 1}


def add_events(recording: Recording, labels: Sequence[str], onsets: np.ndarray, durations: np.ndarray) -> Recording:
    """These events replace those of the same name, which files often store twice."""
    new = {event_key(label) for label in labels}
    old = [i for i, label in enumerate(recording.labels) if event_key(label) not in new]
    merged = [*labels, *(recording.labels[i] for i in old)]
    onsets = np.concatenate([onsets, recording.onsets[old]])
    kept = np.zeros(len(old)) if recording.durations is None else recording.durations[old]
    order = np.argsort(onsets, kind="stable")
    durations = np.concatenate([durations, kept])[order]
    return replace(recording, labels=tuple(merged[i] for i in order), onsets=onsets[order], durations=durations)


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _first(keys: list[str], wanted: Sequence[str]) -> int | None:
    return next((keys.index(key) for key in wanted if key in keys), None)


def _name_and_unit(heading: str, unit: str) -> tuple[str, str]:
    if match := re.fullmatch(rf"(.+?)(?:\s*[\[(]({UNIT})[\])]|[_ /]([munµμ]V))", heading):
        heading, unit = match[1], match[2] or match[3]
    return heading, re.sub("[µμ]", "u", unit)


def _label_column(names: list[str], keys: list[str], label_key: str | None, required: bool) -> int | None:
    if label_key is None:
        found = [i for i, key in enumerate(keys) if LABELS.fullmatch(key)]
    else:
        found = [i for i, key in enumerate(keys) if key == _key(label_key)]
        if not found and label_key.isdecimal() and 0 < int(label_key) <= len(keys):
            found = [int(label_key) - 1]
    if len(found) == 1 or not (found or required):
        return found[0] if found else None
    cause = f"{' and '.join(names[i] for i in found)} could each hold" if found else "no column is recognised as"
    raise UserError(f"{cause} the labels. Set data.label_key to the name or number of one of: {listing(names, 80)}.")


def _counts(values: Float[np.ndarray, " row"]) -> bool:
    """Whether a column rises in even steps, as an index or a clock does under any name."""
    steps = np.diff(values[:2000])
    return len(steps) > 20 and (step := np.median(steps)) > 0 and np.mean(np.abs(steps - step) < 0.3 * step) > 0.95


def _clock(times: Float[np.ndarray, " row"], unit: str) -> tuple[float | None, list[int]]:
    """The rate that a time column implies, and the rows before which it jumps."""
    steps = np.diff(np.where(np.isfinite(times), times, np.nan))
    if not (rising := steps[steps > 0]).size:
        return None, []
    step = float(np.median(rising))
    if not unit and step == 1:
        return None, []  # Milliseconds, or a count of samples?
    per_second = 1000 if unit == "ms" or (not unit and step >= 0.1) else 1
    # Wireless amplifiers stamp samples in bursts, so only a long pause counts as a gap.
    regular = np.mean(np.abs(steps - step) <= step / 2) > 0.95
    jumps = np.abs(steps) > max((0.1 if regular else 0.5) * per_second, 2 * step)
    smooth = steps[~jumps & np.isfinite(steps)]
    if regular:
        smooth = smooth[np.abs(smooth - step) <= 0.6 * step]
    rate = per_second / float(smooth.mean())
    whole = abs(rate - round(rate)) < (1e-3 if regular else 5e-3) * rate
    return float(round(rate)) if whole else round(rate, 3), (np.flatnonzero(jumps) + 1).tolist()
