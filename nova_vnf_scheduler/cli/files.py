"""Writing a command's output file."""

from __future__ import annotations

import contextlib
import os
import shutil
import uuid

from nova_vnf_scheduler import errors


def write_atomically(path: str, content: bytes) -> None:
    """A reader sees the old file or the new one, never a part."""
    target = os.path.realpath(path)
    exists = os.path.exists(target)
    if exists and not os.path.isfile(target):
        raise errors.InvalidInput(f"{path}: not a regular file")
    temporary = os.path.join(os.path.dirname(target), f".{uuid.uuid4().hex}.tmp")
    try:
        with open(temporary, "xb") as file:
            file.write(content)
        if exists:
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        raise errors.InvalidInput(f"{path}: cannot write: {error.strerror}") from None
    finally:
        with contextlib.suppress(OSError):
            os.unlink(temporary)
