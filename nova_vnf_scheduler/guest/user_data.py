"""User data with which cloud-init installs the agent, after it has run the tenant's own."""

from __future__ import annotations

import contextlib
import email
import gzip
import zlib
from email.message import Message
from email.mime.application import MIMEApplication
from email.mime.multipart import MIMEMultipart
from email.mime.nonmultipart import MIMENonMultipart
from importlib import resources

# cloud-init runs scripts in the order of their names.
SCRIPT_NAME = "zz-nova-vnf-agent"
METADATA_SERVICE = "169.254.169.254"

# cloud-init goes on after a script that failed. The unit enables itself only if none did, so such
# a member gets no traffic after a reboot either.
_SCRIPT = """\
#!/bin/sh
set -e
cat >/usr/local/sbin/nova-vnf-agent <<'END_OF_AGENT'
{agent}END_OF_AGENT
chmod 755 /usr/local/sbin/nova-vnf-agent
cat >/etc/systemd/system/nova-vnf-agent.service <<'END_OF_UNIT'
[Unit]
Description=Routes of this member of a service chain
After=cloud-final.service

[Service]
ExecStartPre=grep -qF '"errors": []' /run/cloud-init/result.json
ExecStartPre=systemctl enable --no-reload nova-vnf-agent.service
ExecStart=/usr/local/sbin/nova-vnf-agent {service}
Restart=always
RestartSec=5

[Install]
WantedBy=cloud-init.target
END_OF_UNIT
systemctl daemon-reload
systemctl start --no-block nova-vnf-agent.service
"""


def with_agent(own: bytes | None = None) -> bytes:
    """A MIME archive. The same input gives the same bytes, or Heat would replace its servers."""
    if own and has_agent(own):
        return own
    agent = resources.files(__package__).joinpath("agent.py").read_text(encoding="ascii")
    script = MIMENonMultipart("text", "x-shellscript")
    script.add_header("Content-Disposition", "attachment", filename=SCRIPT_NAME)
    script.set_payload(_SCRIPT.format(agent=agent, service=METADATA_SERVICE))
    plain = _unzipped(own or b"")
    parts = [_part(plain), script] if plain else [script]
    archive = MIMEMultipart(boundary=f"=={SCRIPT_NAME}==", _subparts=parts).as_bytes()
    return gzip.compress(archive, mtime=0) if own and own != plain else archive


def has_agent(user_data: bytes) -> bool:
    parts = email.message_from_bytes(_unzipped(user_data)).walk()
    return any(part.get_filename() == SCRIPT_NAME for part in parts)


def _unzipped(data: bytes) -> bytes:
    """cloud-init unpacks a compressed archive only at the top, and not as a part of another."""
    with contextlib.suppress(OSError, EOFError, zlib.error):
        return gzip.decompress(data)
    return data


def _part(own: bytes) -> Message:
    """In a type for which cloud-init does what it would do with the same data alone."""
    if b"mime-version:" in own[:4096].lower():
        return email.message_from_bytes(own)
    part = MIMEApplication(own)
    part.set_type("text/x-not-multipart")
    return part
