from types import SimpleNamespace
from unittest import mock

import pytest
from novaclient import exceptions

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.client.servers import delete_servers


def server(status, **fields):
    return SimpleNamespace(id="s", name="web-fw-1", status=status, **fields)


def test_deleting_outwaits_the_moment_when_a_server_shows_as_deleted():
    nova = mock.Mock()
    nova.servers.get.side_effect = [server("ACTIVE"), server("DELETED"), exceptions.NotFound(404)]
    delete_servers(nova, ["s"])
    assert nova.servers.get.call_count == 3


def test_a_failed_deletion_ends_the_wait_with_its_fault():
    nova = mock.Mock()
    nova.servers.get.side_effect = [server("ACTIVE"), server("ERROR", fault={"message": "Stuck."})]
    with pytest.raises(errors.Conflict, match="was not deleted: Stuck"):
        delete_servers(nova, ["s"])


@pytest.mark.parametrize(("status", "requests"), [("ACTIVE", 1), ("SOFT_DELETED", 0)])
def test_a_soft_deleted_server_is_said_to_keep_its_slot(status, requests):
    nova, said = mock.Mock(), []
    nova.servers.get.side_effect = [server(status), server("SOFT_DELETED")]
    delete_servers(nova, ["s"], said.append)
    assert nova.servers.delete.call_count == requests
    assert "keeps its slot" in said[-1] and "server delete --force s" in said[-1]
