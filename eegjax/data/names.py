"""Orders and finds the names of subjects, sessions, classes and files."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache

from eegjax.errors import UserError
from eegjax.wording import listing

#: A class of one of these names is taken for the people without the condition.
_CONTROL = re.compile(r"(healthy)?(controls?|ctrl?|ctl|con)|healthy|normal|norm|hc|nc|cn|td|[chn]|no|neg(ative)?|false")


def natural(name: str) -> tuple[list[str | int], str]:
    """Returns a sort key under which -1 comes before 2, and 2 before 10."""
    if re.fullmatch(r"-[0-9]+", name):
        return ["", int(name), ""], name
    pieces = re.split(r"([0-9]+)", name.casefold())
    return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)], name


def ordered(names: Iterable[str]) -> tuple[str, ...]:
    """Returns the distinct names in natural order."""
    return tuple(sorted({str(name) for name in names}, key=natural))


def heading_key(heading: str) -> str:
    """Returns what all spellings of a heading share, as `Subject ID` and `subject_id` do."""
    return re.sub(r"[\W_]", "", heading).casefold()


def control_class(classes: Iterable[str]) -> str | None:
    """Returns the class whose name says that it holds the controls, or None."""
    return next((name for name in classes if _CONTROL.fullmatch(heading_key(name))), None)


def find_name(wanted: object, names: Iterable[str]) -> str | None:
    """Returns the name that is meant, or None: 9 finds `9`, or else `09`, or else `S09` if that leaves no doubt."""
    return find_names([str(wanted)], names)[str(wanted)]


def find_names(wanted: Iterable[str], names: Iterable[str]) -> dict[str, str | None]:
    """Returns for each wanted name what `find_name` would."""
    known, by_key, by_numbers = {str(name) for name in names}, defaultdict(list), defaultdict(list)
    for name in known:
        by_key[_key(name)[1]].append(name)
        by_numbers[_key(name)[1][1::2]].append(name)

    def find(text: str, key: tuple[str | int, ...]) -> str | None:
        matches = (
            [text] if text in known else by_key.get(key) or (by_numbers.get((int(text),)) if text.isdecimal() else None)
        )
        return matches[0] if matches and len(matches) == 1 else None

    return {name: find(*_key(name)) for name in wanted}


@lru_cache(maxsize=10_000)
def _key(name: str) -> tuple[str, tuple[str | int, ...]]:
    text = unicodedata.normalize("NFC", name)
    return text, tuple(natural(text)[0])


def select(key: str, wanted: Iterable[str] | None, names: Iterable[str], owner: str = "the data") -> tuple[str, ...]:
    """Returns the names that a config key asks for, or all if it is None. Raises an error if `owner` lacks any."""
    known = ordered(names)
    if wanted is None:
        return known
    found = find_names(wanted, known)
    if missing := [name for name, match in found.items() if match is None]:
        held = listing(filter(None, known), 30) or "none; data.pattern says how file names give them"
        raise UserError(f"{key} asks for {listing(missing)}, which {owner} lacks. It has: {held}.")
    return ordered(match for match in found.values() if match is not None)
