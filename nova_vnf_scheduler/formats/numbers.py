"""Numbers and bandwidths as people write them. Bad text raises ValueError with the cause."""

from __future__ import annotations

import re
from decimal import Decimal
from fractions import Fraction

from nova_vnf_scheduler.model.load import KBIT_PER_MBIT, describe
from nova_vnf_scheduler.model.sizing import MAX_RATE

# Short digits and exponents keep exact arithmetic cheap whatever a request holds.
_NUMBER = r"[-+]?(?:[0-9]{1,20}(?:\.[0-9]{0,20})?|\.[0-9]{1,20})(?:[eE][-+]?[0-2]?[0-9])?"
_BANDWIDTH = re.compile(
    r"(?:(?P<times>[1-9][0-9]{0,2}) ?[x*\u00d7] ?)?"
    rf"(?P<number>{_NUMBER}) ?(?:(?P<prefix>kilo|mega|giga|tera|[kmgt])? ?"
    r"(?P<unit>bits?|bytes?|be|ige|b|e)?(?P<per_second> ?/ ?s(?:ec)?|ps| per second)?)",
    re.IGNORECASE,
)
_KBIT = {"k": 1, "m": 10**3, "g": 10**6, "t": 10**9}


def parse_number(text: str) -> Fraction:
    digits = _without_separators(text)
    if not re.fullmatch(_NUMBER, digits):
        raise ValueError(f"{quote(text)} is not a number")
    return Fraction(Decimal(digits))


def parse_bandwidth(text: str) -> Fraction:
    """In kbit/s. A bare number is Mbit/s."""
    match = _BANDWIDTH.fullmatch(_without_separators(text))
    if not match:
        raise ValueError(f"{quote(text)} is not a bandwidth, such as 500M, 10G or 2.5 Gbit/s")
    prefix, unit = match["prefix"], match["unit"] or ""
    if unit == "B" or unit.lower().startswith("byte"):
        raise ValueError(
            f"{quote(text)} is in bytes; give bits, as in Mbit/s or Gbit/s (1 MB/s is 8 Mbit/s)"
        )
    if prefix:
        scale = Fraction(_KBIT[prefix[0].lower()])
    elif unit.lower() in ("b", "bit", "bits"):
        scale = Fraction(1, 1000)
    elif unit or match["per_second"]:
        raise ValueError(f"{quote(text)} has no clear unit; write it as in 500M or 10G")
    else:
        scale = Fraction(KBIT_PER_MBIT)
    rate = int(match["times"] or 1) * Fraction(Decimal(match["number"])) * scale
    if not 0 <= rate <= MAX_RATE:
        raise ValueError(f"{quote(text)} is not between 0 and {describe(MAX_RATE)}")
    return rate


def format_bandwidth(kbit: int) -> str:
    """The shortest exact spelling, for the files that we write."""
    prefix = next(prefix for prefix in "gmk" if kbit % _KBIT[prefix] == 0)
    return f"{kbit // _KBIT[prefix]}{prefix.upper()}"


def parse_share(text: str) -> Fraction:
    """From 90% or 0.9, rounded down to millionths."""
    number = text.removesuffix("%")
    share = parse_number(number) / (1 if number == text else 100)
    if not 0 <= share <= 1:
        raise ValueError(f"{quote(text)} is not a share from 0% to 100%, such as 90% or 0.9")
    return Fraction(share * 10**6 // 1, 10**6)


def format_share(share: Fraction) -> str:
    return f"{float(share * 100):g}%"


def _without_separators(text: str) -> str:
    text = " ".join(text.split())
    if re.fullmatch(r"[0-9]+,[0-9,]+\D*", text):
        raise ValueError(
            f"the comma in {quote(text)} is ambiguous; use a decimal point and no separators"
        )
    return re.sub(r"(?<=[0-9])_(?=[0-9])", "", text)


def quote(text: str) -> str:
    """Users' text, made short and printable for a message."""
    shown = text if len(text) <= 60 else text[:57] + "..."
    if not shown.isprintable():
        shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in shown)
    return f'"{shown}"'
