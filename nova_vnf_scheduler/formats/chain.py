"""The chain file."""

from __future__ import annotations

import graphlib
import ipaddress
import math
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from typing import Any

from nova_vnf_scheduler.formats import document
from nova_vnf_scheduler.formats.fields import Field, Record, suggestion
from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.formats.text import FilePath, check_size, read_text, source_name
from nova_vnf_scheduler.model import sizing
from nova_vnf_scheduler.model.chain import (
    APP,
    DEFAULT_STANDBY_RISK,
    STANDBY,
    App,
    Chain,
    Extra,
    Function,
    Level,
    Period,
    Replies,
    Steering,
)
from nova_vnf_scheduler.model.load import HOURS, describe
from nova_vnf_scheduler.model.sizing import MAX_MEMBERS, MAX_RATE
from nova_vnf_scheduler.model.topology import MAX_DEPTH

MAX_BYTES = 256 * 1024
MAX_VALUES = 5000
MAX_FUNCTIONS = 128
MAX_RATIO = 1000
MAX_SHARE = 10**9
MAX_NEXT = 1024
MAX_DIGITS = 1200
MAX_ACCEPTS = 1000
MAX_TALKS_TO = 16
MAX_NETWORKS = 32
MAX_VOLUME_GB = 2**31 - 1  # Nova's own limit.

# "This network", loopback, link-local (the metadata service's), and multicast and above.
_UNROUTABLE = [
    ipaddress.IPv4Network(prefix)
    for prefix in ("0.0.0.0/8", "127.0.0.0/8", "169.254.0.0/16", "224.0.0.0/3")
]

_ROLE_KEYS = ("count", "flavor", "image", "boot_from_volume", "networks", "max_per", "surge")
_FUNCTION_KEYS = ("name", "capacity", "ratio", "next", "ingress", "after", "extra", *_ROLE_KEYS)
_APP_KEYS = ("internal", "external", *_ROLE_KEYS)
_CHAIN_KEYS = (
    *("name", "ingress", "steering", "functions", "app", "within", "availability_zone"),
    *("strategy", "reorder", "standby_risk", "periods", "accepts", "talks_to"),
    *("source", "destination", "network", "address", "replies"),
)


def read_chain(path: FilePath) -> Chain:
    return parse_chain(read_text(path, MAX_BYTES), source_name(path))


def parse_chain(given: Any, source: str = "chain") -> Chain:
    """From YAML or JSON text, or from parsed JSON."""
    if isinstance(given, str):
        check_size(source, len(given), MAX_BYTES)
        value = document.from_text(given, source, MAX_VALUES)
    else:
        value = document.from_data(given, source, MAX_VALUES)
    if isinstance(value.content, dict) and "tosca_definitions_version" in value.content:
        cause = 'to write it as one, see "From a TOSCA descriptor" in docs/reference/formats.md'
        raise Field(value, source).error(f"this is a TOSCA descriptor, not a chain; {cause}")
    top = Field(value, source).record(_CHAIN_KEYS)
    records = _role_records(top)
    app = _app(records[APP]) if APP in records else None
    reorder = top.get("reorder", Field.flag, False)
    functions = tuple(
        _function(name, record, records, reorder=reorder)
        for name, record in records.items()
        if name != APP
    )
    check_after(functions, records, reorder=reorder)
    _check_arithmetic(functions, records)
    chain = Chain(
        functions=functions,
        app=app,
        ingress=_ingress(top, functions, app),
        name=top.get("name", Field.text, None),
        steering=top.get("steering", _steering, Steering.LOCAL),
        within=top.get("within", lambda field: _level(field.text()), None),
        availability_zone=top.get("availability_zone", Field.text, None),
        strategy=top.get("strategy", Field.text, None),
        reorder=reorder,
        standby_risk=top.get("standby_risk", _probability, DEFAULT_STANDBY_RISK),
        periods=top.get("periods", _periods, ()),
        accepts=top.get("accepts", lambda field: field.texts(MAX_ACCEPTS), ()),
        talks_to=top.get("talks_to", lambda field: field.texts(MAX_TALKS_TO), ()),
        source=top.get("source", Field.text, None),
        destination=top.get("destination", Field.text, None),
        network=top.get("network", Field.text, None),
        address=top.get("address", lambda field: field.parsed(_address), None),
        replies=top.get("replies", _replies, Replies.DIRECT),
        document=value.plain(),
        places=_places(top, records),
    )
    _check_combinations(chain, top)
    # The limits on members and rates depend on the order, and choosing one is too slow for
    # each read of the ledger. Such a chain meets them when it is ordered and sized.
    if not reorder:
        sizing.size(chain)
    return chain


def _role_records(top: Record) -> dict[str, Record]:
    records: dict[str, Record] = {}
    items: list[Field] = top.get("functions", lambda field: field.items(MAX_FUNCTIONS), [])
    for item in items:
        record = item.record(_FUNCTION_KEYS)
        name = function_name(record, records)
        if name in (APP, STANDBY):
            raise record["name"].error(f"{quote(name)} is a reserved role name")
        records[name] = record
    if APP in top.given:
        records[APP] = top[APP].record(_APP_KEYS)
    if not records:
        raise top.field.error('a chain needs "functions", an "app" or both')
    return records


def function_name(record: Record, taken: Collection[str]) -> str:
    name = record["name"].text()
    # To a pattern, an accent or a vowel sign that is a character of its own is no letter.
    letters = "".join("_" if unicodedata.category(each)[0] == "M" else each for each in name)
    if not re.fullmatch(r"\w[\w .+-]{0,63}", letters):
        raise record["name"].error(
            f"{quote(name)} is not a name of up to 64 letters, digits, spaces and . _ + -"
        )
    if name in taken:
        raise record["name"].error(f"there is already a function named {quote(name)}")
    return name


def _places(top: Record, records: Mapping[str, Record]) -> dict[str, str]:
    """Chain keys by name, and a role's as `ROLE.KEY`; `ROLE.` is the role itself."""
    places = {key: field.place for key, field in top.given.items()}
    for name, record in records.items():
        places[f"{name}."] = record.field.place
        places |= {f"{name}.{key}": field.place for key, field in record.given.items()}
    return places


def _count(field: Field) -> int:
    return field.integer(1, MAX_MEMBERS)


def _volume_size(field: Field) -> int:
    return field.integer(1, MAX_VOLUME_GB)


def _networks(field: Field) -> tuple[str, ...]:
    # Not `texts`, which drops repeats: a server may have two ports on one network.
    items = [field] if isinstance(field.value.content, str) else field.items(MAX_NETWORKS)
    return tuple(item.text() for item in items)


def _probability(field: Field) -> Fraction:
    return field.number(0, 1)


def _steering(field: Field) -> Steering:
    return Steering(field.choice([steering.value for steering in Steering]))


def _replies(field: Field) -> Replies:
    return Replies(field.choice([replies.value for replies in Replies]))


def _address(text: str) -> ipaddress.IPv4Network:
    try:
        given = ipaddress.ip_interface(text)
    except ValueError:
        cause = "is not an address or a prefix, such as 203.0.113.10 or 203.0.113.0/28"
        raise ValueError(f"{quote(text)} {cause}") from None
    if not isinstance(given, ipaddress.IPv4Interface):
        raise ValueError("only IPv4 can be steered")
    if given.ip != given.network.network_address:
        raise ValueError(f"{quote(text)} has host bits set; write {given.ip} or {given.network}")
    if reserved := next(filter(given.network.overlaps, _UNROUTABLE), None):
        raise ValueError(f"{quote(text)} overlaps {reserved}, which cannot be routed")
    return given.network


def _level(text: str) -> Level:
    return int(text) if re.fullmatch(r"[0-9]{1,9}", text) else text


def _max_per(field: Field) -> dict[Level, int]:
    limits: dict[Level, int] = {}
    for name, most in field.entries().items():
        level = _level(Field(document.Value(name, most.value.line), most.source, most.key).text())
        if str(level).casefold() in (str(other).casefold() for other in limits):
            raise most.error("this level is already limited")
        if len(limits) > MAX_DEPTH:
            raise most.error(f"a topology has at most {MAX_DEPTH} levels")
        limits[level] = _count(most)
    return limits


def _role(record: Record) -> dict[str, Any]:
    return {
        "count": record.get("count", _count, 1),
        "flavor": record.get("flavor", Field.text, None),
        "image": record.get("image", Field.text, None),
        "boot_from_volume": record.get("boot_from_volume", _volume_size, None),
        "networks": _networks(record["networks"]) if "networks" in record.given else (),
        "max_per": _max_per(record["max_per"]) if "max_per" in record.given else {},
        "surge": record.get("surge", lambda field: field.integer(0, MAX_MEMBERS), 0),
    }


def _app(record: Record) -> App:
    if "count" not in record.given:
        raise record.field.error('"count" is missing')
    app = App(
        **_role(record),
        internal=record.get("internal", Field.bandwidth, Fraction(0)),
        external=record.get("external", Field.bandwidth, Fraction(0)),
    )
    if app.count * max(app.internal, app.external) > MAX_RATE:
        raise record.field.error(f"its traffic is past the limit of {describe(MAX_RATE)}")
    return app


def _function(name: str, record: Record, roles: Mapping[str, Record], *, reorder: bool) -> Function:
    capacity = record["capacity"].bandwidth()
    if not capacity:
        raise record["capacity"].error("must be above 0")
    for key in ("next", "ingress"):
        if reorder and key in record.given:
            raise record[key].error('cannot be used with "reorder", which chooses the way')
    return Function(
        name=name,
        **_role(record),
        capacity=capacity,
        ratio=record.get("ratio", lambda field: field.number(0, MAX_RATIO), Fraction(1)),
        next=record.get("next", lambda field: _next(field, roles), None),
        ingress=record.get("ingress", Field.bandwidth, Fraction(0)),
        after=record.get("after", lambda field: field.texts(MAX_FUNCTIONS), ()),
        extra=record.get("extra", _extra, None),
    )


def _next(field: Field, roles: Mapping[str, Record]) -> dict[str, Fraction]:
    shares = {}
    for name, share in field.entries().items():
        if name not in roles:
            raise share.error(f"there is no such function{suggestion(name, roles)}")
        shares[name] = share.number(0, MAX_SHARE)
    if shares and not any(shares.values()):
        raise field.error("at least one share must be above 0")
    return shares


def _extra(field: Field) -> Extra:
    record = field.record(("count", "probability"))
    return Extra(record["count"].integer(0, MAX_MEMBERS), _probability(record["probability"]))


def check_after(
    functions: Sequence[Function], records: Mapping[str, Record], *, reorder: bool
) -> None:
    after = {function.name: function.after for function in functions}
    for name, others in after.items():
        for other in others:
            if other not in after:
                cause = f"there is no function {quote(other)}{suggestion(other, after)}"
                raise records[name]["after"].error(cause)
    try:
        graphlib.TopologicalSorter(after).prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        raise records[cycle[0]]["after"].error(f"a cycle: {' after '.join(cycle)}") from None
    order = list(after)
    for position, name in enumerate(order):
        if not reorder and (later := set(after[name]) & set(order[position:])):
            cause = f'{quote(min(later))} is listed later; move it, or set "reorder: true"'
            raise records[name]["after"].error(cause)


def _check_arithmetic(functions: Sequence[Function], records: Mapping[str, Record]) -> None:
    """Rates are exact, so they grow longer at each function, and are summed over every edge."""
    entries, digits = 0, 0.0
    for function in functions:
        shares = list((function.next or {}).values())
        whole = sum(shares)
        factors = [function.ratio * share / whole for share in shares] or [function.ratio]
        entries += len(shares)
        digits += math.log10(math.lcm(*(factor.denominator for factor in factors)))
        field = records[function.name].field
        if entries > MAX_NEXT:
            raise field.error(f'the chain is past the limit of {MAX_NEXT} entries under "next"')
        if digits > MAX_DIGITS:
            raise field.error(
                f"the chain's ratios and shares are past the limit of {MAX_DIGITS} digits in all; "
                "round them"
            )


def _ingress(top: Record, functions: Sequence[Function], app: App | None) -> Fraction:
    if "ingress" in top.given:
        return top["ingress"].bandwidth()
    if not (app or "periods" in top.given or any(function.ingress for function in functions)):
        raise top.field.error('"ingress" is missing, and there is no "app" to derive it from')
    return app.outflow if app else Fraction(0)


def _periods(field: Field) -> tuple[Period, ...]:
    periods = []
    taken: dict[int, str] = {}
    for item in field.items(len(HOURS)):
        record = item.record(("hours", "ingress"))
        hours = record["hours"].parsed(_hours)
        for hour in hours:
            if hour in taken:
                raise record["hours"].error(f"overlaps {taken[hour]} at {hour:02}:00")
            taken[hour] = item.key
        periods.append(Period(hours, record["ingress"].bandwidth()))
    return tuple(periods)


def _hours(text: str) -> tuple[int, ...]:
    day = len(HOURS)
    match = re.fullmatch(r"([0-9]{1,2})(?::00)? *[-\u2013] *([0-9]{1,2})(?::00)?", text)
    if not match or int(match[1]) >= day or int(match[2]) > day:
        raise ValueError(f'{quote(text)} is not a range of whole UTC hours, such as "08-20"')
    start, end = int(match[1]), int(match[2])
    if start == end:
        raise ValueError(f'{quote(text)} holds no hour; the whole day is "00-24"')
    return tuple(hour % day for hour in range(start, end if end > start else end + day))


def _check_combinations(chain: Chain, top: Record) -> None:
    for key, other in (("source", "destination"), ("destination", "source")):
        if key in top.given and other not in top.given:
            raise top[key].error(f'needs "{other}" as well')
    if chain.talks_to and not (chain.app and chain.app.external):
        raise top["talks_to"].error('needs an "app" with "external" traffic to send')
    if chain.address and not chain.network:
        raise top["address"].error('needs "network", on which its traffic is steered')
    if chain.address and not chain.day()[0].ingress:
        raise top["address"].error('needs an "ingress" above 0')
    for role in chain.roles if chain.address else ():
        if chain.network not in chain.networks_of(role):
            cause = f'must include {quote(chain.network or "")}, since the chain has an "address"'
            raise chain.invalid(f"{role.name}.networks", cause)
    if chain.replies is Replies.THROUGH and not chain.app:
        raise top["replies"].error('needs an "app", whose traffic goes back through the chain')
    if chain.replies is Replies.THROUGH and chain.source != chain.destination:
        raise top["replies"].error('go back to the "source", so "destination" must be the same')
    if "standby_risk" in top.given and not any(function.extra for function in chain.functions):
        raise top["standby_risk"].error('has no effect unless a function has "extra"')
