"""What is admitted boots at the first attempt, and what Nova could place is admitted.

Each seed draws a few hosts and a run of chains. Their traffic is too light to fill a link, so
only room can refuse them.
"""

import json
import os
import random
import subprocess
import sys

import pytest

from nova_vnf_scheduler.sandbox import nfv
from tests.functional.chains import HOSTS, assert_recount, function, hosts_in, message
from tests.functional.harness import wait_for
from tests.nfv.helpers import WAYS, Chain, keep_only
from tests.seeds import seeds

CHAINS = 8
KINDS = [(flavor, "cirros") for flavor in [*nfv.FLAVORS, "pinned", "pinned-small", "large"]]
KINDS += [("medium", "pinning"), ("large", "pinning"), ("small", "avx512")]
SUBTREES = {
    "host": [[host] for host in HOSTS],
    "rack": [hosts_in(f"rack{number}") for number in range(4)],
    "core": [HOSTS],
}


@pytest.fixture(scope="module")
def oracle(_cloud, pytestconfig):
    command = [sys.executable, "-m", "tests.nfv.oracle", _cloud.sandbox.directory]
    variables = {name: value for name, value in os.environ.items() if not name.startswith("OS_")}
    with subprocess.Popen(
        command,
        cwd=pytestconfig.rootpath,
        env=variables | {"no_proxy": "*"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:

        def place(held, servers):
            print(json.dumps({"held": held, "servers": servers}), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield place
        process.kill()


def draw_chain(rng):
    def role():
        flavor, image = rng.choice(KINDS)
        spread = {"max_per": {"host": 1}} if rng.random() < 0.15 else {}
        return {"flavor": flavor, "image": image, "count": rng.randint(1, 3), **spread}

    return {
        "functions": [function(f"f{n}", **role()) for n in range(rng.choice([0, 1, 1, 2]))],
        "app": role() | {"internal": 10, "external": 10},
        "within": rng.choice(["host", "rack", "core", "core"]),
    }


def roles_of(spec):
    return {each["name"]: each for each in spec["functions"]} | {"app": spec["app"]}


def kind(user, role):
    return user.project_id, role["flavor"], nfv.IMAGES.get(role["image"], {})


class Run:
    def __init__(self, cloud, oracle, seed):
        self.cloud, self.oracle, self.rng = cloud, oracle, random.Random(seed)
        self.chains, self.unbooted = [], []
        hosts = sorted(self.rng.sample(HOSTS, 6))
        print("hosts", *hosts)
        keep_only(cloud, *hosts)

    def held(self):
        return [
            (kind(chain.user, roles_of(chain.spec)[role]), host)
            for chain in self.unbooted
            for role, host in chain.places()
        ]

    def admit(self):
        user, spec = self.rng.choice([self.cloud.demo, self.cloud.other]), draw_chain(self.rng)
        roles, held = roles_of(spec), self.held()

        def servers(places):
            return [
                (kind(user, roles[name]), name, 1 if "max_per" in roles[name] else 99, hosts)
                for name, hosts in places
            ]

        answer = user.create_group(chain=spec)
        print(user.name, answer.status_code, spec)
        if not answer.ok:
            reason = message(answer, 409)
            members = [name for name, role in roles.items() for _ in range(role["count"])]
            for hosts in SUBTREES[spec["within"]]:
                found = self.oracle(held, servers((name, hosts) for name in members))
                assert not found, f"{members} fit on {found}, but: {reason}"
            return
        chain = Chain(self.cloud, spec, user, answer)
        plan = chain.places()
        print("  planned", plan)
        assert self.oracle(held, servers((name, [host]) for name, host in plan)), (
            f"Nova would not take {plan} in every order"
        )
        self.chains.append(chain)
        self.unbooted.append(chain)

    def boot_chain(self):
        chain = self.unbooted.pop(self.rng.randrange(len(self.unbooted)))
        way, roles = self.rng.choice(WAYS), chain.free_roles()
        self.rng.shuffle(roles)
        print("boot chain", self.chains.index(chain), way, roles)
        chain.boot_whole(way, roles)

    def boot_ordinary(self):
        user, (flavor, image) = self.cloud.other, self.rng.choice(KINDS)
        wanted = kind(user, {"flavor": flavor, "image": image})
        found = self.oracle(self.held(), [(wanted, "ordinary", 1, HOSTS)])
        server = user.boot(flavor, image=image, status=None)
        wait_for(lambda: user.server(server)["status"] != "BUILD", "the build to end")
        print("ordinary", flavor, image, self.cloud.host(server))
        assert not found or user.server(server)["status"] == "ACTIVE", f"{flavor} fits on {found}"


@pytest.mark.parametrize("seed", seeds(1))
def test_random_chains_boot_whole_and_are_refused_only_for_want_of_room(cloud, oracle, seed):
    run = Run(cloud, oracle, seed)

    for number in range(CHAINS):
        run.admit()
        if len(run.unbooted) > 3:
            run.boot_chain()
        if number % 4 == 3:
            run.boot_ordinary()
    assert run.chains
    while run.unbooted:
        run.boot_chain()

    assert_recount(cloud, *run.chains)
