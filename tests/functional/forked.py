"""A sandbox whose nova-vnf-manage is forked from a process that has already imported Nova.

Imports take most of a command's time. Other tests start the command as an operator does.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile

from oslo_config import cfg

from nova_vnf_scheduler.cli.manage import main
from nova_vnf_scheduler.sandbox.processes import COMMAND_TIMEOUT
from nova_vnf_scheduler.sandbox.runner import Sandbox

FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(["tests.functional.preloaded", __name__])


class ForkingSandbox(Sandbox):
    def manage(self, *args):
        args = ["--config-file", str(self.nova_conf), *args]
        with tempfile.NamedTemporaryFile("r") as out, tempfile.NamedTemporaryFile("r") as err:
            process = FORKS.Process(target=_manage, args=(args, out.name, err.name), daemon=True)
            process.start()
            process.join(COMMAND_TIMEOUT)
            if process.exitcode is None:
                process.kill()
                raise subprocess.TimeoutExpired(args, COMMAND_TIMEOUT)
            return subprocess.CompletedProcess(args, process.exitcode, out.read(), err.read())


def _manage(args, *outputs):
    for number, path in enumerate(outputs, start=1):
        os.dup2(os.open(path, os.O_WRONLY), number)
    # As for the sandbox's own children, the machine's OpenStack and its proxies are kept out.
    for name in [name for name in os.environ if name.startswith("OS_")]:
        del os.environ[name]
    os.environ["no_proxy"] = "*"
    cfg.find_config_dirs = lambda project=None, prog=None, extension="": []
    sys.exit(main(args))
