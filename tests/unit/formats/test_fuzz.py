"""Mangled files are either read, and then read back the same, or refused as invalid."""

import json
import random
import re

import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.chain import parse_chain
from nova_vnf_scheduler.formats.importers.cables import import_cables
from nova_vnf_scheduler.formats.importers.job import Job
from nova_vnf_scheduler.formats.importers.slurm import import_slurm
from nova_vnf_scheduler.formats.importers.table import import_table
from nova_vnf_scheduler.formats.topology import parse_topology, topology_document, topology_yaml
from tests.unit.formats import test_cables, test_chain, test_slurm, test_table, test_topology

ODD = [
    *"\n\t \"'[]{},:;=#&*!|-\\~0\x00\x85\u2028\ud800\u00df\u0130\u0663\u00b2",
    *("<<", "&a ", "*a", "null", "1e-29", "9" * 30, "[1-3]", "x" * 300, "---", "!!set", "? "),
    *('"\\ud800"', '"\\0"', "999T", "core", "app", "%YAML 9.9\n"),
]


def mangled(text, rng):
    pieces = re.findall(r"\w+|\W", text)
    words = [piece for piece in pieces if piece.isalnum()]
    # Most changes go to values, or few files would get past their syntax.
    values = [at for at in range(2, len(pieces)) if pieces[at - 2] == ":"]
    for _ in range(rng.choice([1, 1, 2, 4])):
        at = rng.choice(values if values and rng.random() < 0.7 else range(len(pieces)))
        pieces[at] = rng.choice(
            ["", rng.choice(words), rng.choice(ODD), pieces[at] + rng.choice(ODD)]
        )
    return "".join(pieces)


def random_slurm(rng):
    def some(prefix):
        return ",".join(f"{prefix}{rng.randrange(8)}" for _ in range(rng.choice([0, 0, 1, 1, 2])))

    return "".join(f"SwitchName=s{n} Nodes={some('h')} Switches={some('s')}\n" for n in range(8))


def random_cables(rng):
    names = [f"{kind}{n}" for kind in ("node", "leaf", "spine", "pp", "x", "y") for n in range(3)]
    rows = (rng.choices(names, k=2) for _ in range(rng.randint(1, 25)))
    return "".join(f"{a},{b},1G\n" for a, b in rows)


def check_chain(text):
    chain = parse_chain(text)
    assert parse_chain(json.loads(json.dumps(chain.document))) == chain


def check_topology(topology):
    for stored in (json.loads(json.dumps(topology_document(topology))), topology_yaml(topology)):
        try:
            assert parse_topology(stored).nodes == topology.nodes
        except errors.InvalidInput as error:
            pytest.fail(f"what was accepted does not read back: {error}")


def imported(importer):
    return lambda text: check_topology(importer(text, Job("f")))


def any_of(*samples):
    return lambda rng: mangled(rng.choice(samples), rng)


TARGETS = {
    "chain": (check_chain, any_of(test_chain.EXAMPLE, test_chain.EVERY_KEY)),
    "topology": (lambda text: check_topology(parse_topology(text)), any_of(test_topology.EXAMPLE)),
    "slurm": (imported(import_slurm), any_of(*(text for text, _ in test_slurm.CASES.values()))),
    "slurm graphs": (imported(import_slurm), random_slurm),
    "table": (
        imported(import_table),
        any_of(test_table.NETBOX, "host;rack;pod;uplink;slots\nh1;r;p;1G;4", "h1,r,p\nh2,r,q"),
    ),
    "cables": (
        imported(import_cables),
        any_of(test_cables.CLOS, test_cables.NETBOX_IMPORT, test_cables.NETBOX_EXPORT),
    ),
    "cable graphs": (imported(import_cables), random_cables),
}


@pytest.mark.parametrize("target", TARGETS)
def test_only_invalid_input_comes_out(target):
    check, make = TARGETS[target]
    refusals = []
    for seed in range(150):
        try:
            check(make(random.Random(seed)))
        except errors.InvalidInput as error:
            refusals.append(str(error))
    assert len(refusals) < 140
    assert all(message.isprintable() for message in refusals)
