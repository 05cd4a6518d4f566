"""Neutron's ports, floating IPs and QoS policies, as Nova's `[neutron]` user sees them."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from keystoneauth1 import exceptions

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cloud.neutron import Client, Json, Refused
from nova_vnf_scheduler.policing.limits import Limit

PORT, FLOATING_IP = "port", "floatingip"
POLICY_PREFIX = "nova-vnf-scheduler "
# OVN ignores the QoS policy of a port whose owner starts so, and a network's owner may set that.
_EXEMPT = ("network:", "neutron:")
# The line of Neutron's policy.yaml that leaves those owners to admins.
NEUTRON_POLICY = '"update_port:device_owner": "role:admin or role:service or {}"\n'.format(
    " and ".join(f"not field:port:device_owner=~^{prefix}" for prefix in _EXEMPT)
)
_ATTEMPTS = 3
_COMMON = ("id", "qos_policy_id", "revision_number")
_FIELDS = {PORT: (*_COMMON, "network_id", "device_owner"), FLOATING_IP: (*_COMMON, "port_id")}


class Point(NamedTuple):
    """A port or a floating IP: something that takes a policy."""

    kind: str
    id: str
    policy: str | None
    revision: int
    parent: str | None  # a port's network, or a floating IP's port
    # OVN ignores the policy of a port that claims to be one of Neutron's own.
    is_exempt: bool = False

    def __str__(self) -> str:
        return f"{'port' if self.kind == PORT else 'floating IP'} {self.id}"


class Neutron(Client):
    def points(self, kind: str, key: str, values: Collection[str]) -> list[Point]:
        return [_point(kind, each) for each in self._having(kind, _FIELDS[kind], key, values)]

    def all_points(self, kind: str) -> list[Point]:
        """Neutron cannot select them by policy."""
        return [_point(kind, each) for each in self._list(f"{kind}s", fields=_FIELDS[kind])]

    def network_names(self, ids: Collection[str]) -> dict[str, str]:
        return {n["id"]: n["name"] for n in self._having("network", ("id", "name"), "id", ids)}

    def policies(self) -> dict[str, Limit | None]:
        """Ours, by ID. One that is half made, or that someone has edited or shared, has None."""
        try:
            project = self._adapter.get_project_id()
        except exceptions.ClientException as error:
            raise errors.Unavailable(f"Cannot log in to Neutron: {error}") from error
        return {
            policy["id"]: _limit(policy)
            for policy in self._list("qos/policies", project_id=project)
            if policy["name"].startswith(POLICY_PREFIX)
        }

    def create_policy(self, limit: Limit) -> str:
        fields = {"name": _name(limit), "description": "Kept by the reconciler. Do not edit."}
        policy: str = self._call("POST", "qos/policies", {"policy": fields})["policy"]["id"]
        for kind, rule in _rules(limit).items():
            self._call("POST", f"qos/policies/{policy}/{kind}_rules", {f"{kind}_rule": rule})
        return policy

    def delete_policy(self, policy: str) -> None:
        self._call("DELETE", f"qos/policies/{policy}")

    def attach(self, point: Point, policy: str | None) -> None:
        """Replace the policy that `point` was seen with, and no other."""
        path = f"{point.kind}s/{point.id}"
        fields = {"qos_policy_id": policy}
        if point.is_exempt and policy:
            fields["device_owner"] = "compute:nova"
        for attempt in range(1, _ATTEMPTS + 1):
            headers = {"If-Match": f"revision_number={point.revision}"}
            try:
                self._call("PUT", path, {point.kind: fields}, headers=headers)
                return
            except Refused as refusal:
                if refusal.status != 412 or attempt == _ATTEMPTS:
                    raise
            now = _point(point.kind, self._call("GET", path)[point.kind])
            if now.policy == policy and not now.is_exempt:
                return
            if now._replace(revision=point.revision) != point:
                raise Refused("someone else changed it meanwhile", 412)
            point = now


def _point(kind: str, fields: Mapping[str, Any]) -> Point:
    return Point(
        kind,
        fields["id"],
        fields.get("qos_policy_id"),
        fields["revision_number"],
        fields["network_id" if kind == PORT else "port_id"],
        fields.get("device_owner", "").startswith(_EXEMPT),
    )


def _name(limit: Limit) -> str:
    mark = "" if limit.mark is None else f" dscp {limit.mark}"
    return f"{POLICY_PREFIX}{limit.direction} {limit.rate} kbit/s{mark}"


def _rules(limit: Limit) -> dict[str, Json]:
    rate = {"direction": limit.direction, "max_kbps": limit.rate, "max_burst_kbps": limit.burst}
    marking = {} if limit.mark is None else {"dscp_marking": {"dscp_mark": limit.mark}}
    return {"bandwidth_limit": rate, **marking}


def _limit(policy: Mapping[str, Any]) -> Limit | None:
    rules = {rule["type"]: rule for rule in policy["rules"]}
    if policy["shared"] or not (rate := rules.get("bandwidth_limit")):
        return None
    mark = rules.get("dscp_marking", {}).get("dscp_mark")
    limit = Limit(rate["direction"], rate["max_kbps"], rate["max_burst_kbps"], mark)
    is_intact = policy["name"] == _name(limit) and len(policy["rules"]) == len(_rules(limit))
    return limit if is_intact else None
