"""Helpers for tests that make network namespaces."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from fanet_node.linux.channel import receive_message

FANET = [sys.executable, "-m", "fanet_hil"]
PATIENCE_S = 60


def wait_for(condition, what=None):
    """The first true value of `condition()`."""
    deadline_s = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"waited in vain for {what or condition}"
        time.sleep(0.05)
    return value


def exit_status(leash):
    with leash:
        leash.settimeout(PATIENCE_S)
        return receive_message(leash)[0]["status"]


def run_inside(namespaces, network, *argv):
    """Run a program to its end, and return its status and all that it wrote."""
    with tempfile.TemporaryFile("w+") as output, Path(os.devnull).open() as nothing:
        stdio = nothing.fileno(), output.fileno(), output.fileno()
        status = exit_status(namespaces.spawn(network, argv, stdio))
        output.seek(0)
        return status, output.read()


def descendants(pid):
    """The ids of all processes below `pid`."""
    children = [
        int(child)
        for listing in Path(f"/proc/{pid}/task").glob("*/children")
        for child in listing.read_text().split()
    ]
    return children + [below for child in children for below in descendants(child)]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def host_network():
    """All that a live run must leave as it found it."""
    listings = (["link"], ["route", "show", "table", "all"], ["netns"])
    shown = [subprocess.check_output(["ip", "-4", *listing], text=True) for listing in listings]
    return shown, Path("/proc/sys/net/ipv4/ip_forward").read_text()
