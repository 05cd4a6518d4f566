"""The order of changes, and outages. What Neutron does with them is tested in tests/wired."""

import socket
import types

import pytest
from keystoneauth1 import loading
from oslo_config import cfg

from nova_vnf_scheduler import conf, errors
from nova_vnf_scheduler.cloud.neutron import Refused
from nova_vnf_scheduler.policing.limits import Limit
from nova_vnf_scheduler.policing.neutron import PORT, Neutron, Point
from nova_vnf_scheduler.policing.police import Police
from nova_vnf_scheduler.service.operations.reconcile import Report
from tests.unit.policing.test_limits import entry_of


class Ports:
    """A port for each server, named like it. A policy's ID is its limit."""

    def __init__(self, **rates):
        self.limits = {port: rate and Limit.of("egress", rate) for port, rate in rates.items()}
        self.made = set(filter(None, self.limits.values()))
        self.changed, self.stuck = [], set()

    def policies(self):
        return {limit: limit for limit in self.made}

    def all_points(self, kind):
        return self.points(kind, "id", self.limits)

    def points(self, kind, key, ids):
        return [Point(PORT, id, self.limits[id], 1, "net") for id in ids if kind == PORT]

    def network_names(self, ids):
        return {}

    def create_policy(self, limit):
        self.made.add(limit)
        return limit

    def delete_policy(self, policy):
        if policy in self.limits.values():
            raise Refused("in use", 409)
        self.made.remove(policy)

    def attach(self, point, policy):
        if point.id in self.stuck:
            raise Refused("no", 409)
        self.limits[point.id] = policy
        self.changed.append(point.id)


def one_pass(connect, *, police=True, silent=(), dry_run=False):
    entries = [entry_of("app: {count: 3, external: 1M}")]
    reader = types.SimpleNamespace(entries=lambda: entries)
    ledger = types.SimpleNamespace(read=lambda read: read(reader))
    options = conf.defaults(police=police)
    service = types.SimpleNamespace(ledger=ledger, options=options, clock=lambda: 0)
    report = Report()
    Police(service, connect, lambda ids: {id: [id] for id in ids if id not in silent}).reconcile(
        report, dry_run=dry_run
    )
    return report


def test_limits_fall_before_any_rises():
    neutron = Ports(app0=500, app1=2000, app2=None)

    assert one_pass(lambda: neutron).is_complete
    assert neutron.changed == ["app1", "app2", "app0"]
    assert neutron.made == set(neutron.limits.values()) == {Limit.of("egress", 1000)}
    assert one_pass(lambda: neutron).changes == []


def test_none_rises_if_one_cannot_fall():
    neutron = Ports(app0=500, app1=2000, app2=None)
    neutron.stuck.add("app1")

    assert not one_pass(lambda: neutron).is_complete
    assert neutron.changed == ["app2"]


def test_a_dry_run_only_tells():
    neutron = Ports(app0=500, app1=1000, app2=None, former=700)

    assert len(one_pass(lambda: neutron, dry_run=True).changes) == 3
    assert (neutron.changed, len(neutron.made)) == ([], 3)


def test_a_silent_cell_frees_none_of_its_members():
    neutron = Ports(app0=1000, app1=1000, app2=None)

    report = one_pass(lambda: neutron, silent=["app0"])

    assert neutron.changed == ["app2"]
    assert "member app0 is not policed: its cell does not answer" in report.problems


@pytest.mark.parametrize("police", [True, False])
def test_a_neutron_that_is_down_matters_only_with_policing_on(police):
    options = cfg.ConfigOpts()
    loading.register_auth_conf_options(options, "neutron")
    loading.register_session_conf_options(options, "neutron")
    loading.register_adapter_conf_options(options, "neutron")
    options.set_override("auth_type", "none", "neutron")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        options.set_override("endpoint_override", url, "neutron")
        with pytest.raises(errors.Unavailable, match="Neutron is unavailable"):
            Neutron(options, 1).policies()
        report = one_pass(lambda: Neutron(options, 1), police=police)

    assert bool(report.problems) is police
    assert report.is_complete is not police
