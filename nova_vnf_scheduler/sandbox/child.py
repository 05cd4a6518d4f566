"""The start of every child process: child LIFELINE MODULE:FUNCTION [ARGUMENT ...]."""

import atexit
import gc
import importlib.metadata
import itertools
import os
import pkgutil
import signal
import sys
import threading
from typing import Any

from oslo_config import cfg
from stevedore import _cache


def _die_with_parent(lifeline: int) -> None:
    os.read(lifeline, 1)
    # A child leads its own process group, so this also ends whatever it has started.
    os.killpg(os.getpid(), signal.SIGKILL)


def _index_entry_points() -> Any:
    """In one pass. stevedore makes one for each group, which takes about a second."""
    found: Any = importlib.metadata.entry_points()
    groups: dict[str, list[tuple[str, str, str]]] = {}
    # Before Python 3.12 they come in a mapping.
    for point in itertools.chain(*dict.values(found)) if isinstance(found, dict) else found:
        groups.setdefault(point.group, []).append((point.name, point.value, point.group))
    return {"groups": groups}


def main() -> None:
    lifeline, function = sys.argv[1:3]
    del sys.argv[1:3]
    threading.Thread(target=_die_with_parent, args=[int(lifeline)], daemon=True).start()
    # Importing a service makes millions of objects and hardly any garbage.
    gc.set_threshold(100_000)
    # Nor is there any need to look for garbage among them at the end.
    atexit.register(gc.freeze)
    _cache._build_cacheable_data = _index_entry_points
    # On a machine that runs OpenStack, /etc/nova/nova.conf.d and its like would override our
    # files, and could point a service at the real cloud's database.
    cfg.find_config_dirs = lambda project=None, prog=None, extension="": []
    sys.exit(pkgutil.resolve_name(function)())


if __name__ == "__main__":
    main()
