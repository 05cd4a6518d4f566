"""Making Nova's libraries usable in a process that is not one of Nova's services."""

import os
import warnings
from collections.abc import Sequence


def start_nova(argv: Sequence[str]) -> None:
    """Call this before importing any other module of this package."""
    # It is too late to patch for eventlet, and a command has no need of it.
    os.environ["OS_NOVA_DISABLE_EVENTLET_PATCHING"] = "true"
    # Nova's libraries warn about each other as they load, which an operator cannot act on.
    warnings.filterwarnings("ignore", module=r"(?!nova_vnf_scheduler)")
    from nova import monkey_patch

    if hasattr(monkey_patch, "patch"):
        monkey_patch.patch()
    from nova import config, objects

    config.parse_args(["", *argv])
    objects.register_all()
