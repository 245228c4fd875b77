"""Real nodes that find each other, over DDS and over a real Zenoh router, all on loopback."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import time

import pytest
import ros_support
from ros_support import COOP_LOC, START, node_command, stops_cleanly
from support import needs, sighting

pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry

from coop_loc_oci.lab.fleets import LocalRouter
from coop_loc_oci.ros import confined

pytestmark = [pytest.mark.ros, needs("zenoh")]


def heard(diagnostics, name):
    found = [one for message in diagnostics for one in message.status if one.hardware_id == name]
    keys = [value.key for value in found[-1].values] if found else []
    return {key.split(".")[1] for key in keys if key.startswith("neighbor.")}


@pytest.mark.parametrize("transport", ["ros", "zenoh"])
def test_nodes_with_no_lists_meet_and_part_and_another_fleet_stays_apart(tmp_path, transport):
    with LocalRouter() as router, ros_support.bench(tmp_path) as bench:
        given = {"discover": "true", "transport": transport, "zenoh_config": router.config}
        diagnostics = bench.listen(DiagnosticArray, "/diagnostics")
        estimates = bench.listen(Odometry, "/new/estimate")
        bench.start("old", **given, initial_pose=[30, 0, 0], initial_std=[0.1] * 3)
        bench.start("alien", **given, fleet="other", **START | {"initial_pose": [30, 1, 0]})
        new, _ = bench.start("new", **given)
        for name in ("old", "alien", "new"):
            bench.stand_still(name)
        bench.stream(Odometry, "/old/relative_pose", lambda t: sighting(t, "new", -2.0), 0.1)
        bench.stream(Odometry, "/new/relative_pose", lambda t: sighting(t, "alien", 9.0), 0.1)
        bench.until(lambda: estimates and heard(diagnostics, "old") == {"new"})
        assert estimates[-1].pose.pose.position.x == pytest.approx(28, abs=0.01)
        bench.until(lambda: heard(diagnostics, "new") == {"old"})
        assert not heard(diagnostics, "alien")
        assert stops_cleanly(new)
        bench.until(lambda: not heard(diagnostics, "old"))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_the_router_command_stops_cleanly_from_the_moment_that_it_listens(number):
    with LocalRouter() as router, contextlib.ExitStack() as cleanup:
        router.session.close()
        process = subprocess.Popen([*COOP_LOC, "router", "--listen", router.endpoint])
        cleanup.callback(process.kill)
        address = ("127.0.0.1", int(router.endpoint.rpartition(":")[2]))
        deadline, refused = time.monotonic() + 60, True
        while refused:
            assert process.poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.0002)
            with socket.socket() as probe:
                # A port that is tried often enough connects to itself, unless the ends differ.
                probe.bind(("127.0.0.2", 0))
                refused = probe.connect_ex(address)
        process.send_signal(number)
        assert process.wait(20) == 0


@pytest.mark.slow
def test_a_node_ends_in_time_though_its_router_has_fallen_silent(tmp_path):
    """Zenoh waits 10 s for what it has sent to be read, and `launch` waits 5 s for the node."""
    with LocalRouter() as router, ros_support.bench(tmp_path) as bench:
        router.session.close()
        listen = f"{router.endpoint}#so_rcvbuf=16384"  # so that a few messages fill its socket
        routing, said = bench.run("router", [*COOP_LOC, "router", "--listen", listen])
        bench.until(lambda: "routing" in said())
        given = {"transport": "zenoh", "zenoh_config": router.config, "period": 0.04, **START}
        diagnostics = bench.listen(DiagnosticArray, "/diagnostics")
        nodes = [bench.start(name, neighbors=["a", "b"], **given)[0] for name in "ab"]
        bench.stand_still("a"), bench.stand_still("b")

        def figure(key):
            found = (one for report in diagnostics[-4:] for one in report.status[0].values)
            return min((int(one.value) for one in found if one.key == key), default=0)

        bench.until(lambda: figure("neighbors_heard"))
        routing.send_signal(signal.SIGSTOP)
        sent = figure("sent_bytes")
        bench.until(lambda: figure("sent_bytes") > sent + 50_000)
        nodes[0].send_signal(signal.SIGINT)
        assert nodes[0].wait(5) == 0


@pytest.mark.slow
def test_eight_nodes_in_domains_of_their_own_cooperate_through_a_router(tmp_path):
    """They take no odometry, and only the first knows where it is. Each sees the one before."""
    feeder = os.path.join(os.path.dirname(__file__), "chain_link.py")
    with LocalRouter() as router, contextlib.ExitStack() as cleanup:
        given = {"discover": "true", "transport": "zenoh", "zenoh_config": router.config}
        given |= {"model": "random_walk", "noise_density": 1e-6, "period": 0.5}
        domains, feeders = set(), []
        for number in range(8):
            cleanup.enter_context(confined())
            domains.add(os.environ["ROS_DOMAIN_ID"])
            start = {} if number else {"initial_pose": [0, 0], "initial_std": [0.01, 0.01]}
            node = subprocess.Popen(node_command(f"r{number}", **given, **start))
            feeders.append(
                subprocess.Popen([COOP_LOC[0], feeder, str(number)], stdout=subprocess.PIPE)
            )
            for process in (node, feeders[-1]):
                cleanup.callback(process.wait), cleanup.callback(process.kill)
        places = [json.loads(one.stdout.readline()) for one in feeders]
    assert len(domains) == 8
    assert places == [pytest.approx(4.0 * number, abs=0.01) for number in range(8)]
