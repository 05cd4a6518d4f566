"""What the fork server of forked.py imports. It changes a process for good, so no test may."""

import gc
import importlib
import warnings

import sqlalchemy.orm
from nova import monkey_patch

warnings.filterwarnings("ignore", module=r"(?!nova_vnf_scheduler)")
gc.set_threshold(100_000)
monkey_patch.patch(backend="threading")
importlib.import_module("nova.config")
importlib.import_module("nova.objects").register_all()
for name in ("cloud.adapter", "cli.management.reconcile", "cli.management.status"):
    importlib.import_module(f"nova_vnf_scheduler.{name}")
sqlalchemy.orm.configure_mappers()
gc.freeze()
