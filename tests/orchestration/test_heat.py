"""The example template on real Heat."""

import base64
import uuid
from pathlib import Path

import pytest
import yaml

from tests.functional.harness import body, wait_for
from tests.orchestration import heat_service
from tests.orchestration.chains import assert_gone, assert_running

client = pytest.importorskip("heatclient.client")

EXAMPLES = Path(__file__).parents[2] / "etc/examples"
TEMPLATE = (EXAMPLES / "heat/stack.yaml").read_text()


@pytest.fixture(scope="module")
def heat(_cloud):
    with heat_service.running(_cloud.sandbox):
        session = _cloud.sandbox.session("demo")
        yield client.Client("1", session=session, service_type="orchestration")


class Stack:
    def __init__(self, heat, template, **fields):
        self.heat = heat
        name = f"web-{uuid.uuid4().hex[:8]}"
        self.id = heat.stacks.create(stack_name=name, template=template, **fields)["stack"]["id"]

    def wait(self, status):
        def ended():
            stack = self.heat.stacks.get(self.id, resolve_outputs=False)
            action = status.partition("_")[0]
            return stack if stack.action == action and stack.status != "IN_PROGRESS" else None

        stack = wait_for(ended, f"the stack to be {status}", timeout=200)
        assert stack.stack_status == status, stack.stack_status_reason
        return stack.stack_status_reason

    def update(self, status="UPDATE_COMPLETE", **parameters):
        # Heat answers once the stack is in progress.
        self.heat.stacks.update(self.id, existing=True, parameters=parameters)
        return self.wait(status)

    def delete(self):
        self.heat.stacks.delete(self.id)
        self.wait("DELETE_COMPLETE")

    def part(self, name):
        return self.heat.resources.get(self.id, name).physical_resource_id

    def servers(self, role):
        """In the order of the ResourceGroup's names."""
        found = sorted(self.heat.resources.list(self.part(role)), key=lambda r: r.resource_name)
        return [each.physical_resource_id for each in found]

    def roles(self):
        return {server: role for role in ("fw", "app") for server in self.servers(role)}


def example(ingress=1200, app_count=2):
    chain = yaml.safe_load(TEMPLATE)["resources"]["chain"]["properties"]["definition"]
    return chain | {"ingress": ingress, "app": chain["app"] | {"count": app_count}}


def user_data(cloud, server):
    return base64.b64decode(cloud.admin.server(server)["OS-EXT-SRV-ATTR:user_data"]).decode()


@pytest.mark.timeout(600)
def test_a_chains_whole_life(cloud, heat):
    stack = Stack(heat, TEMPLATE)
    stack.wait("CREATE_COMPLETE")
    first = stack.roles()
    group = assert_running(cloud, example(), first, fw=2, app=2)
    assert heat.stacks.output_show(stack.id, "chain")["output"]["output_value"] == group

    text = "#cloud-config\nhostname: second\n"
    stack.update(firewall_user_data=text)
    assert_running(cloud, example(), stack.roles(), fw=2, app=2)
    assert [user_data(cloud, server) for server in stack.servers("fw")] == [text, text]
    assert {first[server] for server in first.keys() & stack.roles().keys()} == {"app"}

    stack.update(ingress=1800, app_count=3)
    assert_running(cloud, example(1800, 3), stack.roles(), fw=3, app=3)

    # The first of each role becomes its newest, which the ledger would retire and Heat keeps.
    sick = {role: stack.servers(role)[0] for role in ("fw", "app")}
    body(cloud.admin.act(sick["fw"], "os-resetState", {"state": "error"}))
    for role in sick:
        heat.resources.mark_unhealthy(stack.part(role), "0", True, "It drops packets.")
    stack.update()
    assert_running(cloud, example(1800, 3), stack.roles(), fw=3, app=3)
    assert stack.roles().keys().isdisjoint(sick.values())

    kept = {*stack.servers("fw")[:1], *stack.servers("app")[:2]}
    stack.update(ingress=600, app_count=2)
    assert assert_running(cloud, example(600), stack.roles(), fw=1, app=2) == group
    assert stack.roles().keys() == kept

    stack.delete()
    assert_gone(cloud)


def test_a_refused_change_keeps_the_chain_and_its_servers(cloud, heat):
    stack = Stack(heat, TEMPLATE, parameters={"ingress": 600, "app_count": 1})
    stack.wait("CREATE_COMPLETE")
    roles = stack.roles()
    group = assert_running(cloud, example(600, 1), roles, fw=1, app=1)

    assert "does not fit" in stack.update("UPDATE_FAILED", app_count=40)
    assert_running(cloud, example(600, 1), roles, fw=1, app=1)

    stack.update(ingress=500, app_count=1)
    assert assert_running(cloud, example(500, 1), roles, fw=1, app=1) == group
    stack.delete()


def from_file(text, **properties):
    properties["definition"] = {"get_file": "chain.yaml"}
    template = {
        "heat_template_version": "2021-04-16",
        "resources": {"chain": {"type": "NovaVnf::Chain", "properties": properties}},
    }
    return {"template": template, "files": {"chain.yaml": text}}


def test_a_chain_whose_group_was_deleted_is_made_again(cloud, heat):
    text = (EXAMPLES / "web.yaml").read_text()
    fields = from_file(text, policy="anti-affinity", rules={"max_server_per_host": 4})
    stack = Stack(heat, **fields)
    stack.wait("CREATE_COMPLETE")
    heat.actions.check(stack.id)
    stack.wait("CHECK_COMPLETE")

    body(cloud.demo.delete(f"/os-server-groups/{stack.part('chain')}"))
    heat.actions.check(stack.id)
    wait_for(lambda: heat.stacks.get(stack.id).stack_status == "CHECK_FAILED", "the check to fail")
    stack.update()

    [group] = body(cloud.demo.get("/os-server-groups"))["server_groups"]
    assert (group["id"], group["rules"]) == (stack.part("chain"), {"max_server_per_host": 4})
    counts = heat.resources.get(stack.id, "chain", with_attr=["counts"]).attributes["counts"]
    assert counts == {"fw": 2, "ids": 3, "app": 6}
    stack.delete()
    assert_gone(cloud)


def test_a_bad_chain_fails_the_stack_with_its_line(cloud, heat):
    stack = Stack(heat, **from_file("app: {count: 1, flavor: small}\nsteerign: local\n"))
    assert "line 2: steerign: unknown key" in stack.wait("CREATE_FAILED")
    stack.delete()
    assert_gone(cloud)
