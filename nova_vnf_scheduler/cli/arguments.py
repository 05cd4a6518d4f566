"""Types for command-line arguments."""

import argparse
from collections.abc import Callable

from nova_vnf_scheduler.formats.numbers import quote


def between(least: int, most: int) -> Callable[[str], int]:
    def number(text: str) -> int:
        if not (text.isdecimal() and least <= int(text) <= most):
            raise argparse.ArgumentTypeError(
                f"{quote(text)} is not a number from {least} to {most}"
            )
        return int(text)

    return number
