import pytest
from alembic import autogenerate, command, migration
from oslo_db import exception as db_exception

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.topology import parse_topology
from nova_vnf_scheduler.ledger import schema, tables
from nova_vnf_scheduler.ledger.database import Ledger
from nova_vnf_scheduler.ledger.entry import Intent
from nova_vnf_scheduler.ledger.transaction import Reader
from nova_vnf_scheduler.model.load import DailyLoad, Load, total
from nova_vnf_scheduler.service import reservations
from tests.unit.ledger import first_release
from tests.unit.service.world import World, function

INTENT = Intent("id", "project", "user", "nämé \N{ROCKET}'); --", 1766190000.123456)


def test_the_migrations_build_the_tables_and_can_run_again(url):
    ledger = Ledger(url, timeout=60)
    schema.upgrade(ledger)
    schema.upgrade(ledger)

    with ledger.engine.connect() as connection:
        context = migration.MigrationContext.configure(connection, opts={"compare_type": True})
        assert autogenerate.compare_metadata(context, tables.metadata) == []
    assert schema.version(ledger) == schema.latest_version()


def test_a_ledger_of_the_first_release_opens_whole(url):
    ledger = Ledger(url, timeout=60)
    first_release.write(ledger, first_release.stored("schema_1.json"))

    schema.upgrade(ledger)

    topology, entries = ledger.read(Reader.topology), ledger.read(Reader.entries)
    assert [entry.status for entry in entries] == ["CHANGING", "PARTIAL"]
    assert [slot.status for slot in entries[0].slots] == ["moving", "retiring", "free"]
    assert [slot.size for slot in entries[0].slots] == [{"VCPU": 1}, None, None]
    assert reservations.recounted(entries, topology) == entries
    assert ledger.read(Reader.reserved) == total(entry.charges for entry in entries)
    assert ledger.read(lambda reader: reader.clients_of([entries[0].id])) == {entries[1].id}


def test_a_database_that_belongs_to_something_else_is_refused(url):
    ledger = Ledger(url, timeout=60)
    with ledger.engine.begin() as connection:
        connection.exec_driver_sql("CREATE TABLE alembic_version (version_num VARCHAR(32))")
        connection.exec_driver_sql("INSERT INTO alembic_version VALUES ('8f2f1571d55b')")

    with pytest.raises(errors.Conflict, match="one of its own"):
        schema.upgrade(ledger)


def test_text_and_times_are_stored_exactly(url):
    ledger = World(url).ledger
    hosts = {name: {"parent": "core"} for name in ("e", "é", "\N{ROCKET}")}
    loads = {name: DailyLoad((Load(number + 1, 2**40),)) for number, name in enumerate(hosts)}

    ledger.write(
        lambda w: w.set_topology(parse_topology({"switches": {"core": {}}, "hosts": hosts}))
    )
    ledger.write(lambda writer: (writer.set_reserved(loads), writer.add_intent(INTENT)))

    assert ledger.read(Reader.topology).hosts == list(hosts)
    assert ledger.read(Reader.reserved) == loads
    assert ledger.read(Reader.intents) == [INTENT]


def test_a_write_that_loses_a_conflict_is_undone_and_run_again(url):
    ledger, attempts = World(url).ledger, []

    def conflicting(writer):
        writer.add_intent(INTENT)
        attempts.append(writer)
        if len(attempts) < 3:
            raise db_exception.DBDeadlock

    ledger.write(conflicting)

    assert (len(attempts), ledger.read(Reader.intents)) == (3, [INTENT])


def test_the_reconciler_mends_a_total_that_was_edited(url):
    world = World(url)
    world.admit({"ingress": 100, "functions": [function()]})
    before = world.links()
    world.ledger.write(lambda writer: writer.set_reserved({"h5": DailyLoad((Load(7, 7),))}))

    assert world.reconcile().changes == ["recounted the reservations on h5"]
    assert world.links() == before


@pytest.mark.parametrize("bad", ["nonsense", "nosuchdb://x", "sqlite:////no/such/folder/ledger"])
def test_an_unusable_connection_is_a_plain_error(bad):
    with pytest.raises(errors.LedgerUnavailable):
        Ledger(bad, timeout=1).read(Reader.topology)


def test_a_missing_file_is_not_replaced_by_an_empty_one(tmp_path):
    ledger = World(f"sqlite:///{tmp_path}/ledger").ledger
    (tmp_path / "ledger").rename(tmp_path / "away")

    for transaction in (ledger.read, ledger.write):
        with pytest.raises(errors.LedgerUnavailable, match="restore it"):
            transaction(Reader.topology)

    (tmp_path / "away").rename(tmp_path / "ledger")
    assert ledger.read(Reader.has_topology)


def test_a_schema_of_the_last_release_is_refused_with_the_remedy(url):
    ledger = Ledger(url, timeout=60)
    with ledger.engine.begin() as connection:
        command.upgrade(schema.alembic_config(connection), "1")

    with pytest.raises(errors.LedgerUnavailable, match="Run nova-vnf-manage db sync"):
        ledger.read(Reader.entries)
