"""Four robots on a bad network: loss, a partition, clock skew and a crash."""

import contextlib
import itertools
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from radio import Radio
from ros_support import node_command

from coop_loc_oci.lab.worlds._planar import World
from coop_loc_oci.ros import loopback_environment

pytest.importorskip("rclpy")
PERIOD, SKEWED, CRASHED = 0.2, 1, 2
PAIRS = list(itertools.permutations(range(4), 2))


class Fleet:
    def __init__(self, folder, cleanup):
        self._folder, self._cleanup = folder, cleanup
        try:
            self.radio = Radio(4, cleanup)
        except (OSError, subprocess.CalledProcessError) as error:
            pytest.skip(f"network namespaces cannot be made here: {error}")
        self.set_off = time.time() + 15
        script = Path(__file__).with_name("fault_robot.py")
        for index in range(4):
            skew = 50_000_000 * (index == SKEWED)
            self._run(index, [sys.executable, script, index, self.set_off, skew], f"{index}.json")
        self.nodes = [self.start(index, told=True) for index in range(4)]
        assert wait(lambda: all(self.records(i, "error") for i in range(4)))

    def _run(self, index, command, log):
        # Inside the namespaces DDS runs as on a real network, but shared memory would bypass it.
        environment = {k: v for k, v in os.environ.items() if k not in loopback_environment()}
        environment |= {"FASTDDS_BUILTIN_TRANSPORTS": "UDPv4", "ROS_DOMAIN_ID": "0"}
        command = ["ip", "netns", "exec", self.radio.spaces[index], *map(str, command)]
        with (self._folder / log).open("a") as output:
            process = subprocess.Popen(command, env=environment, stdout=output)
        self._cleanup.callback(process.wait)
        self._cleanup.callback(process.kill)
        return process

    def start(self, index, told):
        """A robot that restarts on the move is not told where it is."""
        given = World(4).settings(index).changed()
        if not told or time.time() > self.set_off:
            del given["initial_pose"]
        # With no copies, all of the radio's loss reaches the filter.
        given |= {"period": PERIOD, "use_sim_time": index == SKEWED, "max_copies": 0}
        return self._run(index, node_command(given.pop("name"), **given), "nodes.log")

    def records(self, index, key, since=0.0):
        lines = (self._folder / f"{index}.json").read_text().split("\n")[:-1]
        return [one for one in map(json.loads, lines) if key in one and one["time"] > since]

    def first_fused(self, sender, receiver, since):
        ticks = self.records(receiver, "tracked", since)
        return next((one["time"] for one in ticks if sender in one["tracked"]), None)

    def resumption(self, pairs, since):
        """The most ticks from a link's first message to its being fused."""
        assert wait(lambda: all(self.first_fused(*pair, since) for pair in pairs))
        flowing = [
            next(t for t, *link in self.radio.bounds if t > since - PERIOD and tuple(link) == pair)
            for pair in pairs
        ]
        return (
            max(self.first_fused(*pair, since) - t for pair, t in zip(pairs, flowing, strict=True))
            / PERIOD
        )


def wait(done, seconds=90):
    deadline = time.monotonic() + seconds
    while not done() and time.monotonic() < deadline:
        time.sleep(0.5)
    return done()


@pytest.mark.ros
@pytest.mark.slow
@pytest.mark.skipif(os.geteuid() != 0 or not shutil.which("ip"), reason="needs root and iproute2")
@pytest.mark.skipif(os.environ.get("ROS_DISTRO") == "humble", reason="needs Fast DDS 2.12")
def test_a_fleet_rides_out_loss_a_partition_skew_and_a_crash(tmp_path):
    with contextlib.ExitStack() as cleanup:
        fleet = Fleet(tmp_path, cleanup)
        radio = fleet.radio
        fleet.resumption(PAIRS, 0.0)
        time.sleep(max(fleet.set_off - time.time(), 0.0))

        began, radio.loss = time.time(), 0.3
        time.sleep(12)
        heard = np.mean(
            [len(one["tracked"]) for i in range(4) for one in fleet.records(i, "tracked", began)]
        )
        assert 0.55 < heard / 3 < 0.85

        radio.groups = [0, 0, 1, 1]
        across = [(a, b) for a, b in PAIRS if a // 2 != b // 2]
        cut = time.time() + 2 * PERIOD
        time.sleep(5)
        assert not any(fleet.first_fused(*pair, cut) for pair in across)
        healed, radio.groups = time.time(), [0] * 4
        after_partition = fleet.resumption(across, healed)

        fleet.nodes[CRASHED].kill()
        time.sleep(2)
        # Under loss, DDS may send to a reader that has yet to learn of the writer, and the switch
        # could not tell when messages really flow.
        restarted, radio.loss = time.time(), 0.0
        fleet.nodes[CRASHED] = fleet.start(CRASHED, told=False)
        after_crash = fleet.resumption([(CRASHED, i) for i in range(4) if i != CRASHED], restarted)
        radio.loss = 0.3
        time.sleep(10)

        assert [node.poll() for node in fleet.nodes] == [None] * 4
        for index in set(range(4)) - {CRASHED}:
            times = [
                began,
                *(one["time"] for one in fleet.records(index, "tracked", began)),
                time.time(),
            ]
            assert np.diff(times).max() < 5 * PERIOD
        samples = [one for index in range(4) for one in fleet.records(index, "error", began)]
    errors = np.array([one["error"] for one in samples])
    errors[:, 2] = (errors[:, 2] + np.pi) % (2 * np.pi) - np.pi
    nees = np.mean(
        [e @ np.linalg.solve(one["bound"], e) for e, one in zip(errors, samples, strict=True)]
    )
    print(f"NEES {nees:.2f}; fused {after_partition:.1f} and {after_crash:.1f} ticks after flowing")
    assert max(after_partition, after_crash) <= 5
    # Errors persist for seconds, so this run holds about 20 independent poses. Their mean NEES is
    # below 5 with probability 0.999 if the bound is exact.
    assert nees < 5
