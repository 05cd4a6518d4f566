"""Room on hosts, from Placement."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from keystoneauth1 import exceptions as keystone_exceptions
from nova.scheduler.client import report

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cloud.hosts import of_nodes
from nova_vnf_scheduler.model.room import Resources
from nova_vnf_scheduler.service.cloud import Pool, Rooms

# A query for one host takes about as long as this many hosts add to one for the whole cloud.
HOSTS_PER_QUERY = 300
_SHARES = "MISC_SHARES_VIA_AGGREGATE"


class Answer(NamedTuple):
    candidates: dict[str, list[Any]]  # by host, in Placement's order
    providers: dict[str, Resources]  # what is free on each
    free: dict[str, Resources]  # by host, over its tree of providers


class Placement:
    def __init__(self) -> None:
        # A compute node keeps its host for life, and loading nodes is what Nova is slow at.
        self._host_of: dict[str, str] = {}

    def get(self, url: str) -> Any:
        response = _send("get", url)
        # Such as a flavor's resource class or trait that no provider has ever reported.
        if response.status_code == 400:
            cause = response.json()["errors"][0]["detail"].strip().splitlines()[-1].strip()
            raise errors.InvalidInput(
                f"Placement refuses what the flavor or image asks for: {cause}"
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
            self.learn(of_nodes(unknown))
        return {uuid: self._host_of[uuid] for uuid in providers if uuid in self._host_of}

    def nodes_of(self, hosts: Collection[str]) -> dict[str, str]:
        """The compute node of each host, as far as they have been seen."""
        wanted = set(hosts)
        return {host: uuid for uuid, host in list(self._host_of.items()) if host in wanted}

    def candidates(self, query: str) -> Answer:
        answer = self.get(f"/allocation_candidates?{query}")
        summaries = answer["provider_summaries"]
        providers = {uuid: _free(summary["resources"]) for uuid, summary in summaries.items()}
        trees: dict[str, Counter[str]] = defaultdict(Counter)
        for uuid, summary in summaries.items():
            if _SHARES not in summary["traits"]:
                trees[summary["root_provider_uuid"]].update(providers[uuid])
        hosts = self.hosts_of(trees)
        candidates = defaultdict(list)
        for request in answer["allocation_requests"]:
            roots = {summaries[uuid]["root_provider_uuid"] for uuid in request["allocations"]}
            for root in roots & hosts.keys():
                candidates[root].append(request)
        # A host with several nodes, as with Ironic, is no single place in the topology.
        nodes_on = Counter(hosts[root] for root in candidates)
        roots = {root for root in candidates if nodes_on[hosts[root]] == 1}
        return Answer(
            {hosts[root]: candidates[root] for root in roots},
            providers,
            {hosts[root]: dict(trees[root]) for root in roots},
        )

    def candidates_on(self, query: str, hosts: Collection[str], *, may_share: bool) -> Answer:
        """For at least these hosts. A query for one tree leaves out sharing providers."""
        nodes = self.nodes_of(hosts)
        if may_share or len(hosts) > min(len(nodes), 1 + len(self._host_of) // HOSTS_PER_QUERY):
            return self.candidates(query)
        merged = Answer({}, {}, {})
        for node in nodes.values():
            answer = self.candidates(f"{query}&in_tree={node}")
            merged.candidates.update(answer.candidates)
            merged.providers.update(answer.providers)
            merged.free.update(answer.free)
        return merged

    def sharing_providers(self) -> list[str]:
        found = self.get(f"/resource_providers?required={_SHARES}")["resource_providers"]
        return [provider["uuid"] for provider in found]

    def rooms(self, hosts: Collection[str]) -> Rooms:
        # Any query that a host can serve is answered with all that its tree has.
        own = self.candidates_on("resources=MEMORY_MB:1", hosts, may_share=False).free
        return self.with_pools({host: own[host] for host in hosts if host in own})

    def with_pools(self, own: Mapping[str, Resources]) -> Rooms:
        free, pools = {host: Counter(room) for host, room in own.items()}, []
        for uuid in self.sharing_providers():
            url = f"/resource_providers/{uuid}"
            if not (aggregates := ",".join(self.get(f"{url}/aggregates")["aggregates"])):
                continue
            members = self.get(f"/resource_providers?member_of=in:{aggregates}")
            roots = {each["root_provider_uuid"] for each in members["resource_providers"]}
            hosts = set(self.hosts_of(roots - {uuid}).values())
            used = self.get(f"{url}/usages")["usages"]
            left = {
                name: int((each["total"] - each["reserved"]) * each["allocation_ratio"])
                - used[name]
                for name, each in self.get(f"{url}/inventories")["inventories"].items()
            }
            for host in hosts & free.keys():
                free[host].update(left)
            dependent = {host for host in hosts if left.keys().isdisjoint(own.get(host, ()))}
            if left:
                pools.append(Pool(dependent, left))
        return Rooms({host: dict(room) for host, room in free.items()}, pools)

    def consumers(self, node: str) -> set[str]:
        return set(self.get(f"/resource_providers/{node}/allocations")["allocations"])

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


def _free(resources: Mapping[str, Mapping[str, int]]) -> Resources:
    return {name: max(0, each["capacity"] - each["used"]) for name, each in resources.items()}


def _unavailable(cause: str) -> errors.Unavailable:
    return errors.Unavailable(
        f"Placement is unavailable: {cause}",
        for_tenant="Placement is unavailable; try again later.",
    )
