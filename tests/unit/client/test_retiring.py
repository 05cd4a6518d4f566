from types import SimpleNamespace
from unittest import mock

import pytest

from nova_vnf_scheduler.client import retiring, servers
from nova_vnf_scheduler.client.chains import ChainView


def view(count, **states):
    members = [
        {"role": "fw", "state": state, "server": None if state == "free" else name, "host": None}
        for name, state in states.items()
    ]
    roles = [{"name": "fw", "count": count}] if count else []
    return ChainView(None, {"roles": roles, "members": members}, loaded=True)


@pytest.fixture
def delete(monkeypatch):
    """The servers deleted, given the first view, each later one, and Nova's odd statuses."""

    def run(first, *later, dry_run=False, **statuses):
        chains, sent = mock.Mock(), []
        chains.get.side_effect = later or (lambda _: first)
        chains.api.servers.get = lambda name: SimpleNamespace(status=statuses.get(name, "ACTIVE"))
        monkeypatch.setattr(servers, "delete_servers", lambda _, ids, __: sent.extend(ids))
        told = [each["server"] for each in retiring.delete(chains, first, print, dry_run=dry_run)]
        assert sent == ([] if dry_run else told)
        return told

    return run


def test_one_that_stands_in_for_a_member_with_no_traffic_is_left_alone(delete):
    steered = view(2, a="placed", stopped="placed", c="retiring")
    for member in steered.members:
        member["routed"] = member["server"] != "stopped"
    assert delete(steered) == []


def test_a_replacement_is_left_alone(delete):
    replacing = view(1, a="placed", b="retiring", c="retiring")
    replacing.members[1]["surge"] = True
    assert delete(replacing) == ["c"]


@pytest.mark.parametrize("dry_run", [False, True])
def test_a_role_is_never_taken_below_its_count(delete, dry_run, capsys):
    short = view(2, a="placed", b="free", c="retiring", d="retiring")
    assert delete(short, dry_run=dry_run) == ["c"]
    assert 'd was not deleted, since "fw" would be short' in capsys.readouterr().out


def test_a_server_that_takes_a_freed_slot_meanwhile_stays(delete):
    first = view(1, a="placed", b="retiring", c="retiring")
    assert delete(first, first, view(1, c="placed")) == ["b"]


def test_a_server_that_starts_retiring_meanwhile_stays(delete):
    later = view(1, a="placed", b="retiring", c="retiring")
    assert delete(view(1, a="placed", b="retiring"), later) == ["b"]


@pytest.mark.parametrize("status", ["ERROR", "SOFT_DELETED"])
def test_only_working_servers_count(delete, status):
    chain = view(1, a="placed", b="retiring")
    assert delete(chain, a=status) == []
    assert delete(chain, a=status, b="ERROR") == ["b"]


def test_a_role_that_the_chain_dropped_keeps_none(delete):
    assert delete(view(0, a="retiring", b="retiring")) == ["a", "b"]
