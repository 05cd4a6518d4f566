"""Nova's services, all in one process or spread over several."""

# ruff: noqa: E402

from nova import monkey_patch

# Nova's other modules read the choice of backend as they are imported.
monkey_patch.patch(backend="threading")

import json
import sys
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nova import context, objects, service
from nova.api.metadata import handler
from nova.api.openstack import wsgi_app
from nova.conf import CONF
from nova.db import migration
from nova.objects import host_mapping
from oslo_messaging._drivers import impl_rabbit
from oslo_utils import uuidutils

from nova_vnf_scheduler.sandbox.faults import Faults
from nova_vnf_scheduler.sandbox.services import hosting, pauses
from nova_vnf_scheduler.sandbox.wired.guest_init import METADATA_SOCKET

API = ("osapi_compute", "nova-api-os-compute")


def all_in_one() -> None:
    """All of Nova, which starts soonest in one process. The arguments are the hosts."""
    hosts = _configure()
    _create_databases()
    _start_cell(hosts)
    _start("scheduler")
    hosting.serve(wsgi_app.init_application(*API))


def cell() -> None:
    """All databases, and cell1's conductor and compute services. The arguments are the hosts."""
    hosts = _configure()
    _create_databases()
    _start_cell(hosts)
    _idle()


def second_cell() -> None:
    """The same services for cell2."""
    _start_cell(_configure(["nova.conf", "nova-cell2.conf"]))
    _idle()


def api() -> None:
    _configure()
    hosting.serve(wsgi_app.init_application(*API))


def scheduler() -> None:
    """The argument is the service's host name."""
    [host] = _configure(["nova-scheduler.conf", "nova.conf"])
    _start("scheduler", host=host)
    _idle()


def _configure(names: Sequence[str] = ("nova.conf",)) -> list[str]:
    """Read those of the files that this sandbox has; the last wins. Return the arguments."""
    arguments = hosting.set_up("nova")
    files = [str(path.resolve()) for path in map(Path, names) if path.exists()]
    wsgi_app.init_global_data(files, *API)
    hosting.tune_sqlite()
    _prefix_queues(f"{CONF.control_exchange}.")
    pauses.install(Faults(Path.cwd()))
    return arguments


def _prefix_queues(prefix: str) -> None:
    """Keep sandboxes on one broker apart.

    Queues and fanouts are named after topics alone, whatever the exchange, and only the broker's
    administrator could give us a virtual host. Routing keys stay, so that an unpatched
    nova-vnf-manage can call a service.
    """
    kind = impl_rabbit.Connection
    consume, consume_fanout, send_fanout = (
        kind.declare_topic_consumer,
        kind.declare_fanout_consumer,
        kind.fanout_send,
    )
    kind.declare_topic_consumer = lambda self, exchange_name, topic, callback: consume(
        self, exchange_name, topic, callback, queue_name=prefix + topic
    )
    kind.declare_fanout_consumer = lambda self, topic, *args, **kwargs: consume_fanout(
        self, prefix + topic, *args, **kwargs
    )
    kind.fanout_send = lambda self, topic, *args, **kwargs: send_fanout(
        self, prefix + topic, *args, **kwargs
    )


def _create_databases() -> None:
    admin = context.get_admin_context()
    migration.db_sync(database="api")
    for name, (transport, database) in json.loads(Path("run", "cells.json").read_bytes()).items():
        uuid = objects.CellMapping.CELL0_UUID if name == "cell0" else uuidutils.generate_uuid()
        mapping = objects.CellMapping(
            admin, name=name, uuid=uuid, transport_url=transport, database_connection=database
        )
        mapping.create()
        with context.target_cell(admin, mapping) as in_cell:
            migration.db_sync(context=in_cell)


def _start_cell(hosts: list[str]) -> None:
    if hosts:
        _start("conductor")
        _start_computes(hosts)
        if CONF.neutron.service_metadata_proxy:
            hosting.serve_beside(handler.MetadataRequestHandler(), METADATA_SOCKET)
        host_mapping.discover_hosts(context.get_admin_context())


def _start_computes(hosts: list[str]) -> None:
    from nova_vnf_scheduler.sandbox.services import hypervisor, nfv_hypervisor, wired_hypervisor

    # Nova loads drivers from its own package only.
    sys.modules["nova.virt.sandbox"] = hypervisor
    sys.modules["nova.virt.sandbox_nfv"] = nfv_hypervisor
    sys.modules["nova.virt.sandbox_wired"] = wired_hypervisor
    computes = {host: _start("compute", host=host, topic_alt="compute-alt") for host in hosts}
    for compute in computes.values():
        _audit_after_moves(compute.manager)

    def restart(host: str) -> None:
        manager, admin = computes[host].manager, context.get_admin_context()
        # The part of a start that matters here. The rest insists on one host for each process.
        manager._destroy_evacuated_instances(admin, manager._get_nodes(admin))
        manager.update_available_resource(admin)

    def serve_restarts() -> None:
        faults, elsewhere = Faults(Path.cwd()), set(hosting.all_hosts()) - set(hosts)
        while True:
            faults.serve_restarts(restart, elsewhere)
            time.sleep(0.1)

    threading.Thread(target=serve_restarts, daemon=True).start()


def _audit_after_moves(manager: Any) -> None:
    """Only a periodic task would free the pins and pages of a server that moved in and has gone."""
    update = manager._update_resource_tracker

    def update_or_audit(caller: Any, instance: Any) -> None:
        if instance.uuid in manager.rt.tracked_migrations and instance.numa_topology:
            manager.update_available_resource(caller.elevated())
        else:
            update(caller, instance)

    manager._update_resource_tracker = update_or_audit


def _start(topic: str, **options: Any) -> Any:
    # Heartbeats and periodic tasks would only keep an idle sandbox busy.
    started = service.Service.create(
        binary=f"nova-{topic}", topic=topic, report_interval=0, periodic_enable=False, **options
    )
    started.start()
    return started


def _idle() -> None:
    hosting.report_ready()
    threading.Event().wait()
