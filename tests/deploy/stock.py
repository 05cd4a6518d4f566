"""Nova's own files, as the installed release ships them."""

import importlib.metadata
from pathlib import Path


def stock_paste():
    [found] = [f for f in importlib.metadata.files("nova") if f.match("etc/nova/api-paste.ini")]
    return Path(found.locate())
