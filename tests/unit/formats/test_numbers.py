from fractions import Fraction

import pytest

from nova_vnf_scheduler.formats.numbers import (
    format_bandwidth,
    parse_bandwidth,
    parse_number,
    quote,
)

SPELLINGS = {
    10_000_000: "10G|10 Gbps|10g|10GbE|10GE|10 Gb/s|10 gigabit|10GigE|10000|10_000|1e4| 10\u202fG ",
    500_000: "500 Mbit/s|500M|500mbps|500 Mbits/sec|0.5G|.5G|500 megabits per second",
    2_500_000: "2.5gbit",
    50_000_000: "2x25G|2 x 25 GbE|2\u00d725G",
    1_600_000_000: "1.6T",
    64: "64k|64000 bps",
    0: "0|0G",
}


@pytest.mark.parametrize("kbit", SPELLINGS)
def test_the_usual_spellings_of_a_bandwidth(kbit):
    assert {parse_bandwidth(text) for text in SPELLINGS[kbit].split("|")} == {kbit}
    assert parse_bandwidth(format_bandwidth(kbit)) == kbit


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("100 MB/s", "is in bytes"),
        ("1GB", "is in bytes"),
        ("5 megabytes", "is in bytes"),
        ("1,000", "ambiguous"),
        ("2,5G", "ambiguous"),
        ("10 /s", "no clear unit"),
        ("-1G", "not between 0"),
        ("1001T", "not between 0"),
        ("10Gib", "not a bandwidth"),
        ("0x10", "not a bandwidth"),
        ("inf", "not a bandwidth"),
        ("1e999999999", "not a bandwidth"),
        ("", "not a bandwidth"),
    ],
)
def test_a_doubtful_bandwidth_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_bandwidth(text)


def test_numbers_are_exact_and_decimal():
    assert parse_number("0.1") == Fraction(1, 10)
    assert parse_number("010") == 10
    for text in ("nan", "1/3", "1:30", "9" * 21):
        with pytest.raises(ValueError, match="not a number"):
            parse_number(text)


def test_quoted_text_is_short_and_printable():
    assert quote("a\x1b[0m\n") == r'"a\x1b[0m\n"'
    assert len(quote("x" * 1000)) == 62
