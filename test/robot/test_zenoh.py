"""Robots with no ROS, over a real Zenoh router on loopback."""

import contextlib
import subprocess
import time

import pytest
from ros_support import COOP_LOC, stops_cleanly
from support import Robot, needs

from coop_loc_oci import InputError
from coop_loc_oci.lab.fleets import LocalRouter
from coop_loc_oci.transport import ZenohTransport, open_router

pytestmark = needs("zenoh")


class Member(Robot):
    """A localizer on Zenoh, with no ROS."""

    def __init__(self, name, x, router, cleanup):
        given = {"discover": True, "zenoh_config": router.config, "initial_pose": [x, 0, 0]}
        super().__init__(name, **given)
        self.transport = ZenohTransport(self.localizer.settings, self, lambda: None)
        self.greeters = set()
        cleanup.callback(self.transport.close)

    def on_bound(self, name, data):
        self.hear(name, data)

    def on_greeting(self, data):
        self.greeters.add(data[31:].split()[0].decode())
        self.localizer.greet(data, self.now)


def run_until(members, done):
    deadline = time.monotonic() + 60
    while not done():
        assert time.monotonic() < deadline
        for member in members:
            member.begin(), member.transport.carry(member.outgoing)
        time.sleep(0.03)
        for member in members:
            member.transport.drain(), member.end()


def test_over_zenoh_only_robots_nearby_are_heard_and_a_router_may_start_late_and_restart():
    with LocalRouter() as router, contextlib.ExitStack() as cleanup:
        router.session.close()
        a, b, far = fleet = [
            Member(n, x, router, cleanup) for n, x in (("a", 9), ("b", 11), ("far", 90))
        ]
        for _ in range(2):
            run_until(fleet, lambda: a.transport.trouble() and a.links == [] == b.links)
            router.session = open_router(router.endpoint)
            run_until(fleet, lambda: a.links and b.links and not far.transport.trouble())
            router.session.close()
    assert (a.greeters - {"a"}, far.greeters - {"far"}) == ({"b"}, set())


@pytest.mark.parametrize(("text", "cause"), [(None, "no such file"), ("{mode: 7}", "zenoh_config")])
def test_a_bad_zenoh_config_is_named(tmp_path, text, cause):
    path = tmp_path / "zenoh.json5"
    if text:
        path.write_text(text)
    with pytest.raises(InputError, match=cause):
        ZenohTransport(Robot(zenoh_config=str(path)).localizer.settings, None, lambda: None)


def test_the_router_command_routes_until_it_is_stopped():
    with LocalRouter() as router, contextlib.ExitStack() as cleanup:
        command = [*COOP_LOC, "router", "--listen", router.endpoint]
        taken = subprocess.run(command, capture_output=True, text=True, timeout=60)
        assert (taken.returncode, "no router can listen" in taken.stderr) == (1, True)
        router.session.close()
        process = subprocess.Popen(command)
        cleanup.callback(process.kill)
        fleet = [Member(name, 0, router, cleanup) for name in "ab"]
        run_until(fleet, lambda: fleet[0].links)
        assert stops_cleanly(process)
