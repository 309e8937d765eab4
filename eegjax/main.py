"""Runs the command line, `eegjax COMMAND ...`. Flags without a command mean `train`."""

import importlib
import signal
import sys
from collections.abc import Sequence

from eegjax.cli.flags import parse
from eegjax.console import tolerate_any_text
from eegjax.errors import UserError


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit code: 0, 1 if a run failed, 2 for a mistake in the input, and 128 plus a signal's number."""
    tolerate_any_text()
    try:
        flags = parse(sys.argv[1:] if argv is None else argv)
        return importlib.import_module(f"eegjax.cli.{flags.command}").run(flags)
    except UserError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt as stop:
        print(str(stop) or "Stopped. A run resumes from its last checkpoint with the same command.", file=sys.stderr)
        return 128 + getattr(stop, "signal_number", signal.SIGINT)
    except OSError as error:
        if error.errno is None:
            raise
        where = f"{error.filename}: " if error.filename else ""
        print(f"Error: {where}{error.strerror}. Check the path, its permissions and the free space.", file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
