"""Which of Nova's open migration records count, on Nova's own objects."""

import datetime

import pytest
from nova import objects

from nova_vnf_scheduler.cloud.servers import _server

objects.register_all()
LONG_AGO = datetime.datetime(2020, 1, 1, tzinfo=datetime.timezone.utc)


def record(number, kind, source, dest):
    return objects.Migration(
        id=number,
        migration_type=kind,
        source_compute=source,
        dest_compute=dest,
        updated_at=LONG_AGO,
    )


@pytest.mark.parametrize(
    ("state", "task", "records", "ends"),
    [
        ("active", "migrating", [(1, "live-migration", "home", "new")], ("home", "new")),
        ("resized", None, [(1, "resize", "old", "home")], ("old", "home")),
        ("active", "rebuild_spawning", [(1, "evacuation", "home", "new")], ("home", "new")),
        ("active", None, [(1, "live-migration", "old", "home")], ()),
        ("active", "rebuilding", [(1, "live-migration", "old", "home")], ()),
        ("active", "migrating", [(1, "live-migration", "old", "older")], ()),
        (
            "active",
            "migrating",
            [(2, "live-migration", "home", "new"), (1, "live-migration", "old", "home")],
            ("home", "new"),
        ),
    ],
)
def test_an_old_record_counts_only_for_the_task_that_it_belongs_to(state, task, records, ends):
    instance = objects.Instance(
        deleted=False, vm_state=state, task_state=task, host="home", project_id="project"
    )

    server = _server(instance, [record(*each) for each in records], 600, is_cell0=False)

    assert server.ends == ends
