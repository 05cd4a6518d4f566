import argparse
import gzip

import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.client import arguments


def parse(*words):
    parser = argparse.ArgumentParser()
    arguments.add_boot_options(parser, optional=True)
    return parser.parse_args(words)


@pytest.mark.parametrize("words", [["--wait"], ["--no-network"], ["--image", "cirros"]])
def test_options_for_booting_are_not_silently_ignored(words):
    with pytest.raises(errors.InvalidInput, match="need --boot"):
        arguments.wants_boot(parse(*words))
    assert arguments.wants_boot(parse("--boot", *words))


def test_user_data_is_sent_byte_for_byte(tmp_path):
    data = gzip.compress(b"#cloud-config\r\n")
    (tmp_path / "data").write_bytes(data)
    assert arguments.boot_options(parse("--user-data", str(tmp_path / "data"))).user_data == data
    with pytest.raises(errors.InvalidInput, match="absent: No such file"):
        arguments.boot_options(parse("--user-data", str(tmp_path / "absent")))


def test_a_count_may_name_a_role_with_spaces():
    assert arguments.named_count("load balancer = 3") == ("load balancer", 3)


def test_a_servers_name_may_have_an_equals_sign():
    assert arguments.server_role("tier=1=fw") == ("tier=1", "fw")


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        *((arguments.named_count, text) for text in ("fw", "=2", "fw=0", "fw=1.5", "fw=5001")),
        *((arguments.cost, text) for text in ("-1", "nan", "inf", "much")),
        *((arguments.server_role, text) for text in ("fw", "=fw", "one=")),
        (arguments.bandwidth, "5 MB/s"),
    ],
)
def test_bad_values_are_quoted_in_their_refusal(kind, text):
    with pytest.raises(argparse.ArgumentTypeError, match=f'"{text}"'):
        kind(text)
