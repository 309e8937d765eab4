"""Reads a table with a row for each person, such as BIDS's participants.tsv, and finds each subject's row."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from eegjax.data.events.classes import NO_LABEL, cell_label, event_key, label_text
from eegjax.data.formats.readers import TABLES, ending, stem
from eegjax.data.formats.text import read_rows
from eegjax.data.names import heading_key, natural
from eegjax.data.recording import blaming
from eegjax.data.settings import DataSettings
from eegjax.errors import UserError
from eegjax.notes import Kind, Note
from eegjax.wording import listing

_PERSON = "participants?|subjects?|subj|sub|sbj|patients?|person|child|proband|sujet|user|vp|pp"
#: These match the `heading_key` of the column that names the people. The first that some column has counts.
_NAMING = (rf"({_PERSON})(id|no|nr|number|code|name)", f"({_PERSON})|[sp]?id", "code|name|file(name)?|recording")
_NO_VALUE = re.compile(r"[-–—?.]*|n\.a\.?|none|#.+", re.IGNORECASE)
_SUMMARY = re.compile("total|sum|mean|average|count", re.IGNORECASE)


@dataclass(frozen=True)
class Participants:
    """Holds a table of people. A cell without a value is ""."""

    path: Path
    #: Each row's name for its person.
    names: list[str]
    #: The cells of the other columns, by their heading.
    columns: dict[str, list[str]]
    notes: tuple[Note, ...] = ()

    def column(self, key: str | None) -> str | None:
        """Returns the heading that data.label_key names in any spelling, or None."""
        spelt = (heading for heading in self.columns if key and heading_key(heading) == heading_key(key))
        return key if key in self.columns else next(spelt, None)

    def rows_of(self, subjects: Collection[str]) -> dict[str, list[int]]:
        """Returns the rows of each subject who has any. `7`, `007`, `S7` and `sub-007` can all mean one person.

        A looser spelling counts only among the subjects and rows that a closer one has left over.
        """
        found, left = dict[str, list[int]](), dict(enumerate(self.names))
        for spelling in (_exact, _without_prefix, _number):
            rows, waiting = defaultdict(list), defaultdict(list)
            for row, name in left.items():
                rows[spelling(name)].append(row)
            for subject in (subject for subject in subjects if subject not in found):
                waiting[spelling(subject)].append(subject)
            for key in filter(None, rows.keys() & waiting.keys()):
                names = list(dict.fromkeys(self.names[row] for row in rows[key]))
                if spelling is _number and all(_without_prefix(name) != key for name in (*names, *waiting[key])):
                    continue  # P7 is not C7.
                if len(waiting[key]) > 1 or len(set(map(_without_prefix, names))) > 1:
                    raise UserError(
                        f"It is unclear which of the rows {listing(names)} in {self.path} belongs to which of the "
                        f"subjects {listing(waiting[key])}. Write the names as the files have them."
                    )
                found[waiting[key][0]] = rows[key]
                for row in rows[key]:
                    del left[row]
        if not found:
            raise UserError(
                f"No row of {self.path} names a subject. It has {listing(self.names, 5)}, and the files give "
                f"{listing(subjects, 5)}. Write the names alike, or say in data.pattern where {{subject}} stands."
            )
        return found

    def labels(self, heading: str, subjects: Collection[str]) -> tuple[dict[str, str], list[Note]]:
        """Returns the class of each subject who has one, and notes that list the other subjects and rows."""
        rows, labels, name = self.rows_of(subjects), {}, self.path.name
        for subject, own in rows.items():
            held = {event_key(cell): cell for row in own if (cell := self.columns[heading][row])}
            if len(held) > 1:
                raise UserError(f"{self.path} gives subject {subject} the classes {listing(held.values())}. Keep one.")
            if held:
                (labels[subject],) = held.values()
        if not labels:
            raise UserError(f"The column '{heading}' of {self.path} is empty. Name another in data.label_key.")
        used = {row for own in rows.values() for row in own}
        lists = {
            f"Left out, as they have no row in {name}": [each for each in subjects if each not in rows],
            f"Left out, as their '{heading}' in {name} is empty": [each for each in rows if each not in labels],
            f"These rows of {name} have no recording": [each for i, each in enumerate(self.names) if i not in used],
        }
        notes = (
            Note(Kind.UNMATCHED_PEOPLE, f"{what}: {listing(names, 100)}.", names=names)
            for what, names in lists.items()
            if names
        )
        return labels, [*self.notes, *notes]


def table_path(data: DataSettings) -> Path | None:
    """Returns the file that data.participants names, or else any participants.tsv or .csv in data.path."""
    if data.participants:
        return Path(data.participants).expanduser()
    folder = Path(data.path).expanduser() if data.path and data.name == "files" else None
    files = sorted(folder.iterdir(), reverse=True) if folder and folder.is_dir() else []
    return next((file for file in files if file.name.lower() in ("participants.tsv", "participants.csv")), None)


def read_participants(path: Path) -> Participants:
    """Reads the table. Titles above its headings and remarks below its rows are passed over."""
    if not path.is_file():
        raise UserError(f"data.participants is {path}, and there is no such file. Give the table's path.")
    with blaming(path):
        rows, notes = read_rows(path)
        header, body = _header_and_body([[_tidied(cell) for cell in row] for row in rows])
        naming = _naming_column(header)
        columns = [[_value(row[i]) if i < len(row) else "" for row in body] for i in range(len(header))]
        if twice := [heading for heading, n in Counter(header).items() if heading and n > 1]:
            raise UserError(f"two columns are named '{twice[0]}'. Give each its own name.")
        if not (people := [row for row, name in enumerate(columns[naming]) if name and not _SUMMARY.fullmatch(name)]):
            raise UserError(f"its column '{header[naming]}' names nobody. Give each person a row.")
    cells = {heading: [column[row] for row in people] for heading, column in zip(header, columns, strict=True)}
    others = {heading: cells[heading] for heading in header if heading not in ("", header[naming])}
    return Participants(path, [body[row][naming] for row in people], others, notes)


def _header_and_body(rows: list[list[str]]) -> tuple[list[str], list[list[str]]]:
    full = [i for i, row in enumerate(rows) if sum(map(bool, row)) > 1]
    if len(full) < 2:
        raise UserError(
            "it is no table of people. Save it as CSV, with a column for the subject and one for the class."
        )
    top = next((i for i in full if any(re.fullmatch("|".join(_NAMING), heading_key(c)) for c in rows[i])), full[0])
    header = rows[top]
    body = [rows[i] for i in full if i > top and rows[i] != header and not re.match(r"#\s", rows[i][0])]
    if wide := [row for row in body if any(row[len(header) :])]:
        raise UserError(
            f"the row '{listing(wide[0], 6)}' has more cells than there are headings. Quote cells that hold commas."
        )
    return header, [row + [""] * (len(header) - len(row)) for row in body]


def _naming_column(header: list[str]) -> int:
    """Returns the column whose heading says that it names the people, or else the first that has a heading."""
    keys = list(map(heading_key, header))
    return next(i for pattern in (*_NAMING, ".+") for i, key in enumerate(keys) if re.fullmatch(pattern, key))


def _tidied(cell: str) -> str:
    """Removes spaces, invisible marks, and what keeps a spreadsheet from taking a cell for a number."""
    text = " ".join(re.sub(r"[\ufeff\u200b\x1a\0]|\x1b\[[\d;]*m", "", unicodedata.normalize("NFC", cell)).split())
    return re.sub(r'^="(.*)"$', r"\1", text).removeprefix("'")


def _value(cell: str) -> str:
    return "" if _NO_VALUE.fullmatch(cell) or cell_label(cell) == NO_LABEL else label_text(cell)


def _exact(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _without_prefix(name: str) -> str:
    """Drops a file's ending, a word such as `sub-`, separators and leading zeros."""
    name = stem(Path(name)) if ending(Path(name)) not in ("", *TABLES) else name
    bare = re.sub(rf"^({_PERSON})(?![a-z])", "", _exact(label_text(name)))
    return "".join(map(heading_key, map(str, natural(bare)[0])))


def _number(name: str) -> str | None:
    numbers = re.findall(r"\d+", _without_prefix(name))
    return numbers[0] if len(numbers) == 1 else None
