"""What the tests on the NFV sandbox share."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from tests.functional import chains
from tests.functional.harness import body

WAYS = ("one-by-one", "parallel", "min-count")
POOLED = ("host0003", "host0004", "host0005")


def keep_only(cloud, *hosts):
    """Disable all other hosts. Naming a host in a request would leave the disk pool out."""
    cloud.disable(*(host for host in cloud.sandbox.hosts if host not in hosts))


def app(count, flavor, image="cirros", internal=100, **keys):
    """A chain of app servers alone, which the planner packs as tightly as it may."""
    role = {"count": count, "internal": internal, "flavor": flavor, "image": image}
    return {"functions": [], "app": role | keys}


def assert_refused(user, spec):
    response = user.create_group(chain=spec)
    chains.message(response, 409)
    assert response.json()["conflictingRequest"]["reason"] == "does_not_fit"


def assert_no_host(user, flavor, **options):
    """The scheduler refuses an ordinary server, which thus never reaches a host."""
    server = user.boot(flavor, status="ERROR", **options)
    assert "No valid host" in user.server(server)["fault"]["message"]


class Chain(chains.Chain):
    """A chain whose members boot from their roles' images."""

    def image(self, role):
        roles = {each["name"]: each for each in self.spec["functions"]}
        return roles.get(role, self.spec.get("app")).get("image", "cirros")

    def boot(self, role, **options):
        return super().boot(role, image=self.image(role), **options)

    def boot_whole(self, way="parallel", roles=None):
        """Boot the free slots, each with one attempt, and see that they land as planned."""
        roles = roles or self.free_roles()
        plan = self.places()
        if way == "one-by-one":
            servers = [self.boot(role) for role in roles]
        elif way == "parallel":
            with ThreadPoolExecutor(len(roles)) as pool:
                servers = list(pool.map(lambda role: self.boot(role, status=None), roles))
            for server in servers:
                self.user.wait(server)
        else:
            servers = [
                server
                for role, count in Counter(roles).items()
                for server in self.boot_many(count, role, image=self.image(role))
            ]
        assert self.places() == plan
        return servers

    def places(self):
        return sorted((member["role"], member["host"]) for member in self.view()["members"])


def migrate(cloud, server, host=None):
    """Live-migrate a server, and return the host that it ends on."""
    body(cloud.admin.act(server, "os-migrateLive", {"host": host, "block_migration": "auto"}))
    cloud.wait_for_migration(server, "completed", "error", "failed")
    cloud.admin.wait(server)
    return cloud.host(server)
