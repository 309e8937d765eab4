"""`eegjax inspect` shows what eegjax sees in a file or folder, and a config to start from."""

import argparse

from eegjax.runs.inspection import inspect_files
from eegjax.values import Typed


def run(flags: argparse.Namespace) -> int:
    print(inspect_files(flags.path, {key: Typed(text) for key, text in flags.changes.items()}))
    return 0
