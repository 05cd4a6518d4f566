"""The filter and the weigher: thin adapters inside nova-scheduler.

Nova loads these by import path, not through stevedore, but it accepts a function that returns
classes.
"""

from stevedore import extension


def _classes(namespace: str) -> list[type]:
    def fail(manager: object, entry_point: object, error: BaseException) -> None:
        raise error

    found: extension.ExtensionManager[type]
    found = extension.ExtensionManager(namespace, on_load_failure_callback=fail)
    return [each.plugin for each in found]


def all_filters() -> list[type]:
    return _classes("nova_vnf_scheduler.filters")


def all_weighers() -> list[type]:
    return _classes("nova_vnf_scheduler.weighers")
