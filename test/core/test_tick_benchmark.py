"""The benchmarks of the whole tick."""

import time

import pytest
from support import ROOT

from coop_loc_oci import InputError
from coop_loc_oci.lab.bench import PARTS, QUICK
from coop_loc_oci.lab.bench._timed_fleet import moving_fleet, timed
from coop_loc_oci.robot import Localizer


def test_the_smoother_and_the_fleet_locate_the_same_robots_alike():
    pytest.importorskip("gtsam")
    (row,) = PARTS["smoother"](QUICK)
    assert row["rmse"] == pytest.approx(row["gtsam_rmse"], rel=0.2)
    assert 0.0 < row["busiest_robot_seconds"] < row["fleet_seconds"]


def test_a_timed_tick_counts_each_sensor_message_once(monkeypatch):
    taken, take = [], Localizer.take
    monkeypatch.setattr(Localizer, "take", lambda *given: taken.append(1) or take(*given))
    monkeypatch.setattr(time, "thread_time", lambda: len(taken))  # a second for each message
    timing = timed(moving_fleet(2, 1.0))
    assert sum(map(sum, timing.seconds.values())) == len(taken) > 0


def test_the_cost_of_a_tick_is_given_for_each_size_of_fleet():
    small, large = PARTS["fleet_size"](QUICK)
    assert (small["robots"], small["ratio"], large["robots"]) == (9, 1.0, 16)
    assert large["ratio"] == large["median_seconds"] / small["median_seconds"]
    assert large["bytes"] > 0


def test_the_other_tree_must_be_a_checkout(monkeypatch):
    monkeypatch.setenv("COOP_LOC_AGAINST", str(ROOT / "docs"))
    with pytest.raises(InputError, match="not a checkout"):
        next(PARTS["tick"](QUICK))
