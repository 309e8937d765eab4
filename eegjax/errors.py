"""Mistakes that the user can mend, as opposed to bugs."""

import difflib
from collections.abc import Iterable


class UserError(ValueError):
    """A message that names the file or key, the cause and the remedy. The command line shows no traceback for it."""


def unknown(kind: str, name: object, known: Iterable[str]) -> UserError:
    """The error for a name that is not among `known`, with the nearest one as the remedy."""
    known = sorted(known)
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1)
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    choices = f" Choose from: {', '.join(known)}." if known and not (nearest and len(known) > 30) else ""
    return UserError(f"Unknown {kind} '{name}'.{hint}{choices}")
