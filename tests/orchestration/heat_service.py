"""Real heat-api and heat-engine, in one process beside a sandbox."""

import contextlib
import socket
import sys
import sysconfig
from pathlib import Path
from urllib.parse import quote

from nova_vnf_scheduler import heat_plugin
from nova_vnf_scheduler.sandbox import config
from nova_vnf_scheduler.sandbox.processes import Processes
from nova_vnf_scheduler.sandbox.services import hosting
from nova_vnf_scheduler.sandbox.settings import PASSWORD, REGION

CONFIG = """\
[DEFAULT]
plugin_dirs = {directory}/heat-plugins
host = controller
# Heat would try a boot again after a 409, and so hide it.
action_retry_limit = 0
transport_url = vnf-sandbox:///{sockets}
environment_dir = {etc}/environment.d
templates_dir = {etc}/templates
auth_encryption_key = {key}
[database]
connection = sqlite:///{directory}/db/heat.sqlite
sqlite_synchronous = false
[oslo_messaging_notifications]
driver = noop
[paste_deploy]
api_paste_config = {etc}/api-paste.ini
[trustee]
auth_type = password
auth_url = {keystone}
username = admin
password = {password}
user_domain_id = default
[keystone_authtoken]
www_authenticate_uri = {keystone}
auth_type = password
{login}
"""


@contextlib.contextmanager
def running(sandbox):
    """Heat, in the sandbox's catalog."""
    directory, keystone = sandbox.directory, sandbox.urls["keystone"]
    login = config.credentials("admin", keystone)
    text = CONFIG.format(
        sockets=quote(str(directory / "run/rpc-heat"), safe=""),
        etc=Path(sysconfig.get_path("data"), "etc/heat"),
        key="0" * 32,
        directory=directory,
        keystone=keystone,
        password=PASSWORD,
        login="\n".join(f"{name} = {value}" for name, value in login.items()),
    )
    (directory / "heat.conf").write_text(text)
    (directory / "heat-plugins").mkdir()
    (directory / "heat-plugins/vnf_chain.py").symlink_to(
        Path(*heat_plugin.__path__, "vnf_chain.py")
    )
    listener = socket.create_server(("127.0.0.1", 0))
    _register(sandbox, f"http://127.0.0.1:{listener.getsockname()[1]}/v1/$(project_id)s")
    with contextlib.closing(Processes(directory)) as processes:
        arguments = ["--config-file", "heat.conf"]
        processes.start("heat", f"{__name__}:main", *arguments, listener=listener)
        processes.wait_until_ready("heat")
        yield


def _register(sandbox, url):
    admin, keystone = sandbox.session("admin"), sandbox.urls["keystone"]
    service = {"name": "heat", "type": "orchestration"}
    service = admin.post(f"{keystone}/services", json={"service": service}).json()["service"]
    endpoint = {"service_id": service["id"], "interface": "public", "region_id": REGION, "url": url}
    admin.post(f"{keystone}/endpoints", json={"endpoint": endpoint})


def main():
    # First, since it chooses oslo.service's backend.
    __import__("heat.cmd.engine")
    from heat.api.openstack import wsgi
    from heat.db import migration
    from heat.engine import service
    from heat.rpc import api

    sys.argv[-1] = str(Path(sys.argv[-1]).resolve())
    application = wsgi.init_application()
    migration.db_sync(engine=hosting.database_file("heat"))
    hosting.tune_sqlite()
    service.EngineService("controller", api.ENGINE_TOPIC).start()
    hosting.serve(application)
