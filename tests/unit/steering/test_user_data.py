import email
import gzip
import subprocess
from email.mime.multipart import MIMEMultipart
from email.mime.text import MIMEText
from pathlib import Path

import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.client.preflight import MAX_USER_DATA, checked_user_data
from nova_vnf_scheduler.guest import agent
from nova_vnf_scheduler.guest.user_data import has_agent, with_agent

CONFIG = "#cloud-config\r\nruncmd: [echo gr\u00fc\u00dfe]\r\n".encode()
ARCHIVE = MIMEMultipart(_subparts=[MIMEText(CONFIG.decode(), "cloud-config", "utf-8")]).as_bytes()


def parts(user_data):
    leaves = (
        each for each in email.message_from_bytes(user_data).walk() if not each.is_multipart()
    )
    return [(each.get_content_type(), each.get_payload(decode=True)) for each in leaves]


@pytest.mark.parametrize(
    ("own", "part"),
    [
        (CONFIG, ("text/x-not-multipart", CONFIG)),
        (ARCHIVE, ("text/cloud-config", CONFIG)),
    ],
)
def test_the_tenants_own_comes_first_and_unchanged(own, part):
    both = with_agent(own)

    assert parts(both) == [part, *parts(with_agent())]
    assert (has_agent(own), has_agent(both)) == (False, True)
    assert with_agent(own) == with_agent(both) == both


def test_what_was_compressed_stays_so():
    both = with_agent(gzip.compress(ARCHIVE))

    assert gzip.decompress(both) == with_agent(ARCHIVE)
    assert has_agent(both)


def test_the_script_installs_the_agent_as_it_is(tmp_path):
    [(_, script)] = parts(with_agent())
    for folder in (b"/usr/local/sbin", b"/etc/systemd/system"):
        script = script.replace(folder, bytes(tmp_path))

    done = subprocess.run(
        ["sh"], input=b'systemctl() { echo "$1"; }\n' + script, capture_output=True, check=True
    )

    assert (tmp_path / "nova-vnf-agent").read_bytes() == Path(agent.__file__).read_bytes()
    assert done.stdout.split() == [b"daemon-reload", b"start"]


def test_the_agent_counts_toward_novas_limit():
    own = bytes(MAX_USER_DATA)

    assert checked_user_data(own, steer=False) == own
    with pytest.raises(errors.InvalidInput, match="with the agent"):
        checked_user_data(own, steer=True)
