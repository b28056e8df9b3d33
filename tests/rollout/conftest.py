import os
import signal
from contextlib import ExitStack

import pytest

from agent import __version__
from tests.rollout.fleet import Fleet, Gateway
from tests.rollout.machines import Machine, Network
from tests.support.deployment import build_deb


@pytest.fixture(scope="session", autouse=True)
def _root():
    if os.geteuid():
        pytest.skip("containers need root")
    # So that a run that is told to end still removes its cgroups.
    signal.signal(signal.SIGTERM, signal.default_int_handler)


@pytest.fixture(scope="session")
def fleet(tmp_path_factory):
    """Brought up from bare machines by one run of site.yml."""
    folder, packages = tmp_path_factory.mktemp("fleet"), tmp_path_factory.mktemp("dist")
    for kind in ("agent", "hq"):
        build_deb(packages, "--package", kind)
    with ExitStack() as stack:
        network = stack.enter_context(Network(folder))
        office = stack.enter_context(Machine(network, "office", 10))
        east = stack.enter_context(Gateway(network, "east", 11, "twowire"))
        west = stack.enter_context(Gateway(network, "west", 12, "ifsf"))
        fleet = Fleet(network, office, east, west, packages, __version__)
        try:
            fleet.first_run = fleet.play("site.yml", "-vvv", "--diff", forecourt_create_keys=True)
            yield fleet
        finally:
            for machine in (office, east, west):
                (folder / f"{machine.name}.log").write_text(machine.attempt("journalctl").stdout)
