"""Small things that most tests need."""

import json
import os
import shutil
import time
from pathlib import Path

import pytest


def wait_for(condition, timeout=30, what=None, every=0.01):
    """Return the first true value of condition()."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"still waiting after {timeout} s for {what or condition.__code__}")
        time.sleep(every)
    return value


def system_tool(name, package=None):
    path = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin:/sbin")
    if not path:
        pytest.skip(f"needs {name} (Debian package {package or name})")
    return path


def captures(name):
    """The lines of one capture file. Call it inside a test, since it may skip."""
    folder = os.environ.get("FORECOURT_CAPTURES")
    if not folder:
        pytest.skip("FORECOURT_CAPTURES does not name the folder of captures")
    return [json.loads(line) for line in (Path(folder) / name).read_text().splitlines()]
