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


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_DEVICE_WORDS = _words(
    HOST="host node compute server srv hypervisor hv cmp kvm worker controller ctl",
    SWITCH="switch sw router rtr firewall fw gateway gw border wan internet isp",
    LEAF="leaf tor",
    SPINE="spine superspine core agg aggregation dist distribution",
    PANEL="panel patch patchpanel pp odf",
    MANAGEMENT="oob oobm mgmt mgt management ipmi bmc idrac ilo",
    POWER="pdu ups ats",
    CONSOLE="console consoleserver",
)
_BORDER_WORDS = _set("router rtr firewall fw gateway gw border wan internet isp vpn balancer lb")
_SECOND_NETWORK_WORDS = _set("storage stor san nas ceph iscsi nfs backup bkp pxe provisioning ib")
_SERVER_ROLES = _set("server srv host hypervisor hv compute cmp worker openstack nova baremetal")
# A node or a controller may be anything, unless these are all the other words of its role.
_SERVER_ADJECTIVES = _set("node controller control network storage ceph management infra gpu kvm")
_ROLE_WORDS = _DEVICE_WORDS | _words(
    SWITCH="network wireless wifi ap balancer",
    POWER="power",
    CONSOLE="terminal serial",
    PANEL="chassis enclosure rack cabinet shelf tray",
)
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


def is_apart(name: str) -> bool:
    """Whether a switch's name puts it at the border, or on a network for something else."""
    words = set(re.findall("[a-z]+", name.partition(".")[0].lower()))
    is_spine = any(_DEVICE_WORDS.get(word) is Kind.SPINE for word in words)
    return bool(words & _SECOND_NETWORK_WORDS or (words & _BORDER_WORDS and not is_spine))


def is_address(name: str) -> bool:
    """As a switch goes by when it has no name."""
    return bool(re.fullmatch("[0-9a-f]{0,4}([:.][0-9a-f]{0,4}){3,}", name.lower()))


@functools.lru_cache(maxsize=4096)
def of_role(role: str) -> Kind:
    """HOST if it names a server. One that says too little, such as Storage, is UNKNOWN."""
    words = [_singular(word) for word in re.findall("[a-z]+", role.lower())]
    found = [_ROLE_WORDS.get(word, Kind.UNKNOWN) for word in words]
    if Kind.CONSOLE in found:
        return Kind.CONSOLE
    # The last word says most: a Compute Leaf is a switch, and a Network Node is none.
    telling = [kind for kind in found if kind not in (Kind.UNKNOWN, Kind.MANAGEMENT)]
    if telling and telling[-1] is not Kind.HOST:
        return telling[-1]
    is_plain = _SERVER_ADJECTIVES.issuperset(words) and {"node", "controller"} & {*words}
    return Kind.HOST if is_plain or _SERVER_ROLES.intersection(words) else Kind.UNKNOWN


def _singular(word: str) -> str:
    stems = (word, word.removesuffix("s"), word.removesuffix("es"))
    return next((stem for stem in stems if stem in _ROLE_WORDS), word)


@functools.lru_cache(maxsize=4096)
def of_port(text: str) -> Kind:
    """From a port's name, a port's type in NetBox, or a cable's type."""
    return next(iter(_found(text, _PORT_WORDS)), Kind.UNKNOWN)
