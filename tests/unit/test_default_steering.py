import json
from types import SimpleNamespace

import pytest

from nova_vnf_scheduler import conf
from nova_vnf_scheduler.api import application
from nova_vnf_scheduler.formats.chain import parse_chain

APP = {"app": {"count": 2}}


@pytest.mark.parametrize(
    ("default", "old", "given", "expected"),
    [
        ("local", None, {}, "local"),
        ("any", None, {}, "any"),
        ("any", None, {"steering": None}, "any"),
        ("any", None, {"steering": "local"}, "local"),
        ("any", {}, {}, "local"),  # as release 1 stored it
        ("local", {"steering": "any"}, {}, "any"),
        ("any", {"steering": "any"}, {"steering": "hashed"}, "hashed"),
    ],
)
def test_the_default_is_for_new_chains_and_is_stored_with_them(default, old, given, expected):
    call = SimpleNamespace(service=SimpleNamespace(options=conf.defaults(steering=default)))
    entry = None if old is None else SimpleNamespace(chain=parse_chain(APP | old))

    chain = application.steered(call, parse_chain(APP | given), entry)

    assert chain.steering.value == expected
    assert parse_chain(json.dumps(chain.document)) == chain
