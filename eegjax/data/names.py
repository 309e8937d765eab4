"""Orders and finds the names of subjects, sessions and files."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache

from eegjax.errors import UserError
from eegjax.wording import listing


def natural(name: str) -> tuple[list[str | int], str]:
    """Returns a sort key under which -1 comes before 2, and 2 before 10."""
    if re.fullmatch(r"-[0-9]+", name):
        return ["", int(name), ""], name
    pieces = re.split(r"([0-9]+)", name.casefold())
    return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)], name


def ordered(names: Iterable[str]) -> tuple[str, ...]:
    """Returns the distinct names in natural order."""
    return tuple(sorted({str(name) for name in names}, key=natural))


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
