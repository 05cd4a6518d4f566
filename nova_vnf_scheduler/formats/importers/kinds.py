"""What a device or a port is, as far as the words in its name tell."""

from __future__ import annotations

import enum
import functools
import re


class Kind(enum.Enum):
    HOST = "host"
    SWITCH = "switch"
    LEAF = "leaf"
    SPINE = "spine"  # or any switch above the leaves
    PANEL = "patch panel"
    MANAGEMENT = "management"
    POWER = "power"
    CONSOLE = "console"
    UNKNOWN = "unknown"


NETWORK = (Kind.SWITCH, Kind.LEAF, Kind.SPINE)
NO_TRAFFIC = (Kind.MANAGEMENT, Kind.POWER, Kind.CONSOLE)


def _words(**kinds: str) -> dict[str, Kind]:
    return {word: Kind[kind] for kind, words in kinds.items() for word in words.split()}


_DEVICE_WORDS = _words(
    HOST="host node compute server srv hypervisor hv cmp kvm worker controller",
    SWITCH="switch sw router rtr firewall fw gateway gw border",
    LEAF="leaf tor",
    SPINE="spine superspine core agg aggregation dist distribution",
    PANEL="panel patch patchpanel pp odf",
    MANAGEMENT="oob oobm mgmt mgt management ipmi bmc idrac ilo",
    POWER="pdu ups ats",
    CONSOLE="console consoleserver",
)
_ROLE_WORDS = _DEVICE_WORDS | _words(SWITCH="network wireless wifi ap balancer", POWER="power")
_PORT_WORDS = _words(
    PANEL="front rear frontport rearport",
    MANAGEMENT="oob mgmt mgt management ipmi bmc idrac drac ilo imm xcc cimc fxp",
    POWER="power powerport poweroutlet powerfeed psu ps pwr pem outlet inlet",
    CONSOLE="console consoleport consoleserverport con serial com tty ttys aux usb",
)


def _found(text: str, words: dict[str, Kind]) -> list[Kind]:
    return [words[word] for word in re.findall("[a-z]+", text.lower()) if word in words]


@functools.lru_cache(maxsize=4096)
def of_device(name: str) -> Kind:
    # A domain says nothing of the device, and the last word says most: compute-leaf-1.
    found = _found(name.partition(".")[0], _DEVICE_WORDS)
    if Kind.CONSOLE in found:
        return Kind.CONSOLE
    if found and found[-1] is not Kind.HOST:
        if Kind.MANAGEMENT in found:
            return Kind.MANAGEMENT
        if Kind.SWITCH in found[:-1]:
            return Kind.SWITCH  # a border leaf is no rack
        found = [kind for kind in found if kind in (Kind.LEAF, Kind.SPINE)] or found
    return found[-1] if found else Kind.UNKNOWN


def of_role(role: str) -> Kind:
    """A role that says nothing, such as Storage or Management, may be a host's."""
    found = [kind for kind in _found(role, _ROLE_WORDS) if kind is not Kind.MANAGEMENT]
    return Kind.CONSOLE if Kind.CONSOLE in found else (found or [Kind.HOST])[-1]


@functools.lru_cache(maxsize=4096)
def of_port(text: str) -> Kind:
    """From a port's name, a port's type in NetBox, or a cable's type."""
    return next(iter(_found(text, _PORT_WORDS)), Kind.UNKNOWN)
