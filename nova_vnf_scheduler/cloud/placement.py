"""Room on hosts, from Placement."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from typing import Any
from urllib import parse

from keystoneauth1 import exceptions as keystone_exceptions
from nova import objects
from nova.scheduler.client import report

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cloud import cells
from nova_vnf_scheduler.model.room import Resources

# For more hosts than this, one query over the whole cloud is quicker than one for each.
MAX_SINGLE_QUERIES = 8


class Placement:
    def __init__(self) -> None:
        # A compute node keeps its host for life, and loading nodes is what Nova is slow at.
        self._host_of: dict[str, str] = {}

    def get(self, url: str) -> Any:
        response = _send("get", url)
        # Such as a flavor's resource class or trait that no provider has ever reported.
        if response.status_code == 400:
            raise errors.InvalidInput(
                "Placement does not know a resource class or trait that the flavor asks for."
            )
        return _checked(response).json()

    def put(self, url: str, body: Any) -> bool:
        """False if someone else changed the provider first."""
        response = _send("put", url, body)
        return response.status_code != 409 and bool(_checked(response))

    def learn(self, host_of: Mapping[str, str]) -> None:
        """Take the hosts of compute nodes that the caller has at hand."""
        self._host_of.update(host_of)

    def hosts_of(self, providers: Collection[str]) -> dict[str, str]:
        """For those providers that are compute nodes."""
        if unknown := [uuid for uuid in providers if uuid not in self._host_of]:
            with cells.admin_context() as context:
                found = cells.gather(
                    context,
                    cells.with_hosts(context),
                    lambda cell: objects.ComputeNodeList.get_all_by_uuids(cell, unknown),
                )
            self.learn({node.uuid: node.host for nodes in found.values() for node in nodes})
        return {uuid: self._host_of[uuid] for uuid in providers if uuid in self._host_of}

    def candidates(self, query: str) -> dict[str, Resources]:
        """All that is free on each host that can serve the query."""
        answer = self.get(f"/allocation_candidates?{query}")
        summaries = answer["provider_summaries"]
        trees: dict[str, set[str]] = defaultdict(set)
        for uuid, summary in summaries.items():
            trees[summary["root_provider_uuid"]].add(uuid)
        shared = {u for u, s in summaries.items() if "MISC_SHARES_VIA_AGGREGATE" in s["traits"]}
        hosts = self.hosts_of(trees.keys() - shared)
        providers: dict[str, set[str]] = {}
        for request in answer["allocation_requests"]:
            used = request["allocations"].keys()
            for root in {summaries[uuid]["root_provider_uuid"] for uuid in used} & hosts.keys():
                providers.setdefault(root, set(trees[root])).update(used)
        nodes_on = Counter(hosts[root] for root in providers)
        # A host with several nodes, as with Ironic, is no single place in the topology.
        return {
            hosts[root]: _free(summaries[uuid] for uuid in uuids)
            for root, uuids in providers.items()
            if nodes_on[hosts[root]] == 1
        }

    def free_room(self, hosts: Collection[str], needed: Resources) -> dict[str, Resources]:
        amounts = ",".join(f"{name}:{amount}" for name, amount in sorted(needed.items()))
        query = parse.urlencode({"resources": amounts})
        wanted = set(hosts)
        nodes = {uuid: host for uuid, host in list(self._host_of.items()) if host in wanted}
        queries = [f"{query}&in_tree={uuid}" for uuid in nodes]
        if len(queries) > MAX_SINGLE_QUERIES or wanted - set(nodes.values()):
            queries = [query]
        return {host: free for each in queries for host, free in self.candidates(each).items()}

    def claimed_hosts(self, server: str) -> list[str]:
        providers = self.get(f"/allocations/{server}")["allocations"]
        return sorted(set(self.hosts_of(providers).values()))


def _send(method: str, *arguments: Any) -> Any:
    try:
        send = getattr(report.report_client_singleton(), method)
        return send(*arguments, version=report.SAME_SUBTREE_VERSION)
    except keystone_exceptions.ClientException as error:
        raise _unavailable(str(error)) from error


def _checked(response: Any) -> Any:
    if response.status_code != 200:
        raise _unavailable(f"it answered {response.status_code}")
    return response


def _free(summaries: Any) -> Resources:
    free: Counter[str] = Counter()
    for summary in summaries:
        for name, usage in summary["resources"].items():
            free[name] += max(0, usage["capacity"] - usage["used"])
    return dict(free)


def _unavailable(cause: str) -> errors.Unavailable:
    return errors.Unavailable(
        f"Placement is unavailable: {cause}",
        for_tenant="Placement is unavailable; try again later.",
    )
