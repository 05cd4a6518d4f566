"""The faults that pause Nova between its writes to a cell's database."""

import time
from collections.abc import Callable
from typing import Any

from nova import objects
from nova.compute import vm_states

from nova_vnf_scheduler.sandbox.faults import Fault, Faults

# Long enough for a client that polls to see the gap and act in it.
PAUSE_SECONDS = 1.5


def install(faults: Faults) -> None:
    _hold_conductor(faults)
    _linger(faults)


def _hold_conductor(faults: Faults) -> None:
    create = objects.Instance.create

    def held(instance: Any) -> None:
        faults.hold(Fault.HOLD_CONDUCTOR, None, instance.uuid)
        create(instance)

    objects.Instance.create = held


def _linger(faults: Faults) -> None:
    """Nova ends an operation in several writes, and this draws them apart."""

    def pause_after(kind: type, name: str, looks_finished: Callable[[Any], bool]) -> None:
        write = getattr(kind, name)

        def lingering(record: Any, *args: Any, **kwargs: Any) -> None:
            lingers = faults.is_set(Fault.LINGER, None) and looks_finished(record)
            write(record, *args, **kwargs)
            if lingers:
                time.sleep(PAUSE_SECONDS)

        setattr(kind, name, lingering)

    pause_after(objects.Instance, "save", _ends_task)
    pause_after(objects.Instance, "destroy", lambda _: True)
    pause_after(objects.Migration, "save", lambda record: "status" in record.obj_what_changed())


def _ends_task(instance: Any) -> bool:
    changes = instance.obj_get_changes()
    return changes.get("task_state", "") is None and changes.get("vm_state") != vm_states.BUILDING
