"""`eegjax inspect`."""

import argparse

from eegjax.data.inspection import describe


def run(flags: argparse.Namespace) -> int:
    print(describe(flags.path))
    return 0
