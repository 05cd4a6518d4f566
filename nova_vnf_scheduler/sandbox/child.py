"""The start of every child process: child LIFELINE MODULE:FUNCTION [ARGUMENT ...]."""

import gc
import os
import pkgutil
import signal
import sys
import threading

from oslo_config import cfg


def _die_with_parent(lifeline: int) -> None:
    os.read(lifeline, 1)
    # A child leads its own process group, so this also ends whatever it has started.
    os.killpg(os.getpid(), signal.SIGKILL)


def main() -> None:
    lifeline, function = sys.argv[1:3]
    del sys.argv[1:3]
    threading.Thread(target=_die_with_parent, args=[int(lifeline)], daemon=True).start()
    # Importing a service makes millions of objects and hardly any garbage.
    gc.set_threshold(100_000)
    # On a machine that runs OpenStack, /etc/nova/nova.conf.d and its like would override our
    # files, and could point a service at the real cloud's database.
    cfg.find_config_dirs = lambda project=None, prog=None, extension="": []
    sys.exit(pkgutil.resolve_name(function)())


if __name__ == "__main__":
    main()
