import pytest
from novaclient import exceptions

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.client import definitions
from nova_vnf_scheduler.client.chains import ChainView

TEXT = """\
ingress: 1G  # at noon
functions:
  - {name: 1, capacity: 600M}
app: {count: 2}
"""


@pytest.fixture
def draft(tmp_path):
    path = tmp_path / "web.yaml"
    path.write_bytes(TEXT.replace("\n", "\r\n").encode("utf-16"))
    return definitions.from_file(str(path))


def test_a_file_is_sent_as_text_unless_it_is_edited(draft):
    assert definitions.edited(draft, None, {}).definition == TEXT


def test_edits_change_only_their_keys(draft):
    assert definitions.edited(draft, "2G", {"1": 5, "app": 3}).definition == {
        "ingress": "2G",
        "functions": [{"name": 1, "capacity": "600M", "count": 5}],
        "app": {"count": 3},
    }
    assert draft.chain.document["app"] == {"count": 2}


def test_a_definition_with_hidden_parts_is_not_sent_back(draft):
    definition = {**draft.chain.document, "source": None, "destination": None}
    view = ChainView(None, {"name": "web", "definition": definition}, loaded=True)
    with pytest.raises(errors.Conflict, match="Only an admin"):
        definitions.stored_in_full(view)


def test_an_unknown_role_gets_a_suggestion(draft):
    with pytest.raises(errors.InvalidInput, match='no role "ap"; did you mean "app"'):
        definitions.edited(draft, None, {"ap": 3})


@pytest.mark.parametrize(
    ("message", "rest"),
    [("chain, line 3: x: bad", ", line 3: x: bad"), ("chains are bad", ": chains are bad")],
)
def test_the_apis_errors_name_the_file(draft, message, rest):
    error = exceptions.BadRequest(400, message)
    error.reason = "invalid"
    with pytest.raises(errors.InvalidInput) as caught, draft.named_in_errors():
        raise error
    assert str(caught.value) == draft.source + rest


def test_novas_own_errors_do_not_blame_the_file(draft):
    with pytest.raises(exceptions.BadRequest), draft.named_in_errors():
        raise exceptions.BadRequest(400, "Only anti-affinity policy supports rules.")
