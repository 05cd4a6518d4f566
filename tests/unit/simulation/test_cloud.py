import random
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from functools import partial

import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.model.chain import STANDBY, App, Chain, Extra, Function, Period
from nova_vnf_scheduler.model.demand import Demand
from nova_vnf_scheduler.model.load import total
from nova_vnf_scheduler.planning.offline import conversation
from nova_vnf_scheduler.simulation import baselines, workloads
from nova_vnf_scheduler.simulation.chain_files import CloudOfFiles
from nova_vnf_scheduler.simulation.cloud import Cloud, Placer, Tenant
from nova_vnf_scheduler.simulation.papers import scaling

AUTO = Placer("auto")
SCALERS = [
    partial(scaling.incremental, placer=AUTO),
    partial(scaling.unified, placer=AUTO, migration_cost=1000),
    scaling.elastic,
]


def mbit(rate):
    return Fraction(rate * 1000)


def firewall(ingress, capacity=100, app=None, **keys):
    function = Function(name="fw", capacity=mbit(capacity), **keys)
    return Chain(functions=(function,), ingress=mbit(ingress), app=app)


def small_cloud(uplinks=(3000, 2000, 1000), **options):
    return Cloud(workloads.tree((2, 2, 3), uplinks, slots=4), **options)


def reserved(cloud):
    return {link: load for link, load in cloud.fabric.reserved.items() if load}


def recount(cloud, tenants):
    """With the papers' reading as the model has it: a source at the subtree's top switch."""
    charges, topology = [], cloud.topology
    for tenant in tenants:
        sized = tenant.plan.sized
        if cloud.from_subtree:
            top = topology.subtree_of(topology.nodes[host].parent for _, host in tenant.members)
            sized = replace(sized, chain=replace(sized.chain, source=top, destination=top))
        talks = [conversation(tenant.chain, other.plan) for other in tenant.targets if other.plan]
        charges.append(Demand(topology, sized, talks).charges_at(tenant.plan.placement))
    return total(charges)


@pytest.mark.parametrize("from_subtree", [False, True])
@pytest.mark.parametrize("name", ["auto", "emb", "preplanned", "stratos", *baselines.NOVA])
def test_the_books_are_true_after_every_step(name, from_subtree):
    rng, cloud = random.Random(1), small_cloud(from_subtree=from_subtree)
    placer, tenants, outcomes = baselines.placer(name, 1), [], set()
    for step in range(36):
        if step % 6 == 5 and tenants:
            cloud.lift(tenants.pop(rng.randrange(len(tenants))))
        elif step % 3 == 1 and tenants:
            tenant = rng.choice(tenants)
            chain = scaling.scaled(tenant.chain, rng.choice([Fraction(1, 2), Fraction(2)]))
            rng.choice(SCALERS)(cloud, tenant, chain)
        else:
            app = App(count=rng.randint(1, 3), internal=mbit(150), external=mbit(100))
            chain = firewall(rng.randint(100, 700), 300, app, count=1)
            chain = replace(chain, periods=(Period((1, 2), mbit(50)),) * (step % 2))
            tenant = Tenant(chain, targets=tenants[-1:], clients=tenants[:1] * (step % 4 == 0))
            outcomes.add(cloud.admit(tenant, placer))
            tenants += [tenant] * bool(tenant.plan)
        assert not cloud.fabric.overdrafts()
        assert reserved(cloud) == recount(cloud, tenants)
        taken = Counter(host for tenant in tenants for _, host in tenant.members)
        assert cloud.datacenter.free_slots.tolist() == [4 - taken[h] for h in cloud.topology.hosts]
        assert cloud.datacenter.free_slots.min() >= 0
    assert outcomes == {True, False}
    for tenant in tenants:
        cloud.lift(tenant)
    assert not reserved(cloud)
    assert cloud.slot_use() == 0


def test_only_the_papers_reading_lets_a_chain_in_behind_a_thin_link():
    chain, uplinks = firewall(600), (100, 100, 1000)
    assert not small_cloud(uplinks).admit(Tenant(chain), AUTO)
    cloud = small_cloud(uplinks, from_subtree=True)
    assert cloud.admit(Tenant(chain), AUTO)
    assert {cloud.topology.level[link] for link in reserved(cloud)} == {0}


@pytest.mark.parametrize(("name", "hosts"), [("nova-spread", 6), ("nova-pack", 2)])
def test_nova_spreads_or_packs(name, hosts):
    tenant = Tenant(firewall(600))
    assert small_cloud().admit(tenant, baselines.placer(name, 1))
    assert len(tenant.plan.placement) == hosts


def test_a_placement_of_nova_that_would_overdraw_a_link_takes_nothing():
    cloud, chain = small_cloud(), firewall(1200, 300)
    assert not cloud.admit(Tenant(chain), baselines.placer("nova-pack", 1))
    assert cloud.slot_use() == 0
    assert cloud.admit(Tenant(chain), AUTO)


def test_a_member_may_take_several_slots():
    cloud, tenant = small_cloud(), Tenant(firewall(200), slots_each={"fw": 3})
    assert cloud.admit(tenant, AUTO)
    assert sorted(cloud.datacenter.free_slots)[:3] == [1, 1, 4]


def test_incremental_scaling_moves_nobody_and_gives_up_the_newest():
    cloud, tenant = small_cloud(), Tenant(firewall(300))
    cloud.admit(tenant, AUTO)
    first = list(tenant.members)
    assert scaling.incremental(cloud, tenant, firewall(700), AUTO) == 0
    assert (tenant.members[:3], len(tenant.members)) == (first, 7)
    before = reserved(cloud), list(tenant.members)
    assert scaling.incremental(cloud, tenant, firewall(9000), AUTO) is None
    assert (reserved(cloud), tenant.members) == before
    assert scaling.incremental(cloud, tenant, firewall(300), AUTO) == 0
    assert tenant.members == first


def test_a_full_cloud_scales_out_into_the_standby_pool_only():
    cloud = CloudOfFiles(small_cloud().topology)
    chain = firewall(200, extra=Extra(2, Fraction(1, 2)))
    tenant, _ = cloud.add(chain)
    cloud.datacenter.free_slots[:] = 0
    plan = cloud.change(tenant, scaling.scaled(chain, Fraction(3, 2)))
    assert plan.sized.members == {"fw": 3, STANDBY: 1}
    with pytest.raises(errors.DoesNotFit, match="short"):
        cloud.change(tenant, scaling.scaled(chain, Fraction(3)))


@pytest.mark.parametrize("seed", range(4))
def test_the_books_are_true_after_changes_by_the_services_rules(seed):
    rng, cloud, tenants = random.Random(seed), CloudOfFiles(small_cloud().topology), []
    app = App(count=2, internal=mbit(150), external=mbit(100))
    for number in range(4):
        chain = firewall(400, 300, app, extra=Extra(1, Fraction(number % 2)))
        talks_to = tuple(each.chain.name for each in tenants[-2:])
        chain = replace(chain, name=str(number), accepts=("x",), talks_to=talks_to)
        tenants.append(cloud.add(chain)[0])
    outcomes = set()
    for _ in range(20):
        tenant, is_unified = rng.choice(tenants), rng.random() < 0.3
        before, chain = Counter(tenant.members), tenant.chain
        try:
            changed = replace(chain, ingress=mbit(rng.choice([100, 400, 800, 1100, 5000])))
            cloud.change(tenant, changed, is_unified=is_unified)
        except errors.DoesNotFit:
            assert (Counter(tenant.members), tenant.chain) == (before, chain)
        outcomes.add(tenant.chain == changed)
        apps = [
            Counter(m for m in each if m[0] == "app")
            for each in (before.elements(), tenant.members)
        ]
        assert is_unified or apps[0] == apps[1]
        assert not cloud.fabric.overdrafts()
        assert reserved(cloud) == recount(cloud, tenants)
        assert cloud.datacenter.free_slots.sum() == 48 - sum(len(t.members) for t in tenants)
    assert outcomes == {True, False}


def test_a_change_without_a_cloud_keeps_the_chosen_order():
    def chain(first, second):
        functions = tuple(
            Function(name=name, capacity=mbit(900), ratio=Fraction(ratio))
            for name, ratio in (("a", first), ("b", second))
        )
        return Chain(functions=functions, ingress=mbit(100), reorder=True)

    cloud = CloudOfFiles(small_cloud().topology)
    tenant, _ = cloud.add(chain(2, "1/2"))
    assert cloud.change(tenant, chain("1/2", 2)).sized.chain.order == ["b", "a"]


def test_elastic_migrates_only_when_a_link_is_congested():
    cloud, tenant = small_cloud(), Tenant(firewall(400, count=4))
    cloud.admit(tenant, AUTO)
    assert scaling.elastic(cloud, tenant, firewall(1000, 400, count=4)) == 0
    assert scaling.elastic(cloud, tenant, firewall(1600, 400, count=4)) == 2
    assert not cloud.fabric.overdrafts()


@pytest.mark.parametrize(("beta", "migrations"), [(0, 1), (10**6, 0)])
def test_beta_keeps_members_where_they_are(beta, migrations):
    cloud, app = small_cloud(), App(count=1)
    tenant, free = Tenant(firewall(100, app=app)), cloud.datacenter.free_slots
    free[:] = 0
    free[:2] = 1
    cloud.admit(tenant, AUTO)
    free[0] = 1
    assert scaling.unified(cloud, tenant, tenant.chain, AUTO, beta) == migrations
