"""Reads references.bib, and cites its entries in a text."""

from functools import cache
from importlib.resources import files

import bibtexparser
from bibtexparser.middlewares import SeparateCoAuthors
from bibtexparser.model import Entry

from eegjax.wording import series

#: This marks what only the user can cite.
UNCITED = "[citation needed]"


@cache
def entries() -> dict[str, Entry]:
    """Reads the entries of references.bib, by their keys."""
    source = files("eegjax.report.methods").joinpath("references.bib").read_text("utf-8")
    return bibtexparser.parse_string(source, append_middleware=[SeparateCoAuthors()]).entries_dict


@cache
def label(key: str) -> str:
    """Returns how a text cites a work, as in `He and Wu, 2020`.

    It names a second author if two works would look alike.
    """
    ambiguous = any(_label(other, 1) == _label(key, 1) for other in entries() if other != key)
    return _label(key, 2 if ambiguous else 1)


@cache
def _label(key: str, n_named: int) -> str:
    fields = dict(entries()[key].items())
    names = [author.partition(",")[0].strip("{}") for author in fields["author"]]
    authors = series(names) if len(names) <= 3 else f"{', '.join(names[:n_named])} et al."
    return f"{authors}, {fields.get('year', 'n.d.')}"


def cite(*keys: str) -> str:
    return f"({'; '.join(map(label, keys))})" if keys else UNCITED


def cited_in(text: str) -> str:
    """Returns BibTeX for the works that the text cites, in the order in which it cites them."""
    keys = sorted((key for key in entries() if label(key) in text), key=lambda key: text.index(label(key)))
    return "\n".join(f"{entries()[key].raw}\n" for key in keys)
