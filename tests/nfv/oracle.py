"""Whether servers can be placed, by brute force with Nova's code and none of the product's.

    python -m tests.nfv.oracle SANDBOX_FOLDER

answers each line of JSON, the arguments of `Cloud.place`, with one. It is a process of its own
because Nova's configuration is global. A server's kind is (project ID, flavor, image properties).

A host takes a set of servers if Placement has room for all of them, and Nova's filters pass each
one in every order of booting: whoever boots a chain is free to choose the order.
"""

# ruff: noqa: E402

from nova import monkey_patch

monkey_patch.patch(backend="threading")

import copy
import functools
import itertools
import json
import sys
import uuid
from collections import Counter, defaultdict

from nova import config, context, objects
from nova.conf import CONF

objects.register_all()

from nova.pci import request as pci_request
from nova.scheduler import host_manager, request_filter, utils
from nova.scheduler.client import report
from nova.virt import hardware


class Cloud:
    """The cloud as it is now, with the servers that run in it."""

    def __init__(self, manager, placement):
        self._manager = manager
        self._placement = placement
        self._context = context.get_admin_context()
        states = manager.get_host_states_by_uuids(self._context, None, None)
        self._states = {state.host: state for state in states}
        self._free = {}  # by (provider, resource class)
        self._shared = set()  # the providers that belong to no host
        self._request = functools.cache(self._request)
        self._takes = functools.cache(self._takes)

    def place(self, held, servers):
        """A host for each server beside the `held` (kind, host), or None if there is no way.

        A server is (kind, role, the most of its role on a host, the hosts that it may have).
        """
        loads = defaultdict(list)
        for kind, host in held:
            loads[host].append(json.dumps(kind))

        def extend(chosen):
            if len(chosen) == len(servers):
                return chosen
            kind, role, most, hosts = servers[len(chosen)]
            peers = [host for host, other in zip(chosen, servers, strict=False) if other[1] == role]
            for host in hosts:
                if peers.count(host) < most:
                    loads[host].append(json.dumps(kind))
                    found = self._fits(loads) and extend([*chosen, host])
                    loads[host].pop()
                    if found:
                        return found
            return None

        return extend([])

    def _fits(self, loads):
        uses = [self._takes(host, tuple(sorted(kinds))) for host, kinds in loads.items() if kinds]
        return None not in uses and self._has_room(sum(uses, Counter()))

    def _has_room(self, use):
        return all(amount <= self._free[key] for key, amount in use.items())

    def _takes(self, host, kinds):
        """What the servers would use of shared providers, or None if the host refuses them."""
        choices = [self._request(kind)[1][host] for kind in kinds]
        uses = (sum(map(_use, choice), Counter()) for choice in itertools.product(*choices))
        use = next(filter(self._has_room, uses), None)
        if use is None or not self._passes_in_every_order(host, kinds):
            return None
        return Counter({key: amount for key, amount in use.items() if key[0] in self._shared})

    def _passes_in_every_order(self, host, kinds):
        seen = set()
        waiting = [(self._states[host], Counter(kinds))]
        while waiting:
            before, left = waiting.pop()
            for kind in left:
                if (state := self._boot(before, kind)) is None:
                    return False
                rest = left - Counter([kind])
                if (key := (_occupancy(state), frozenset(rest.items()))) not in seen:
                    seen.add(key)
                    waiting.append((state, rest))
        return True

    def _boot(self, before, kind):
        spec, candidates = self._request(kind)
        state = copy.copy(before)
        state.numa_topology, state.pci_stats = copy.deepcopy(
            (before.numa_topology, before.pci_stats)
        )
        state.limits, state.allocation_candidates = {}, candidates[state.host]
        if not self._manager.get_filtered_hosts([state], spec):
            return None
        state.consume_from_request(spec.obj_clone())
        return state

    def _request(self, kind):
        """Nova's request for such a server, and Placement's candidates for it by host."""
        project, flavor, properties = json.loads(kind)
        flavor = objects.Flavor.get_by_flavor_id(self._context, flavor)
        image = objects.ImageMeta.from_dict({"disk_format": "raw", "properties": properties})
        spec = objects.RequestSpec.from_components(
            self._context,
            str(uuid.uuid4()),
            image,
            flavor,
            hardware.numa_get_constraints(flavor, image),
            pci_request.get_pci_requests_from_flavor(flavor),
            filter_properties={},
            instance_group=None,
            availability_zone=None,
            project_id=project,
        )
        spec.is_bfv = False
        request_filter.process_reqspec(self._context, spec)
        query = utils.resources_from_request_spec(self._context, spec, self._manager)
        found, providers, _ = self._placement.get_allocation_candidates(self._context, query)
        for provider, summary in providers.items():
            if "MISC_SHARES_VIA_AGGREGATE" in summary["traits"]:
                self._shared.add(provider)
            for name, amounts in summary["resources"].items():
                self._free[provider, name] = amounts["capacity"] - amounts["used"]
        return spec, {
            host: [each for each in found if state.uuid in each["allocations"]]
            for host, state in self._states.items()
        }


def _use(candidate):
    return Counter(
        {
            (provider, name): amount
            for provider, allocation in candidate["allocations"].items()
            for name, amount in allocation["resources"].items()
        }
    )


def _occupancy(state):
    """All that two orders of the same servers can leave different."""
    cells = [
        (len(cell.pinned_cpus), cell.cpu_usage, cell.memory_usage, [p.used for p in cell.mempages])
        for cell in state.numa_topology.cells
    ]
    return repr((cells, [pool["count"] for pool in state.pci_stats.pools]))


def main(folder):
    files = [f"--config-file={folder}/{name}.conf" for name in ("nova-scheduler", "nova")]
    # A folder without *.conf, so that the machine's own nova.conf.d is not read.
    config.parse_args(["", *files, f"--config-dir={folder}/keys"])
    stock = {
        "available_filters": ["nova.scheduler.filters.all_filters"],
        "enabled_filters": [f for f in CONF.filter_scheduler.enabled_filters if "Vnf" not in f],
        "weight_classes": [],
    }
    for name, value in stock.items():
        CONF.set_override(name, value, "filter_scheduler")
    manager, placement = host_manager.HostManager(), report.SchedulerReportClient()
    for line in sys.stdin:
        print(json.dumps(Cloud(manager, placement).place(**json.loads(line))), flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
