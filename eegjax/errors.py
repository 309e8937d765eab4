"""This module defines the error for mistakes that the user can mend, as opposed to bugs."""

import difflib
import errno
from collections.abc import Iterable


class UserError(ValueError):
    """Names the file or key at fault, the cause and the remedy. The command line shows no traceback."""

    def _render_traceback_(self) -> list[str]:  # nor does a notebook
        return [f"{type(self).__name__}: {self}"]


def unknown(kind: str, name: object, known: Iterable[str], nearest: str | None = None) -> UserError:
    """Returns the error for a name that is not among `known`. It suggests the nearest known name."""
    known = sorted(known)
    nearest = nearest or next(iter(difflib.get_close_matches(str(name).lower(), known, n=1)), None)
    hint = f" Did you mean '{nearest}'?" if nearest else ""
    choices = f" Choose from: {', '.join(known)}." if known and not (nearest and len(known) > 30) else ""
    return UserError(f"Unknown {kind} '{name}'.{hint}{choices}")


def read_failure(error: BaseException | None) -> OSError | None:
    """Returns the system's error behind `error` if a file could not be read, or None if its content is at fault."""
    while error is not None:
        # Bad content makes parsers raise OSErrors without a number, or seek before the start, which gives EINVAL.
        if isinstance(error, OSError) and error.errno not in (
            None,
            errno.ENOENT,
            errno.EINVAL,
            errno.EISDIR,
            errno.ENOTDIR,
        ):
            return error
        error = error.__cause__ or error.__context__
    return None


def unreadable(path: object, failure: OSError) -> UserError:
    """Returns the error for a file that the operating system could not read."""
    remedy = (
        "Check its permissions" if isinstance(failure, PermissionError) else "Check the disk or network, and try again"
    )
    return UserError(f"{path} cannot be read: {failure.strerror}. It was left as it is. {remedy}.")
