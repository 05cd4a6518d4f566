"""The sandbox's oslo.messaging driver, through oslo.messaging's own clients and servers."""

import queue
from urllib.parse import quote

import pytest
from oslo_config import cfg

messaging = pytest.importorskip("oslo_messaging")


class Endpoint:
    def __init__(self, name, heard):
        self._name, self._heard = name, heard

    def greet(self, context, text):
        self._heard.put(self._name)
        return [self._name, context["user"], text]

    def fail(self, context):
        raise KeyError("no such thing")


@pytest.fixture
def heard():
    return queue.Queue()


@pytest.fixture
def client(tmp_path, heard):
    # Deeper than a socket's address can be long.
    url = "vnf-sandbox:///" + quote(str(tmp_path / ("deep folder " * 12)), safe="")
    transport = messaging.get_rpc_transport(cfg.ConfigOpts(), url)
    servers = {}
    for name in ("one", "two", "gone"):
        target = messaging.Target(topic="topic", server=name)
        servers[name] = messaging.get_rpc_server(
            transport, target, [Endpoint(name, heard)], executor="threading"
        )
        servers[name].start()

    def stop(name):
        servers[name].stop()
        servers[name].wait()

    stop("gone")
    yield messaging.get_rpc_client(transport, messaging.Target(topic="topic"), timeout=30)
    stop("one")
    stop("two")


def test_a_call_reaches_the_server_named_or_any_live_one(client):
    text = "long\n" * 200_000
    named = client.prepare(server="two")

    assert named.call({"user": "u"}, "greet", text=text) == ["two", "u", text]
    assert {client.call({"user": "u"}, "greet", text="")[0] for _ in range(40)} == {"one", "two"}


def test_a_fanout_reaches_every_live_server(client, heard):
    client.prepare(fanout=True).cast({"user": "u"}, "greet", text="")

    assert {heard.get(timeout=30), heard.get(timeout=30)} == {"one", "two"}


def test_a_caller_gets_the_servers_exception(client):
    with pytest.raises(KeyError, match="no such thing"):
        client.call({}, "fail")


def test_a_call_to_a_stopped_server_times_out(client):
    with pytest.raises(messaging.MessagingTimeout):
        client.prepare(server="gone", timeout=0.2).call({}, "fail")
