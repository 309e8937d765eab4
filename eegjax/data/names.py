"""Ordering, finding and listing the names of subjects, sessions and files."""

import re
import unicodedata
from collections.abc import Iterable

from eegjax.errors import UserError
from eegjax.wording import listing


def natural(name: str) -> tuple[list[str | int], str]:
    """A sort key under which -1 comes before 2, and 2 before 10."""
    if re.fullmatch(r"-[0-9]+", name):
        return ["", int(name), ""], name
    pieces = re.split(r"([0-9]+)", name.casefold())
    return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)], name


def ordered(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(sorted({str(name) for name in names}, key=natural))


def find_name(wanted: object, names: Iterable[str]) -> str | None:
    """The name that is meant: 9 finds `9`, or else `09`, or else `S09` if that leaves no doubt."""
    text, known = unicodedata.normalize("NFC", str(wanted)), ordered(names)
    if text in known:
        return text
    matches = [name for name in known if natural(name)[0] == natural(text)[0]]
    if not matches and text.isdecimal():
        matches = [name for name in known if natural(name)[0][1::2] == [int(text)]]
    return matches[0] if len(matches) == 1 else None


def select(key: str, wanted: Iterable[str] | None, names: Iterable[str], owner: str = "the data") -> tuple[str, ...]:
    """The names that the config key asks for, all of which must exist."""
    known = ordered(names)
    if wanted is None:
        return known
    found = {name: find_name(name, known) for name in wanted}
    if missing := [name for name, match in found.items() if match is None]:
        held = listing(filter(None, known), 30) or "none; data.pattern says how file names give them"
        raise UserError(f"{key} asks for {listing(missing)}, which {owner} lacks. It has: {held}.")
    return ordered(match for match in found.values() if match is not None)
