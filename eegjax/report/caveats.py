"""Chooses the caveats for a figure or table: the short forms of the notes that change its meaning."""

from collections import defaultdict
from collections.abc import Sequence

from eegjax.notes import CAVEATS, Claim, Note
from eegjax.wording import series

#: If the names of the runs that a caveat concerns are longer than this, it says "Some runs".
_LONGEST_NAMING = 100


def caveats(notes: Sequence[Note], claim: Claim = Claim.COMPARISON, runs: Sequence[str] = ()) -> list[str]:
    """Returns each caveat once. For a figure that shows only some `runs`, those of other runs are left out."""
    concerned = defaultdict(list)
    for note in notes:
        caveat = CAVEATS.get(note.kind)
        of_other_runs = runs and note.runs and set(runs).isdisjoint(note.runs)
        if caveat and claim >= caveat.claim and not of_other_runs:
            concerned[caveat.text.format(**note.facts)].append(note.runs)
    return [_naming(names, text) for text, names in concerned.items()]


def _naming(names: Sequence[Sequence[str]], text: str) -> str:
    """Puts the names of the runs before a caveat, unless one of its notes concerns all runs."""
    if not all(names):
        return text
    distinct = list(dict.fromkeys(name for own in names for name in own))
    whose = series(distinct, len(distinct))
    return f"{whose if len(whose) <= _LONGEST_NAMING else 'Some runs'}: {text}"
