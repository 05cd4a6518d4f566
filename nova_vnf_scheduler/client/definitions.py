"""The definitions that the commands send: a file's text, or a chain with quick edits."""

from __future__ import annotations

import contextlib
import copy
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from novaclient import exceptions

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.client.chains import ChainView, Definition
from nova_vnf_scheduler.formats.chain import MAX_BYTES, parse_chain
from nova_vnf_scheduler.formats.fields import suggestion
from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.formats.text import read_text
from nova_vnf_scheduler.model.chain import APP, Chain


class Draft(NamedTuple):
    """A definition to send, the chain that it describes, and what errors call it."""

    definition: Definition
    chain: Chain
    source: str

    @contextlib.contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """The API cannot know the file's name, and says "chain" in its place."""
        try:
            yield
        except exceptions.BadRequest as error:
            if getattr(error, "reason", None) != errors.InvalidInput.code:
                raise
            place = re.match(r"chain(?=[,:])", error.message)
            rest = error.message[place.end() :] if place else f": {error.message}"
            raise errors.InvalidInput(self.source + rest) from None


def from_file(path: str) -> Draft:
    """Keeps the text, so that the API's errors have line numbers."""
    return _draft(read_text(path, MAX_BYTES), "standard input" if path == "-" else path)


def stored(view: ChainView) -> Draft:
    return _draft(view.definition, f"chain {quote(view.name)}")


def stored_in_full(view: ChainView) -> Draft:
    """For sending back, which would drop what the API has hidden from this user."""
    if all(view.definition.get(key, "") is None for key in ("source", "destination")):
        raise errors.Conflict(
            f"Only an admin can edit chain {quote(view.name)}, as it has a source and destination."
        )
    return stored(view)


def edited(draft: Draft, ingress: str | None, counts: Mapping[str, int]) -> Draft:
    if ingress is None and not counts:
        return draft
    document: dict[str, Any] = copy.deepcopy(dict(draft.chain.document))
    if ingress is not None:
        document["ingress"] = ingress
    roles = dict(zip(draft.chain.order, document.get("functions") or [], strict=True))
    if draft.chain.app:
        roles[APP] = document[APP]
    for role, count in counts.items():
        if role not in roles:
            cause = f"{draft.source} has no role {quote(role)}{suggestion(role, roles)}"
            raise errors.InvalidInput(f"--count: {cause}")
        roles[role]["count"] = count
    return _draft(document, draft.source)


def _draft(definition: Definition, source: str) -> Draft:
    return Draft(definition, parse_chain(definition, source), source)
