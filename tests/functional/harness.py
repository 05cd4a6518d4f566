"""A sandbox as the tests see it: its users' HTTP clients, its commands and its fault switches."""

import contextlib
import itertools
import time

from keystoneauth1.adapter import Adapter

from nova_vnf_scheduler.sandbox.faults import Fault
from tests.functional.records import ServerRecords

MICROVERSION = "2.96"
PLACEMENT_MICROVERSION = "1.39"
TIMEOUT = 90


def wait_for(probe, what, timeout=TIMEOUT, worth_asking=lambda: True):
    """Call `probe` until it returns something true, and return that.

    Polling competes with Nova for the processor, so a cheap `worth_asking` can hold it back.
    """
    deadline = time.monotonic() + timeout
    pause = 0.1
    while time.monotonic() < deadline:
        if not worth_asking():
            time.sleep(0.05)
        elif result := probe():
            return result
        else:
            time.sleep(pause)
            pause = min(pause * 1.3, 0.4)
    result = probe()
    assert result, f"waited {timeout} s for {what}"
    return result


def body(response):
    """The JSON of an answer that must be a success."""
    request = response.request
    assert response.ok, f"{request.method} {request.url}: {response.status_code} {response.text}"
    return response.json() if response.content else None


def host_of(server):
    """The host in an admin's view of a server."""
    return server["OS-EXT-SRV-ATTR:host"]


def _is_whole(server):
    """Nova saves these statuses first, and what goes with them a moment later."""
    if server["status"] == "SHELVED_OFFLOADED":
        return not server["hostId"]
    return server["status"] != "ERROR" or "fault" in server


class Http:
    """One user's requests to one service. They return the response, whatever its status."""

    def __init__(self, session, service, urls, microversion):
        self.session = session
        self._service = service
        self._urls = urls
        self._turns = itertools.count()
        self._microversion = microversion

    def request(self, method, path, json=None, *, microversion=None, endpoint=None, **options):
        """Requests take turns among the service's processes, unless `endpoint` names one."""
        adapter = Adapter(
            self.session,
            service_type=self._service,
            endpoint_override=endpoint or self._urls[next(self._turns) % len(self._urls)],
            default_microversion=microversion or self._microversion,
        )
        return adapter.request(path, method, json=json, raise_exc=False, **options)

    def get(self, path, **options):
        return self.request("GET", path, **options)

    def post(self, path, json=None, **options):
        return self.request("POST", path, json, **options)

    def put(self, path, json=None, **options):
        return self.request("PUT", path, json, **options)

    def delete(self, path, **options):
        return self.request("DELETE", path, **options)


class User(Http):
    """One user of the compute API. Servers and groups are passed around by ID."""

    def __init__(self, cloud, name, urls):
        super().__init__(cloud.sandbox.session(name), "compute", urls, MICROVERSION)
        self.name = name
        self.project_id = self.session.get_project_id()
        self._images = cloud.images
        self._records = cloud.records

    def create_group(self, policy="soft-affinity", name="group", **fields):
        """Ask for a server group, and return the response."""
        group = {"name": name, "policy": policy, **fields}
        return self.post("/os-server-groups", {"server_group": group})

    def request_boot(
        self, flavor="small", *, image="cirros", hints=None, count=1, microversion=None, **fields
    ):
        """Ask for servers, and return the response. `fields` go into the request as they are."""
        server = {
            "name": "server",
            "flavorRef": flavor,
            "imageRef": self._images[image],
            "networks": "none",
            "min_count": count,
            "max_count": count,
            **fields,
        }
        request = {"server": server, "os:scheduler_hints": hints or {}}
        return self.post("/servers", request, microversion=microversion)

    def boot(self, flavor="small", *, status="ACTIVE", **options):
        """Boot a server, wait for `status` unless that is None, and return its ID."""
        server = body(self.request_boot(flavor, **options))["server"]["id"]
        if status:
            self.wait(server, status)
        return server

    def boot_many(self, count, flavor="small", *, status="ACTIVE", **options):
        """The same with one request for several servers, as `--min N` makes."""
        answer = body(self.request_boot(flavor, count=count, return_reservation_id=True, **options))
        servers = [server["id"] for server in self.servers(reservation_id=answer["reservation_id"])]
        assert len(servers) == count
        for server in servers if status else []:
            self.wait(server, status)
        return servers

    def server(self, server):
        return body(self.get(f"/servers/{server}"))["server"]

    def servers(self, **query):
        return body(self.get("/servers/detail", params=query))["servers"]

    def act(self, server, action, arguments=None, **options):
        """Ask for a server action, such as "os-migrateLive", and return the response."""
        return self.post(f"/servers/{server}/action", {action: arguments}, **options)

    def wait(self, server, status="ACTIVE"):
        """Wait until the server has the status and no task, and return it."""

        def settled():
            seen = self.server(server)
            if seen["OS-EXT-STS:task_state"]:
                return None
            assert seen["status"] != "ERROR" or status == "ERROR", seen.get("fault")
            return seen if seen["status"] == status and _is_whole(seen) else None

        return wait_for(
            settled,
            f"server {server} to be {status}",
            worth_asking=lambda: self._records.is_at_rest(server),
        )

    def delete_servers(self, *servers):
        """Delete servers, and wait until they are gone."""
        for server in servers:
            response = self.delete(f"/servers/{server}")
            assert response.status_code in (204, 404), response.text
        for server in servers:
            self._wait_until_gone(server)

    def _wait_until_gone(self, server):
        wait_for(
            lambda: self.get(f"/servers/{server}").status_code == 404,
            f"server {server} to go",
            worth_asking=lambda: not self._records.exists(server),
        )


class Cloud:
    """A running sandbox, with a client for each user and an admin's usual operations."""

    def __init__(self, sandbox):
        self.sandbox = sandbox
        self.faults = sandbox.faults
        self.records = ServerRecords(sandbox)
        self.openstack = sandbox.openstack
        self._api_urls = sandbox.api_urls
        self._topology_changed = False

        session = sandbox.session("admin")
        self.placement = Http(
            session, "placement", [sandbox.urls["placement"]], PLACEMENT_MICROVERSION
        )
        images = session.get(f"{sandbox.urls['glance']}/v2/images").json()["images"]
        self.images = {image["name"]: image["id"] for image in images}
        [network] = session.get(f"{sandbox.urls['neutron']}/v2.0/networks").json()["networks"]
        self.network = network["id"]
        self.admin, self.demo, self.reader, self.other = (
            User(self, name, self._api_urls) for name in ("admin", "demo", "reader", "other")
        )
        self._flavors = self._flavor_ids()
        self._aggregates = {each["id"] for each in self.aggregates()}

    def manage(self, *args, check=True):
        """Run nova-vnf-manage, which must succeed unless `check` is false."""
        self._topology_changed |= args[:2] == ("topology", "load") and "--dry-run" not in args
        result = self.sandbox.manage(*map(str, args))
        assert not (check and result.returncode), result.stdout + result.stderr
        return result

    def host(self, server):
        return host_of(self.admin.server(server))

    def allocations(self, consumer):
        """What Placement holds for a server or a migration: {provider UUID: resources}."""
        held = body(self.placement.get(f"/allocations/{consumer}"))["allocations"]
        return {provider: entry["resources"] for provider, entry in held.items()}

    def migrations(self, server):
        """The server's migrations, newest first."""
        found = body(self.admin.get("/os-migrations", params={"instance_uuid": server}))
        return sorted(found["migrations"], key=lambda migration: -migration["id"])

    def wait_for_migration(self, server, *statuses):
        """Wait until the server's newest migration has one of the statuses, and return it.

        The server's status is not enough: Nova ends an evacuation's task before it changes the
        server's host, and a live migration's before it frees the source.
        """

        def reached():
            return [each for each in self.migrations(server)[:1] if each["status"] in statuses]

        return wait_for(reached, f"a migration of {server} to be in {statuses}")[0]

    def wait_for_action(self, server):
        """Wait until the compute service is done with it, and so has told the scheduler."""
        path = f"/servers/{server}/os-instance-actions"
        newest = body(self.admin.get(path))["instanceActions"][0]["request_id"]

        def is_over():
            events = body(self.admin.get(f"{path}/{newest}"))["instanceAction"]["events"]
            return all(event["finish_time"] for event in events)

        wait_for(is_over, f"the action on {server} to end")

    def aggregates(self):
        return body(self.admin.get("/os-aggregates"))["aggregates"]

    def create_aggregate(self, name, hosts, availability_zone=None):
        fields = {"name": name, "availability_zone": availability_zone}
        aggregate = body(self.admin.post("/os-aggregates", {"aggregate": fields}))["aggregate"][
            "id"
        ]
        for host in hosts:
            body(
                self.admin.post(f"/os-aggregates/{aggregate}/action", {"add_host": {"host": host}})
            )
        return aggregate

    def set_quota(self, user, **limits):
        body(self.admin.put(f"/os-quota-sets/{user.project_id}", {"quota_set": limits}))

    def disable(self, *hosts):
        for host in hosts:
            self._update_service(host, status="disabled")

    def enable(self, *hosts):
        for host in hosts:
            self._update_service(host, status="enabled")

    def force_down(self, host):
        self._update_service(host, forced_down=True)

    def bring_up(self, host):
        """Restart a host that was forced down, so that it lets go of evacuated servers."""
        self.faults.restart(host)
        self._update_service(host, forced_down=False)

    @contextlib.contextmanager
    def fault(self, fault: Fault, host=None):
        """Switch a fault on for the block, on one host or on all."""
        self.faults.set(fault, host)
        try:
            yield
        finally:
            self.faults.unset(fault, host)

    @contextlib.contextmanager
    def api_killed(self, number):
        """Kill one nova-api with SIGKILL. The others serve the block, and then it is restarted."""
        url = self.sandbox.api_urls[number]
        self._api_urls.remove(url)
        self.sandbox.kill_api(number)
        try:
            yield
        finally:
            self.sandbox.restart_api(number)
            self._api_urls.append(url)

    def reset(self):
        """Undo what a test did."""
        self.faults.clear()
        self.sandbox.check()
        self._delete_servers()
        self._delete_groups()
        self._delete_aggregates()
        for service in self._services():
            if service["forced_down"]:
                self.bring_up(service["host"])
            if service["status"] == "disabled":
                self.enable(service["host"])
        for flavor in self._flavor_ids() - self._flavors:
            body(self.admin.delete(f"/flavors/{flavor}"))
        for user in (self.admin, self.demo, self.other):
            body(self.admin.delete(f"/os-quota-sets/{user.project_id}"))
        if self._topology_changed:
            self.manage("topology", "load", self.sandbox.topology_file)
            self._topology_changed = False

    def _delete_servers(self):
        listed = body(self.admin.get("/servers", params={"all_tenants": True}))["servers"]
        servers = [each["id"] for each in listed]
        if not servers:
            return

        def at_rest():
            if not all(map(self.records.is_at_rest, servers)):
                return False
            migrations = body(self.admin.get("/os-migrations"))["migrations"]
            return not any(each["status"] in ("running", "pre-migrating") for each in migrations)

        # Deleting a server in the middle of a move can leak its allocations.
        wait_for(at_rest, "the servers' tasks to end")
        self.admin.delete_servers(*servers)

    def _delete_groups(self):
        groups = body(self.admin.get("/os-server-groups", params={"all_projects": True}))
        for group in groups["server_groups"]:
            body(self.admin.delete(f"/os-server-groups/{group['id']}"))
        # A chain outlives its group if the group went while its servers ran.
        if self.sandbox.settings.plugin:
            links = self.admin.get("/os-vnf-links")
            if any(link["up"] or link["down"] for link in body(links)["links"]):
                self.manage("reconcile")

    def _delete_aggregates(self):
        for aggregate in self.aggregates():
            if aggregate["id"] in self._aggregates:
                continue
            path = f"/os-aggregates/{aggregate['id']}"
            for host in aggregate["hosts"]:
                body(self.admin.post(f"{path}/action", {"remove_host": {"host": host}}))
            body(self.admin.delete(path))

    def _flavor_ids(self):
        flavors = body(self.admin.get("/flavors", params={"is_public": "none"}))["flavors"]
        return {flavor["id"] for flavor in flavors}

    def _services(self, **query):
        query["binary"] = "nova-compute"
        return body(self.admin.get("/os-services", params=query))["services"]

    def _update_service(self, host, **fields):
        [service] = self._services(host=host)
        body(self.admin.put(f"/os-services/{service['id']}", fields))
