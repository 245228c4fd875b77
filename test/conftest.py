import os

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

from pathlib import Path  # noqa: E402

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

from coop_loc_oci.ros import loopback_environment  # noqa: E402

os.environ.update(loopback_environment())  # before any test can start a node
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Nodes keep real time, so under xdist all of their tests go to one worker, in turn."""
    for item in items if config.pluginmanager.hasplugin("xdist") else ():
        if item.get_closest_marker("ros") or item.get_closest_marker("launch_test"):
            item.add_marker(pytest.mark.xdist_group("ros"))


@pytest.fixture(autouse=True)
def _bugs_are_raised(request, monkeypatch):
    """A robot survives any exception in a tick, which must not hide one from the tests."""

    def throw(_health, _key, _what, error):
        raise error

    if not request.node.get_closest_marker("survives"):
        monkeypatch.setattr("coop_loc_oci.robot.Health._report_bug", throw)


@pytest.fixture(scope="session")
def recording():
    """Finds a public recording by name in the folder that COOP_LOC_DATA names."""

    def find(name):
        path = Path(os.environ.get("COOP_LOC_DATA", "/nonexistent")) / name
        if not path.is_dir():
            pytest.skip(f"set COOP_LOC_DATA to a folder that holds {name}")
        return path

    return find
