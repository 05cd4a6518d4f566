from types import SimpleNamespace
from unittest import mock

from novaclient import exceptions

from nova_vnf_scheduler.client.failures import explain

EXHAUSTED = "Exhausted all hosts available for retrying build failures for instance {}."


def failed(message, *ids):
    return [SimpleNamespace(id=each, fault={"message": message.format(each)}) for each in ids]


def test_faults_that_differ_only_in_their_server_are_said_once():
    servers = failed("Build of {} aborted.", "s1", "s2") + failed("No valid host.", "s3")
    assert explain(None, servers) == "Build of s1 aborted. No valid host."


def test_servers_stand_in_for_requests_that_nova_does_not_show():
    nova = mock.Mock()
    nova.instance_action.list.side_effect = exceptions.Forbidden(403)
    said = explain(nova, failed(EXHAUSTED, "s1", "s2", "s3", "s4", "s5"))
    assert said.endswith("under instance s1, instance s2, instance s3 and 2 more.")
