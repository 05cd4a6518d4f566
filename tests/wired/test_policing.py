"""Limits and marks, judged by the packets that arrive."""

import json
import time

import pytest
from novaclient import exceptions

from nova_vnf_scheduler.policing.neutron import NEUTRON_POLICY
from nova_vnf_scheduler.sandbox.wired.links import PRIORITY_MARK
from nova_vnf_scheduler.sandbox.wired.traffic import Stream
from nova_vnf_scheduler.simulation.benchmarks.packets.cloud import wait_for
from tests.manual import DOCS

SHARE = 1000
SECONDS = 2


def definition(rate=SHARE):
    """Two members, in different racks, each of which may send `rate`."""
    return f"""
        network: own
        app: {{count: 2, internal: {rate}k, flavor: small, max_per: {{rack: 1}}}}
    """


def create(adapter, path, kind, **fields):
    return adapter.post(path, json={kind: fields}).json()[kind]["id"]


def put(adapter, kind, id, **fields):
    return adapter.put(f"{kind}s/{id}", json={kind: fields}, raise_exc=False)


def our_policies(cloud):
    policies = cloud.admin_neutron.get("qos/policies").json()["policies"]
    return {p["id"]: p["name"] for p in policies if p["name"].startswith("nova-vnf-scheduler")}


def limits(cloud, server):
    names = our_policies(cloud)
    return [names.get(port["qos_policy_id"]) for port in cloud.ports(server.id)]


def egress(rate):
    return f"nova-vnf-scheduler egress {rate} kbit/s dscp {PRIORITY_MARK}"


def gets_through(cloud, sender, receiver, address=None):
    """The kbit/s that arrive, of three times the share."""
    cloud.traffic.settle()
    streams = [Stream(sender, receiver.id, address or receiver.address, 3 * SHARE)]
    cloud.traffic.connect(streams)
    return cloud.traffic.send(streams, SECONDS).deliveries[0].kbit


def about(rate):
    """The burst adds up to 150 kbit to a run, and a busy machine loses a little."""
    return pytest.approx(rate, rel=0.2)


def policed(cloud, chain):
    return {member["server"]: member["policed"] for member in cloud.chains.get(chain).members}


@pytest.fixture(scope="module")
def network(cloud):
    """The tenant's own, where Neutron lets it do the most."""
    network = create(cloud.neutron, "networks", "network", name="own")
    create(cloud.neutron, "subnets", "subnet", network_id=network, cidr="10.1.0.0/24", ip_version=4)
    return network


@pytest.fixture(scope="module")
def pair(cloud, network):
    """No pass runs here, so their limits come from Nova's notifications."""
    chain = cloud.chains.create("pair", definition()).id
    ports = [create(cloud.neutron, "ports", "port", network_id=network) for _ in range(2)]
    started = [cloud.start(chain, "app", nics=[{"port-id": port}]) for port in ports]
    members = list(map(cloud.booted, started))
    for server in started:
        cloud.wait_for_limit(server)
    return chain, *members


def test_a_member_is_held_to_its_share_only_while_policing_is_on(cloud, pair):
    chain, one, other = pair
    assert gets_through(cloud, one.id, other) == about(SHARE)
    assert policed(cloud, chain) == {one.id: True, other.id: True}

    cloud.reconcile(police=False)
    assert not our_policies(cloud)
    assert gets_through(cloud, one.id, other) == about(3 * SHARE)

    cloud.reconcile(police=True)
    assert limits(cloud, one) == [egress(SHARE)]


def test_a_tenant_cannot_lift_its_limit(cloud, network, pair):
    chain, one, other = pair
    neutron = cloud.neutron
    [ours] = our_policies(cloud)
    [rule, *_] = cloud.admin_neutron.get(f"qos/policies/{ours}/bandwidth_limit_rules").json()[
        "bandwidth_limit_rules"
    ]
    loose = create(cloud.admin_neutron, "qos/policies", "policy", name="loose", shared=True)
    rule_path = f"qos/policies/{ours}/bandwidth_limit_rules/{rule['id']}"
    faster = {"bandwidth_limit_rule": {"max_kbps": 10**6}}
    refused = [
        put(neutron, "port", one.port, qos_policy_id=None),
        put(neutron, "port", one.port, qos_policy_id=loose),
        put(neutron, "port", one.port, **{"binding:vnic_type": "direct"}),
        neutron.put(rule_path, json=faster, raise_exc=False),
        neutron.delete(rule_path, raise_exc=False),
        neutron.delete(f"qos/policies/{ours}", raise_exc=False),
        neutron.put(f"qos/policies/{ours}", json={"policy": {"shared": True}}, raise_exc=False),
    ]
    assert [answer.ok for answer in refused] == [False] * len(refused)
    with pytest.raises(exceptions.ClientException):
        cloud.chains.delete(chain)

    # These are allowed, and must change nothing, even after a pass.
    cloud.nova.servers.reboot(one.id, "HARD")
    cloud.wait(one.id)
    cloud.nova.servers.shelve(one.id)
    cloud.wait(one.id, "SHELVED_OFFLOADED")
    cloud.reconcile()
    cloud.nova.servers.unshelve(one.id)
    cloud.wait(one.id)
    assert put(neutron, "network", network, qos_policy_id=loose, name="renamed").ok
    assert put(neutron, "port", one.port, device_id="", device_owner="").ok
    assert put(neutron, "port", one.port, port_security_enabled=False, security_groups=[]).ok
    cloud.reconcile()
    assert gets_through(cloud, one.id, other) == about(SHARE)

    assert put(neutron, "network", network, qos_policy_id=None, name="own").ok
    assert put(neutron, "port", one.port, device_id=one.id, device_owner="compute:nova").ok


def test_a_port_that_poses_as_neutrons_own_is_put_right_or_refused(cloud, pair):
    chain, one, other = pair
    assert NEUTRON_POLICY in (DOCS / "reference/policing.md").read_text()
    for owner in ("network:mine", "neutron:mine"):
        assert put(cloud.neutron, "port", one.port, device_owner=owner).status_code == 403

    # As a tenant could where Neutron's policy lacks that line.
    assert put(cloud.admin_neutron, "port", one.port, device_owner="network:mine").ok
    assert policed(cloud, chain)[one.id] is False
    assert gets_through(cloud, one.id, other) == about(3 * SHARE)
    cloud.reconcile()
    assert gets_through(cloud, one.id, other) == about(SHARE)


def test_limits_follow_a_change_and_an_added_port(cloud, network, pair):
    chain, one, other = pair
    cloud.chains.update(chain, definition(2 * SHARE))
    wait_for(lambda: all(policed(cloud, chain).values()), "the limits to rise without a pass")
    cloud.reconcile()
    assert gets_through(cloud, one.id, other) == about(2 * SHARE)
    assert list(our_policies(cloud).values()) == [egress(2 * SHARE)]

    added = create(cloud.neutron, "ports", "port", network_id=network)
    cloud.nova.servers.interface_attach(one.id, added, None, None)
    wait_for(lambda: limits(cloud, one) == [egress(SHARE)] * 2, "the share to be divided")
    cloud.nova.servers.interface_detach(one.id, added)
    wait_for(lambda: limits(cloud, one) == [egress(2 * SHARE)], "the share to be whole")
    cloud.chains.update(chain, definition())
    cloud.reconcile()
    assert cloud.neutron.get(f"ports/{added}").json()["port"]["qos_policy_id"] is None


def test_a_server_and_its_limit_follow_migrations(cloud, pair):
    _, one, other = pair
    servers = cloud.admin_nova.servers
    servers.live_migrate(one.id, None, "auto")
    wait_for(lambda: cloud.booted(one.id).host != one.host, "the migration")
    moved = cloud.booted(one.id)
    streams = [Stream(one.id, other.id, other.address, 3 * SHARE)]
    cloud.traffic.connect(streams)
    links = cloud.traffic.send(streams, SECONDS).links
    assert links[moved.host].up == about(SHARE)
    assert links[one.host].up < SHARE / 20

    servers.migrate(one.id)
    cloud.wait(one.id, "VERIFY_RESIZE")
    cloud.traffic.connect(streams)
    servers.revert_resize(one.id)
    cloud.wait(one.id)
    assert gets_through(cloud, one.id, other) == about(SHARE)


def test_someone_elses_policy_is_left_and_reported(cloud, pair):
    chain, one, other = pair
    theirs = create(cloud.admin_neutron, "qos/policies", "policy", name="theirs")
    assert put(cloud.admin_neutron, "port", one.port, qos_policy_id=theirs).ok
    cloud.reconcile()
    assert cloud.ports(one.id)[0]["qos_policy_id"] == theirs
    assert policed(cloud, chain) == {one.id: False, other.id: True}
    checks = json.loads(cloud.sandbox.manage("status", "-f", "json").stdout)["checks"]
    [check] = [check for check in checks if check["name"] == "Policing"]
    assert check["result"] == "warning"
    assert one.id in check["details"] and theirs in check["details"]
    assert "\nnova_vnf_unpoliced_members 1.0\n" in cloud.sandbox.manage("metrics").stdout

    assert put(cloud.admin_neutron, "port", one.port, qos_policy_id=None).ok
    cloud.reconcile()


def test_marked_members_are_served_before_a_flood(cloud, network, pair):
    _, one, other = pair
    nics = [{"net-id": network}]
    admins = cloud.admin_nova.servers
    image = admins.get(one.id).image["id"]
    started = [
        admins.create("flood", image, "small", nics=nics, host=cloud.booted(each.id).host).id
        for each in (one, other)
    ]
    flooder, sink = map(cloud.booted, started)

    def loss_beside(mark):
        streams = [
            Stream(one.id, other.id, other.address, 0.9 * SHARE),
            Stream(flooder.id, sink.id, sink.address, 8 * SHARE, mark),
        ]
        cloud.traffic.connect(streams)
        own = cloud.traffic.send(streams, SECONDS).deliveries[0]
        return 1 - own.arrived / own.sent

    assert limits(cloud, flooder) == [None]
    assert loss_beside(0) < 0.05
    assert loss_beside(PRIORITY_MARK) > 0.15

    # As docs/reference/policing.md says, a policy on the network takes the mark from everyone else.
    plain = create(cloud.admin_neutron, "qos/policies", "policy", name="unmarked")
    rules = f"qos/policies/{plain}/dscp_marking_rules"
    create(cloud.admin_neutron, rules, "dscp_marking_rule", dscp_mark=0)
    assert put(cloud.admin_neutron, "network", network, qos_policy_id=plain).ok
    cloud.traffic.settle()
    assert loss_beside(PRIORITY_MARK) < 0.05

    cloud.reconcile(dscp_mark=None)
    assert loss_beside(0) > 0.15
    cloud.reconcile(dscp_mark=PRIORITY_MARK)


def test_the_entry_is_limited_at_its_floating_ip_for_the_present_hour(cloud):
    hour = time.gmtime().tm_hour
    chain, [fw] = cloud.boot_chain(
        "entry",
        f"""
        ingress: {2 * SHARE}k
        periods: [{{hours: "{hour:02}-{(hour + 2) % 24:02}", ingress: {SHARE}k}}]
        functions: [{{name: fw, capacity: 2M, flavor: small}}]
        """,
    )
    fw = cloud.publish(fw)
    cloud.reconcile()
    assert gets_through(cloud, "outside", fw, fw.public_address) == about(SHARE)

    # Neutron lets a tenant do this to a floating IP, so only the next pass undoes it.
    [address] = cloud.neutron.get("floatingips").json()["floatingips"]
    assert put(cloud.neutron, "floatingip", address["id"], qos_policy_id=None).ok
    assert policed(cloud, chain) == {fw.id: False}
    cloud.reconcile()
    assert policed(cloud, chain) == {fw.id: True}

    cloud.delete([fw], chain)
    cloud.reconcile()
    assert not [name for name in our_policies(cloud).values() if "ingress" in name]


def test_limits_outlast_the_group_and_go_with_the_chain(cloud, pair):
    chain, *members = pair
    cloud.nova.server_groups.delete(chain)
    cloud.reconcile()
    assert [limits(cloud, member) for member in members] == [[egress(SHARE)]] * 2

    cloud.delete(members)
    cloud.reconcile()
    assert not our_policies(cloud)
    assert cloud.neutron.get(f"ports/{members[0].port}").json()["port"]["qos_policy_id"] is None
